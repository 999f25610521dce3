"""What SDTM and ADaM loads share: finding data sets, the analysis population, and relapses."""

import re
from dataclasses import dataclass
from pathlib import Path

from msrecur.errors import MsrecurError, listing
from msrecur.ingest import labels, visits
from msrecur.ingest.mapping import TableMapping
from msrecur.ingest.reader import Reader
from msrecur.ingest.table import Table

_SUFFIXES = (".xpt", ".sas7bdat", ".parquet", ".xlsx", ".csv", ".tsv", ".txt")
_EVENT_TERMS = {"not a relapse": r"pseudo|\b(non|no|not)\b", "a relapse": r"relaps|exacerbation", "another event": ""}


@dataclass
class Study:
    reader: Reader
    folder: Path

    def __post_init__(self) -> None:
        if not self.folder.is_dir():
            raise MsrecurError(f"{self.folder} is not a folder.")

    def files(self, pattern: str) -> list[str]:
        """One file for each data set whose name fits. Of several formats, SAS transport comes first."""
        found: dict[str, Path] = {}
        paths = [path for path in self.folder.iterdir() if path.suffix.lower() in _SUFFIXES]
        for path in sorted(paths, key=lambda path: (_SUFFIXES.index(path.suffix.lower()), path.name)):
            if re.fullmatch(pattern, path.stem.lower()):
                found.setdefault(path.stem.lower(), path)
        return [str(path) for path in found.values()]

    def specs(self, spec: TableMapping | None, pattern: str) -> list[TableMapping]:
        spec = spec or TableMapping()
        files = self.files(pattern) if spec.file is None else [spec.file]
        inside = [str(self.folder / Path(file).name) for file in files]
        chosen = [
            file if Path(file).exists() or file in self.reader.frames else other
            for file, other in zip(files, inside, strict=True)
        ]
        return [spec.model_copy(update={"file": file}) for file in chosen]

    def subjects(self, pattern: str, defaults: dict[str, list[str]]) -> Table:
        specs = self.specs(self.reader.mapping.subjects, pattern)
        if not specs:
            names = listing(sorted(path.name for path in self.folder.iterdir()), 30) or "nothing"
            raise MsrecurError(f"{self.folder} has no {pattern.upper()} data set. It has {names}.")
        return self.reader.open("subjects", specs[0], defaults)

    def visits(self, pattern: str, defaults: dict[str, list[str]]) -> list[Table]:
        """The data sets that hold a known test."""
        mapping, tables = self.reader.mapping, []
        for spec in (found for given in mapping.visits or [TableMapping()] for found in self.specs(given, pattern)):
            table = self.reader.open("visits", spec, defaults)
            if visits.score_fields(table) or visits.tests_in(table, mapping):
                tables.append(table)
            else:
                table.note(f"none of its tests is known ({listing(table.distinct(table.fields['test']))}).")
                self.reader.tables.remove(table)
        return tables

    def relapses(self, pattern: str) -> Table | None:
        specs = self.specs(self.reader.mapping.relapses, pattern)
        if not specs:
            return None
        table = self.reader.open("relapses", specs[0])
        if occurred := table.header("CEOCCUR"):
            table.skip(table.is_any_of(occurred, ["N"]), f"did not occur ({occurred})")
        terms = [header for header in map(table.header, ("CEDECOD", "CETERM")) if header]
        if terms and not specs[0].where:
            header = next((header for header in terms if not table.is_blank(header).any()), terms[-1])
            kinds = labels.classify(table, header, _EVENT_TERMS, {}, "relapses.where")
            if len(kinds) and not (kinds == "a relapse").any():
                table.note(
                    "no term names a relapse, so none was loaded; choose rows with [relapses] where in a mapping."
                )
                self.reader.tables.remove(table)
                return None
            table.skip(kinds != "a relapse", "not a relapse")
        return table
