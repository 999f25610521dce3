"""What a load read, skipped and assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from msrecur.errors import counted
from msrecur.text import plain, printable


@dataclass(repr=False)
class LoadSummary:
    """`version` is None after a dry run, which is also the only time that `problems` has rows."""

    trial: str
    version: int | None
    subjects: int
    arms: dict[str, int]
    files: list[dict[str, Any]]
    assumptions: list[str]
    caveats: list[str]
    problems: pd.DataFrame = field(default_factory=pd.DataFrame)

    def stored(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("subjects", "arms", "files", "assumptions", "caveats")}

    def row_counts(self) -> pd.DataFrame:
        """How many rows of each file were used, and how many skipped for each reason."""
        rows = [
            (file["table"], file["file"], fate, count)
            for file in self.files
            for fate, count in ({"read": file["read"], "used": file["used"]} | file["skipped"]).items()
        ]
        return pd.DataFrame(rows, columns=["table", "file", "fate", "rows"])

    def __repr__(self) -> str:
        arms = ", ".join(f"{arm} {count:,}" for arm, count in self.arms.items())
        head = f"Loaded {self.trial}@{self.version}" if self.version else f"Dry run of {self.trial}, nothing stored"
        lines = [f"{head}: {counted(self.subjects, 'subject')} ({arms or 'no arms'})."]
        for file in self.files:
            skipped = "; ".join(f"{count:,} {reason}" for reason, count in file["skipped"].items())
            lines.append(
                f"  {file['table']} from {file['file']}: {counted(file['read'], 'row')} read, {file['used']:,} used"
                + (f", skipped: {skipped}" if skipped else "")
            )
            renamed = [f"{name} = {header}" for name, header in file["columns"].items() if plain(name) != plain(header)]
            lines += [f"    columns: {', '.join(renamed)}"] if renamed else []
        return "\n".join(map(printable, [*lines, *(f"  {text}" for text in self.caveats + self.assumptions)]))


def caveats(record: Mapping[str, Any]) -> list[str]:
    if record["kind"] == "events":
        return ["Time origin and unit: as in the loaded intervals."]
    lacking = {
        "has_period_ends": "No period ends were loaded: every visit counts as blinded, open-label ones too.",
        "has_relapses": "No relapses were loaded: a visit during a relapse can confirm.",
        "has_scheduled": "No scheduled flag was loaded: every visit counts as scheduled, and can confirm.",
    }
    return [f"Time origin: {record['time_origin']}.", *(text for key, text in lacking.items() if not record[key])]
