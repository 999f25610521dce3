"""A load from start to end: check everything, then store all of it or nothing."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from msrecur.endpoint.catalogue import save_presets
from msrecur.errors import MsrecurError
from msrecur.ingest import mapping as mappings
from msrecur.ingest.findings import LoadRefused
from msrecur.ingest.summary import LoadSummary
from msrecur.ingest.trial import check_export
from msrecur.store import loads
from msrecur.store.database import Database
from msrecur.store.rows import to_json


def load(
    database: Database,
    trial: str,
    sources: Mapping[str, Any],
    mapping: mappings.Source | None = None,
    options: Mapping[str, Any] | None = None,
    reason: str | None = None,
    dry_run: bool = False,
) -> LoadSummary:
    loads.check_name(trial)
    files, frames = {}, {}
    for role, source in sources.items():
        if isinstance(source, pd.DataFrame):
            files[role] = f"{role} DataFrame"
            frames[files[role]] = source
        elif isinstance(source, str | os.PathLike):
            files[role] = str(Path(source).expanduser())
        elif source is not None:
            raise MsrecurError(f"{role} must be a file name or a pandas DataFrame, not a {type(source).__name__}.")
    built = mappings.build(mapping, files, dict(options or {}))
    checked = check_export(built, frames)
    summary = replace(checked.summary, trial=trial)
    if dry_run:
        return summary
    if len(summary.problems):
        raise LoadRefused(summary.problems)
    texts = {"summary": to_json(summary.stored()), "mapping": to_json(built.model_dump(exclude_defaults=True))}
    with database.write() as connection:
        save_presets(connection)
        stored = loads.save(connection, trial, reason, checked.record | texts, checked.tables)
    return replace(summary, version=stored.version)
