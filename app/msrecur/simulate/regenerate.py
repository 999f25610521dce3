"""One simulated trial made again in full, from its scenario, seed and number."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from msrecur.endpoint.rule import Rule
from msrecur.errors import MsrecurError, listing
from msrecur.simulate import engine, kernels
from msrecur.simulate.kernels import batches
from msrecur.simulate.scenario import EdssTrial, PoissonTrial, Scenario, build, kernel_keys
from msrecur.store import runs, simulations
from msrecur.store.database import Connection

ARMS = np.array(["control", "treated"])


@dataclass
class Replicate:
    scenario: Scenario
    seed: int
    number: int

    @classmethod
    def stored(cls, connection: Connection, run: int | str, number: int) -> Self:
        record = runs.find(connection, run)
        if record.kind != "simulation" or record.seed is None:
            members = simulations.members(connection, record.run)
            hint = f" Choose one of its simulations: runs {listing(members, 30)}." if members else ""
            raise MsrecurError(f"Run {record.run} is no single simulation.{hint}")
        engine.check_generator(record.request["generator"])
        stored = simulations.stored_replicates(connection, record.run)
        if not 1 <= number <= stored:
            raise MsrecurError(f"Run {record.run} has the replicates 1 to {stored:,}.")
        return cls(build(record.label, record.request["scenario"]), record.seed, number)

    def definition_keys(self) -> dict[str, object]:
        """What `analyze` must be told, to derive the events as the simulation did."""
        keys = kernel_keys(self.scenario.rule)
        return {key: value for key, value in keys.items() if getattr(self.scenario.rule, key) != getattr(Rule(), key)}

    def trial(self) -> kernels.Trial:
        scenario, design = self.scenario, engine.design_of(self.scenario)
        if isinstance(scenario.trial, PoissonTrial):
            trial = batches.poisson_trial(design, scenario.trial.eta, scenario.trial.nu, self.seed, self.number)
        else:
            model, rule = engine.model_of(scenario), engine.rule_of(scenario)
            trial = batches.multistate_trial(design, model, rule, self.seed, self.number)
        if trial.status != kernels.OK:
            raise MsrecurError(f"Replicate {self.number} is no trial: {kernels.FAILURES[trial.status - 1]}.")
        return trial

    def subjects(self) -> pd.DataFrame:
        arm, _, dropout, frailty = batches.trial_subjects(engine.design_of(self.scenario), self.seed, self.number)
        table = {"subject_id": np.arange(1, len(arm) + 1), "arm": ARMS[arm], "dropout": dropout, "frailty": frailty}
        return pd.DataFrame(table)

    def tables(self) -> dict[str, pd.DataFrame]:
        """As `load` takes them."""
        trial, subjects, settings = self.trial(), self.subjects(), self.scenario.trial
        listed = subjects[["subject_id", "arm"]]
        if not isinstance(settings, EdssTrial):
            withdrawal = np.ceil(subjects["dropout"]).where(subjects["dropout"] == trial.end)
            return {"events": intervals_of(trial), "subjects": listed.assign(withdrawal_day=withdrawal)}
        closure = settings.follow_up_days if settings.design == "time-fixed" else int(trial.duration)
        design, model = engine.design_of(self.scenario), engine.model_of(self.scenario)
        days, states, ends = batches.multistate_visits(design, model, self.seed, self.number, closure)
        subject, visit = np.nonzero(days)
        edss = np.array(settings.states)[states[subject, visit]]
        visits = pd.DataFrame(
            {"subject_id": subject + 1, "day": days[subject, visit], "edss": edss, "scheduled": "yes"}
        )
        blinded_end, withdrawal = ends.T
        early = np.where((withdrawal > 0) & (withdrawal < blinded_end), withdrawal, np.nan)
        return {"visits": visits, "subjects": listed.assign(blinded_end_day=blinded_end, withdrawal_day=early)}


def intervals_of(trial: kernels.Trial) -> pd.DataFrame:
    ids = np.arange(1, len(trial.arm) + 1)
    events = pd.DataFrame({"subject_id": np.repeat(ids, trial.counts), "stop": trial.times, "event": 1})
    rows = pd.concat([events, pd.DataFrame({"subject_id": ids, "stop": trial.end, "event": 0})])
    rows = rows.drop_duplicates(["subject_id", "stop"]).sort_values(["subject_id", "stop"], ignore_index=True)
    return rows.assign(start=rows.groupby("subject_id")["stop"].shift(fill_value=0))
