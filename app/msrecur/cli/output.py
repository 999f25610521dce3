"""Data to stdout or a file; everything else to stderr."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from msrecur.cli.app import Format
from msrecur.errors import MsrecurError
from msrecur.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from msrecur.results import Run
    from msrecur.workspace import Workspace


def say(text: str = "") -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


class Output:
    """Made before a command does its work, so that a bad --out costs no run."""

    def __init__(self, workspace: Workspace, format: Format | None = None, out: Path | None = None) -> None:
        self.file = workspace._output(out) if out else None
        by_ending = Format.__members__.get(out.suffix.lower().lstrip(".")) if out else None
        self.format = format or by_ending or Format.table
        if self.file and (
            self.file.is_dir() or not os.access(self.file if self.file.exists() else self.file.parent, os.W_OK)
        ):
            raise MsrecurError(f"Cannot write to {self.file}: it is a folder, or its folder is missing or read-only.")

    @property
    def for_people(self) -> bool:
        return self.format is Format.table

    def table(self, *parts: pd.DataFrame) -> None:
        from msrecur import tables

        render = {Format.table: tables.as_text, Format.csv: tables.as_csv, Format.json: tables.as_json}[self.format]
        text = "\n".join(map(render, parts))
        if self.file:
            self.file.write_text(text, encoding="utf-8", newline="")
            say(f"Wrote {self.file}.")
        else:
            sys.stdout.write(text)
            sys.stdout.flush()

    def tidy(self, table: pd.DataFrame, if_varying: tuple[str, ...] = ()) -> None:
        """For people, leave out empty columns, and those of `if_varying` that have one value."""
        if self.for_people and len(table):
            dull = [column for column in if_varying if column in table and table[column].nunique() < 2]
            table = table.drop(columns=dull).dropna(axis=1, how="all")
        self.table(table)

    def run(self, run: Run) -> None:
        say(f"Run {run.run} ({run.kind}, {run.status}): {run.label}" + (f", trial {run.trial}" if run.trial else ""))
        for warning in run.warnings:
            say(f"Note: {warning}")
        if run.kind == "analysis":
            self.estimates(run.table(), run.request["control"])
        elif "comparison" in run.tables:
            self.reproduction(run)
        elif run.kind in ("simulation", "study"):
            self.summary(run)
        elif run.kind == "size":
            self.sizes(run.table())
        elif self.for_people:
            self.table(*(run.table(name).drop(columns="run").dropna(axis=1, how="all") for name in run.tables[:2]))
        else:
            self.table(run.table("checks"))

    def reproduction(self, run: Run) -> None:
        comparison = run.table("comparison")
        self.table(comparison, *([run.table("timing")] if run.request["timing"] and self.for_people else []))
        verdicts = comparison["verdict"].value_counts()
        say(
            f"{verdicts.get('agrees', 0)} figures agree with the thesis and {verdicts.get('DIFFERS', 0)} differ, "
            "allowing four combined Monte Carlo errors and the table's rounding."
        )
        differing = comparison[comparison["verdict"] == "DIFFERS"]
        if (differing["scenario"].str.contains("noeffect") & differing["measure"].isin(["bias", "mean_ratio"])).any():
            say("With no effect the true bias is 0, so a difference there is the two runs' chance errors adding up.")
        if run.request["timing"] and not self.for_people:
            say(f"For the two timings side by side: msrecur show {run.run} --table timing")

    def sizes(self, table: pd.DataFrame) -> None:
        from msrecur.design.wording import headline

        for sentence in headline(table):
            (print if self.for_people and not self.file else say)(printable(sentence))
        self.tidy(table.drop(columns=["design", "run"]) if self.for_people else table, ("scenario",))

    def estimates(self, table: pd.DataFrame, control: str) -> None:
        several = [column for column in ("analysis", "definition") if table[column].nunique() > 1]
        for (note, status), rows in table.dropna(subset="note").groupby(["note", "status"], sort=False):
            fits = dict.fromkeys(" ".join(row) for row in rows[[*several, "model"]].itertuples(index=False))
            terms = f" ({', '.join(rows['term'].unique())})" if status == "failed" else ""
            say(f"{'No estimate from' if status == 'failed' else 'Note on'} {'; '.join(fits)}{terms}: {note}")
        if not self.for_people:
            return self.table(table)
        say(f"Ratios are against {control}, with 95% intervals.")
        first = ["run", *several, "model"]
        shown = table[[*first, *(column for column in table.columns if column not in (*first, "note"))]]
        return self.tidy(shown, ("analysis", "definition", "interval_type", "status"))

    def summary(self, run: Run) -> None:
        """A simulation's summary is too wide for a terminal, so people get it in three parts."""
        table = run.table("summary")
        say(f"Seed {run.seed}.")
        for failed in run.table("failures").itertuples() if run.kind == "study" else ():
            say(
                f"Note: {failed.replicates:,} replicates of run {failed.run} failed ({failed.models}): {failed.failure}"
            )
        if ((table["setup"] == "S2") & (table["effect"] != 1)).any():
            say("Note: in S2 the effect acts on EDSS transitions. The trial's CDP ratio is mean_ratio.")
        if not self.for_people or table.empty:
            return self.table(table)
        key = ["run", "scenario"] if table["run"].nunique() > 1 else []
        measures = ["mean_ratio", "bias", "mse", "empirical_se", "mean_se", "coverage", "rejection_rate"]
        counts = ["replicates", "failed", "poisson_share"]
        errors = [f"{measure}_mcse" for measure in measures]
        trials = [column for column in table.columns if column.startswith(("duration_", "events_", "known_"))]
        parts = [
            table[[*key, "model", *counts, *measures]],
            table[[*key[:1], "model", *errors]],
            table[[*key[:1], *trials]].drop_duplicates(),
        ]
        return self.table(*(part.dropna(axis=1, how="all") for part in parts))
