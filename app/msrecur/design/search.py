"""The smallest trial that reaches a power, found by simulation. Every step is a stored simulation."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from msrecur.design.power_curve import PowerCurves
from msrecur.errors import MsrecurError
from msrecur.simulate import runner
from msrecur.simulate.kernels.fits import MODELS
from msrecur.simulate.runner import Runner
from msrecur.simulate.scenario import DESIGN_KEYS, Scenario
from msrecur.store import runs, simulations

MAX_SUBJECTS = 200_000
MIN_REPLICATES = 100
_SIZES_TRIED = 5


def search(
    machine: Runner,
    scenarios: Sequence[Scenario],
    power: float,
    target_ratio: float | None,
    replicates: int,
    seed: int,
    told: Set[str],
) -> int:
    """`told` is the keys that the user set. With no design among them, an event-driven one closes on a set day."""
    if target_ratio and "effect" in told:
        raise MsrecurError("--target-ratio finds the effect, so do not set one too.")
    keeps_design = bool(told & {"design", *DESIGN_KEYS})
    if not max(scenario.trial.alpha for scenario in scenarios) < power < 1:
        raise MsrecurError("--power must lie between alpha and 1, as 0.8 does.")
    if replicates < MIN_REPLICATES:
        raise MsrecurError(f"A search needs at least {MIN_REPLICATES} replicates.")
    if target_ratio is not None and not 0.01 <= target_ratio <= 100:
        raise MsrecurError("--target-ratio must be from 0.01 to 100.")
    if any((target_ratio or scenario.trial.effect) == 1 for scenario in scenarios):
        raise MsrecurError("With no effect, no size reaches that power. Set an effect, or --target-ratio.")
    request = {"method": "simulate", "power": power, "target_ratio": target_ratio, "replicates": replicates}
    with machine.database.write() as connection:
        asked = request | {"scenarios": {scenario.name: scenario.keys() for scenario in scenarios}}
        run = runs.start(connection, "size", f"size for {power:.0%} power, {scenarios[0].name}", asked, seed=seed)
    with runs.recording_failure(machine.database, run):
        steps = _Steps(machine, run, power, replicates, seed, [])
        shared = steps.shared_keys(scenarios[0], target_ratio, keeps_design)
        found = [steps.sizes(scenario.name, scenario.changed(**shared)) for scenario in scenarios]
        tables = {
            name: runs.numbered(pd.DataFrame([row for parts in found for row in parts[position]]))
            for position, name in enumerate(("sizes", "power_points"))
        }
        with machine.database.write() as connection:
            runs.end(connection, run, tables, list(dict.fromkeys(steps.notes)))
    return run


@dataclass
class _Steps:
    machine: Runner
    run: int
    power: float
    replicates: int
    seed: int
    notes: list[str]

    def shared_keys(self, first: Scenario, target_ratio: float | None, keeps_design: bool) -> dict[str, Any]:
        """The effect and the day of closure come from the first scenario, so that all are compared alike."""
        keys: dict[str, Any] = {} if target_ratio is None else {"effect": target_ratio}
        if first.trial.design == "event-driven" and not keeps_design:
            duration = self._pilot(first.changed(**keys))["duration_mean"].iloc[0]
            keys["closure_day"] = round(duration)
            self.notes.append(
                f"The trial closes on day {round(duration)}, when the event-driven design would on average; "
                "--set closure_day=DAY chooses another."
            )
        elif first.trial.design == "event-driven":
            self.notes.append(
                "first_events grows with the size: for a fixed number, Cox's power would not depend on it."
            )
        if first.trial.setup == "S2" and target_ratio is not None:
            keys["effect"] = self._effect_for(first.changed(**keys), target_ratio)
            self.notes.append(
                f"An effect of {keys['effect']} on transitions gives the CDP rate ratio {target_ratio:g}."
            )
        elif first.trial.setup == "S2":
            self.notes.append(
                "In S2, effect acts on EDSS transitions, and the CDP ratio (column ratio) is stronger. If your "
                "protocol states a CDP ratio, give it as --target-ratio, or the trial will be too small."
            )
        return keys

    def sizes(self, name: str, scenario: Scenario) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        curves, numbers = self._curves(scenario)
        exact, resampled = curves.size_for(self.power), curves.resampled_sizes(self.power, self.seed)
        savings = 1 - resampled / resampled[:, :1]
        chosen = [self._whole(scenario, size) for size in exact]
        # Fresh random numbers, so that the check is independent of the search.
        checks = [self._sized(scenario, size) for size in sorted(set(chosen))]
        summary = self._summary(
            checks + [check.changed(effect=1.0) for check in checks], self.replicates, self.seed + 1
        )
        rows = []
        for m, (model, size) in enumerate(zip(MODELS, chosen, strict=True)):
            here = summary[(summary["model"] == model) & (summary["n"] == size)]
            effect, null = here.iloc[0], here.iloc[1]
            if effect["failed"]:
                self.notes.append(
                    f"{model} failed in {effect['failed']} trials of {size} subjects; they count as misses."
                )
            if null["rejection_rate"] > scenario.trial.alpha + 4 * null["rejection_rate_mcse"]:
                self.notes.append(
                    f"{name}: {model} has a type I error of {null['rejection_rate']:.1%}, above alpha. "
                    "Its size is no valid design."
                )
            treated = size * scenario.trial.allocation[0] // sum(scenario.trial.allocation)
            row = {"scenario": name, "model": model, "subjects": size, "treated": treated, "control": size - treated}
            row |= {"unrounded": exact[m], "effect": scenario.trial.effect}
            row |= {"design": scenario.design_in_words(any_size=True)}
            lower, upper = np.nanquantile(resampled[:, m], [0.025, 0.975])
            row |= {"subjects_lower": math.floor(lower), "subjects_upper": max(size, math.ceil(min(upper, 1e9)))}
            if model != "cox":
                lower, upper = np.nanquantile(savings[:, m], [0.025, 0.975])
                row |= {"saving": 1 - exact[m] / exact[0], "saving_lower": lower, "saving_upper": upper}
            row |= {"power": effect["rejection_rate"] * (1 - effect["failed"] / self.replicates)}
            row |= {"power_mcse": effect["rejection_rate_mcse"], "ratio": effect["mean_ratio"]}
            row |= {"type_1_error": null["rejection_rate"], "type_1_error_mcse": null["rejection_rate_mcse"]}
            rows.append(row | {"duration": effect["duration_mean"], "events": round(effect["events_mean"])})
        powers, fitted = curves.rejected.mean(axis=0), curves.fitted()
        points = [
            {"scenario": name, "model": model, "subjects": int(size), "simulation": numbers[s], "power": powers[s, m]}
            | {"power_mcse": math.sqrt(powers[s, m] * (1 - powers[s, m]) / self.replicates), "fitted": fitted[s, m]}
            for m, model in enumerate(MODELS)
            for s, size in enumerate(curves.sizes)
        ]
        return rows, points

    def _curves(self, scenario: Scenario) -> tuple[PowerCurves, list[int]]:
        pilot, normal = self._pilot(scenario), NormalDist()
        needed_z = normal.inv_cdf(1 - scenario.trial.alpha / 2) + normal.inv_cdf(self.power)
        guesses = scenario.trial.n * (needed_z * pilot["mean_se"] / np.log(pilot["mean_ratio"])).to_numpy(float) ** 2
        for _ in range(4):
            if not guesses.max() <= MAX_SUBJECTS:
                raise MsrecurError(
                    f"{scenario.name} needs over {MAX_SUBJECTS:,} subjects for that power, or more replicates."
                )
            spread = np.geomspace(0.75 * max(guesses.min(), 4), 1.3 * max(guesses.max(), 12), _SIZES_TRIED)
            sizes = sorted({self._whole(scenario, size) for size in spread})
            numbers = self._simulate([self._sized(scenario, size) for size in sizes], self.replicates, self.seed)
            with self.machine.database.read() as connection:
                p_values = [simulations.estimates(connection, n)["p_value"].to_numpy(float) for n in numbers]
            rejected = np.stack([p.reshape(-1, len(MODELS)) <= scenario.trial.alpha for p in p_values], axis=1)
            curves = PowerCurves(np.array(sizes, float), rejected.astype(float))
            guesses = curves.size_for(self.power)
            if sizes[0] <= guesses.min() and guesses.max() <= sizes[-1]:
                return curves, numbers
        raise MsrecurError(f"The search for {scenario.name} did not settle. Try more replicates.")

    def _effect_for(self, scenario: Scenario, ratio: float) -> float:
        """The log ratio is close to proportional to the log effect, so scaling converges in a few steps."""
        effect = ratio
        for _ in range(6):
            summary = self._pilot(scenario.changed(effect=effect), self.replicates)
            lwyy = summary[summary["model"] == "lwyy"].iloc[0]
            found, mcse = lwyy["mean_ratio"], lwyy["mean_ratio_mcse"]
            if math.log(found) * math.log(ratio) <= 0:
                break
            effect = round(min(max(effect ** (math.log(ratio) / math.log(found)), 0.01), 100), 4)
            if abs(found - ratio) < max(mcse, 0.001):
                return float(effect)
        raise MsrecurError(f"No effect was found that gives the ratio {ratio:g}. Try more replicates.")

    def _pilot(self, scenario: Scenario, replicates: int | None = None) -> pd.DataFrame:
        summary = self._summary([scenario], replicates or max(self.replicates // 5, MIN_REPLICATES), self.seed)
        if (summary["failed"] > summary["replicates"] / 2).any():
            with self.machine.database.read() as connection:
                reasons = " ".join(runs.find(connection, int(summary["run"].iloc[0])).warnings)
            raise MsrecurError(
                f"{scenario.name} gives no start for the search. {reasons} Change n, or set closure_day."
            )
        return summary

    def _summary(self, scenarios: Sequence[Scenario], replicates: int, seed: int) -> pd.DataFrame:
        numbers = self._simulate(scenarios, replicates, seed)
        with self.machine.database.read() as connection:
            return pd.concat([simulations.summary(connection, number) for number in numbers])

    def _simulate(self, scenarios: Sequence[Scenario], replicates: int, seed: int) -> list[int]:
        with self.machine.database.write() as connection:
            numbers = [runner.start(connection, scenario, replicates, seed, self.run) for scenario in scenarios]
        self.machine.complete(self.run, numbers)
        return numbers

    @staticmethod
    def _whole(scenario: Scenario, size: float) -> int:
        unit = sum(scenario.trial.allocation)
        return unit * max(2, math.ceil(size / unit))

    @staticmethod
    def _sized(scenario: Scenario, size: int) -> Scenario:
        trial = scenario.trial
        if trial.design == "event-driven":
            return scenario.changed(n=size, first_events=max(1, round(trial.first_events * size / trial.n)))
        return scenario.changed(n=size)
