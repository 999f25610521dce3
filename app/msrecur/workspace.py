"""One database, and the verbs of the product. Each imports its part late, to keep commands quick."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pandas as pd

from msrecur.endpoint import catalogue
from msrecur.endpoint.definition import Source, resolve
from msrecur.endpoint.derivation import Derivation
from msrecur.errors import MsrecurError, warn
from msrecur.results import Run
from msrecur.store import loads, runs
from msrecur.store.database import Database

if TYPE_CHECKING:
    from msrecur.analysis.description import Description
    from msrecur.audit.verification import Verification
    from msrecur.ingest.summary import LoadSummary
    from msrecur.simulate.runner import Progress, Runner

File = str | os.PathLike[str]
Data = File | pd.DataFrame
Keys = Mapping[str, Any]
Names = str | Sequence[str] | None


class Workspace:
    """Methods are named as the commands are. No connection is held between calls.

    `definition` is a preset's name, a TOML file or a dict of keys, and `set` changes its keys.
    """

    def __init__(self, path: File) -> None:
        self._database = Database(Path(path).expanduser())
        self.path: Path = self._database.path

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to close."""

    def __repr__(self) -> str:
        return f"msrecur.open({str(self.path)!r})"

    # Loading

    def load(
        self,
        trial: str,
        *,
        visits: Data | None = None,
        subjects: Data | None = None,
        relapses: Data | None = None,
        events: Data | None = None,
        sdtm: File | None = None,
        adam: File | None = None,
        mapping: File | Keys | None = None,
        columns: Mapping[str, str] | None = None,
        sheets: Mapping[str, str] | None = None,
        where: Mapping[str, str | Sequence[str]] | None = None,
        date_format: str | None = None,
        day_origin: int | None = None,
        same_day: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        reason: str | None = None,
        dry_run: bool = False,
    ) -> LoadSummary:
        """Store a new version of a trial, or raise LoadRefused and store nothing."""
        from msrecur.ingest.loading import load

        sources = {"visits": visits, "subjects": subjects, "relapses": relapses, "events": events}
        options = {"columns": columns, "sheets": sheets, "where": where, "date_format": date_format}
        more = {"day_origin": day_origin, "same_day": same_day, "decimal": decimal, "encoding": encoding}
        folders = {"sdtm": sdtm and os.fspath(sdtm), "adam": adam and os.fspath(adam)}
        return load(self._database, trial, sources, mapping, {**options, **more, **folders}, reason, dry_run)

    def trials(self) -> pd.DataFrame:
        if not self._database.exists():
            return pd.DataFrame(columns=loads.TRIAL_COLUMNS)
        with self._database.read() as connection:
            return loads.trials(connection)

    def demo(self) -> Run:
        """Load the synthetic trial `demo`, unless it is there already, and run the plan `chapter5` on it."""
        from msrecur.demo import load_demo

        load_demo(self._database)
        return self.analyze("demo", plan="chapter5")

    # Deriving

    def definitions(self) -> pd.DataFrame:
        """The presets, and the definitions that runs have stored, with their ids for the SQL views."""
        if not self._database.exists():
            return catalogue.listing(None)
        with self._database.read() as connection:
            return catalogue.listing(connection)

    def events(self, trial: str, definition: Source | None = None, set: Keys | None = None) -> pd.DataFrame:
        with self._derive(trial, definition, set) as derivation:
            return derivation.events.drop(columns="subject_no")

    def idps(self, trial: str, definition: Source | None = None, set: Keys | None = None) -> pd.DataFrame:
        """Every initial disability progression, with its fate."""
        with self._derive(trial, definition, set) as derivation:
            return derivation.idps().drop(columns="subject_no")

    def frame(
        self,
        trial: str,
        definition: Source | None = None,
        set: Keys | None = None,
        *,
        shape: Literal["counting", "first", "counts", "marginal", "multitype"] | str = "counting",
        max_events: int | None = None,
    ) -> pd.DataFrame:
        with self._derive(trial, definition, set, reuses_search=True) as derivation:
            return derivation.with_covariates(derivation.frame(shape, max_events))

    def explain(
        self,
        trial: str,
        subject: str,
        definition: Source | None = None,
        set: Keys | None = None,
        *,
        plot: File | None = None,
    ) -> pd.DataFrame:
        """One subject, visit by visit. `plot` names an SVG, PNG or PDF file to draw it in."""
        from msrecur.endpoint.explain import explain

        with self._database.read() as connection:
            derivation = Derivation(connection, loads.find(connection, trial), resolve(definition, set))
            table = explain(derivation, str(subject))
        if plot is not None:
            from msrecur.report.subject_figure import save_subject

            save_subject(table, f"Subject {subject}", derivation.definition, self._output(plot))
        return table

    # Analysing

    def analyze(
        self,
        trial: str,
        definition: Source | None = None,
        set: Keys | None = None,
        *,
        plan: File | Keys | None = None,
        models: Names = None,
        control: str | None = None,
        adjust: Names = None,
        strata: Names = None,
        ties: str | None = None,
        max_events: int | None = None,
        by_event: bool = False,
        by_type: bool = False,
        interval: str | None = None,
        population: Names = None,
        subgroups: Names = None,
        weeks: Sequence[float] | None = None,
        km_interval: str | None = None,
        grid: Mapping[str, Sequence[Any]] | None = None,
    ) -> Run:
        """Fit models and store the run. A plan takes the place of all other options but `control`."""
        from msrecur.analysis import runner
        from msrecur.analysis.plan import plan_of_options, read_plan

        options = _given(
            models=models, adjust=adjust, strata=strata, ties=ties, max_events=max_events, by_event=by_event,
            by_type=by_type, interval=interval, population=population, subgroups=subgroups, weeks=weeks,
            km_interval=km_interval, grid=grid,
        )  # fmt: skip
        if plan is None:
            resolved = plan_of_options(definition, set, options | _given(control=control))
        elif extra := options | _given(definition=definition, set=set):
            raise MsrecurError(f"A plan says everything itself: move {', '.join(extra)} into it.")
        else:
            resolved = read_plan(plan, _given(control=control))
        return self.show(runner.run(self._database, trial, resolved))

    def describe(
        self,
        trial: str,
        definition: Source | None = None,
        set: Keys | None = None,
        *,
        control: str | None = None,
        adjust: Names = None,
        strata: Names = None,
        ties: str | None = None,
        population: Names = None,
        subgroups: Names = None,
        weeks: Sequence[float] | None = None,
        km_interval: str | None = None,
    ) -> Description:
        """The descriptive statistics that `analyze` stores, each as a method, with nothing stored."""
        from msrecur.analysis import runner
        from msrecur.analysis.description import Description
        from msrecur.analysis.plan import plan_of_options

        options = _given(
            control=control, adjust=adjust, strata=strata, ties=ties, population=population,
            subgroups=subgroups, weeks=weeks, km_interval=km_interval,
        )  # fmt: skip
        plan = plan_of_options(definition, set, options)
        with self._database.read() as connection:
            prepared = runner.prepare(connection, loads.find(connection, trial), plan, needs_arms=False)
        warn(prepared.warnings)
        return Description(prepared.endpoints[plan.described[0]], plan.plan)

    # Simulating

    def scenarios(self, scenario: File | Keys | None = None) -> pd.DataFrame:
        """The named scenarios, or every key of one."""
        from msrecur.simulate import published
        from msrecur.simulate.scenario import resolve

        if scenario is None:
            return published.listing()
        return pd.DataFrame(
            [(key, str(value)) for key, value in resolve(scenario)[0].keys().items()], columns=["key", "value"]
        )

    def simulate(
        self,
        scenario: File | Keys,
        set: Keys | None = None,
        *,
        grid: Mapping[str, Sequence[Any]] | None = None,
        replicates: int = 10_000,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """A grid gives a study: one run that holds a simulation for each point.

        `progress` is called with the run's number, the replicates done, and those in all.
        """
        from msrecur.simulate import runner
        from msrecur.simulate.scenario import resolve

        scenarios, seed = resolve(scenario, set, grid), runner.checked_seed(seed, replicates)
        with self._runner(workers, scheduler, progress) as machine:
            label = f"{len(scenarios)} scenarios, from {scenarios[0].name}"
            return self.show(machine.simulate(scenarios, replicates, seed, label))

    def resume(
        self,
        run: int | str = "last",
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> Run:
        number = self.show(run).run
        with self._runner(workers, scheduler, progress) as machine:
            machine.finish(number)
        return self.show(number)

    def reproduce(
        self,
        *,
        timing: bool = False,
        replicates: int = 10_000,
        seed: int = 2019,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """The thesis's scenarios. The run's tables `comparison` and `timing` hold the results."""
        from msrecur.simulate import published, runner

        seed, study = runner.checked_seed(seed, replicates), {"reproduce": True, "timing": timing}
        with self._runner(workers, scheduler, progress) as machine:
            return self.show(
                machine.simulate(published.scenarios(timing), replicates, seed, "The thesis's scenarios", study)
            )

    def replicate(self, run: int | str, number: int, trial: str) -> tuple[LoadSummary, dict[str, Any]]:
        """Load a simulated trial. Also returns the `set` with which `analyze` gives its stored estimates."""
        from msrecur.ingest.loading import load
        from msrecur.simulate.regenerate import Replicate

        with self._database.read() as connection:
            replicate, run = Replicate.stored(connection, run, number), runs.find(connection, run).run
            stored = loads.find(connection, trial) if trial in list(loads.trials(connection)["trial"]) else None
        if stored and not (stored.reason or "").startswith("Replicate "):
            raise MsrecurError(f"{trial} is a trial that you loaded. Give the replicate another name.")
        reason = f"Replicate {number} of run {run}"
        return load(self._database, trial, replicate.tables(), reason=reason), replicate.definition_keys()

    # Designing

    def size(self, method: Literal["schoenfeld", "nb", "lwyy"] | str, **assumptions: Any) -> Run:
        """A size or a power by formula. The keywords are the options of `msrecur size METHOD`."""
        from msrecur.design import sizing

        return self.show(sizing.run(self._database, _given(method=method, **assumptions)))

    def size_simulate(
        self,
        scenario: File | Keys,
        set: Keys | None = None,
        *,
        grid: Mapping[str, Sequence[Any]] | None = None,
        power: float = 0.8,
        target_ratio: float | None = None,
        replicates: int = 10_000,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """The smallest trial that reaches `power`, for each model and each point of the grid."""
        from msrecur.design.search import search
        from msrecur.simulate import runner
        from msrecur.simulate.scenario import resolve

        scenarios, seed = resolve(scenario, set, grid), runner.checked_seed(seed, replicates)
        told = {*(set or {}), *(grid or {})}
        with self._runner(workers, scheduler, progress) as machine:
            return self.show(search(machine, scenarios, power, target_ratio, replicates, seed, told))

    def calibrate(
        self,
        trial: str,
        definition: Source | None = None,
        set: Keys | None = None,
        *,
        arm: str | None = None,
        setup: str = "S2",
        states: str | None = None,
        jumps: str | int | None = None,
        out: File | None = None,
    ) -> Run:
        """Fit a scenario to an arm. It is written to `out`, and is the run's `request["scenario"]`."""
        from msrecur.design import calibration

        path = None if out is None else self._output(out)
        request = {"arm": arm, "setup": setup.upper(), "states": states, "jumps": None if jumps is None else str(jumps)}
        number, text = calibration.run(self._database, trial, resolve(definition, set), request)
        if path:
            path.write_text(text, encoding="utf-8")
        return self.show(number)

    # Stored results

    def runs(self) -> pd.DataFrame:
        if not self._database.exists():
            return pd.DataFrame(columns=runs.RUN_COLUMNS)
        with self._database.read() as connection:
            return runs.listing(connection)

    def show(self, run: int | str = "last") -> Run:
        return Run(self._database, run)

    def query(self, sql: str) -> pd.DataFrame:
        """One SELECT, which can neither write nor read files."""
        from msrecur.store.query import select

        with self._database.read() as connection:
            return select(connection, sql)

    def report(
        self,
        run: int | str = "last",
        out: File | None = None,
        *,
        figures: File | None = None,
        figure_format: str = "svg",
    ) -> Path:
        """Write one HTML file, and return its path. `figures` names a folder to save each figure in too."""
        from msrecur.report.writer import write_report

        found = self.show(run)
        path = self._output(out or f"run-{found.run}-report.html")
        write_report(found, path, None if figures is None else Path(figures), figure_format)
        return path

    # Auditing

    def verify(self, run: int | str | None = None, *, head: str | None = None) -> Verification:
        from msrecur.audit.verification import verify

        return verify(self._database, run, head)

    def compare(self, first: int | str, second: int | str) -> pd.DataFrame:
        from msrecur.audit.comparison import compare

        return compare(self.show(first), self.show(second))

    def export(self, run: int | str, out: File) -> Path:
        from msrecur.audit.export import export

        folder = self._output(out)
        export(self.show(run), folder)
        return folder

    @contextmanager
    def _derive(
        self, trial: str, definition: Source | None, changes: Keys | None, reuses_search: bool = False
    ) -> Iterator[Derivation]:
        resolved = resolve(definition, changes)
        with self._database.read() as connection:
            derivation = Derivation(connection, loads.find(connection, trial), resolved)
            if reuses_search or derivation.imputes:  # the warning on imputed events reads the search too
                derivation.keep_search()
            yield derivation
            messages = derivation.load.caveats() + derivation.warnings()
        warn(messages)

    @contextmanager
    def _runner(self, workers: int | None, scheduler: str | None, progress: Progress | None) -> Iterator[Runner]:
        from msrecur.simulate.runner import Runner
        from msrecur.simulate.workers import open_workers

        with open_workers(workers, scheduler) as opened:
            yield Runner(self._database, opened, progress)

    def _output(self, file: File) -> Path:
        path = Path(file).expanduser()
        if path.exists() and self.path.exists() and path.samefile(self.path):
            raise MsrecurError(f"{path} is the database. Name another file to write to.")
        return path


def _given(**options: Any) -> dict[str, Any]:
    """The options that were set. 0 counts as set, so that it is refused rather than ignored."""
    return {
        key: value
        for key, value in options.items()
        if value is not None and value is not False and not _is_empty(value)
    }


def _is_empty(value: object) -> bool:
    return isinstance(value, list | tuple | dict) and not value
