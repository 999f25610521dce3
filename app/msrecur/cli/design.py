"""Commands that design the next trial."""

from pathlib import Path
from typing import Annotated

import typer

import msrecur
from msrecur.cli.app import As, Db, Definition, Grid, Out, Set, Trial, app, keys, names, option
from msrecur.cli.output import Output, say
from msrecur.cli.simulation import Replicates, Scenario, Scheduler, Seed, Workers, keys_and_grid, progress_bar

size = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Find a sample size, or the power of one.")
app.add_typer(size, name="size")


def by_formula(
    context: typer.Context,
    ratio: Annotated[float, option("The hazard ratio or rate ratio to detect.", "R")],
    power: Annotated[float | None, option("The power to reach; default 0.8.", "P")] = None,
    subjects: Annotated[int | None, option("Find the power of this total size instead.", "N")] = None,
    events: Annotated[int | None, option("Find the power of this many first events (schoenfeld).", "D")] = None,
    rate: Annotated[str | None, option("Control events a year; several with --breaks.", "RATE")] = None,
    phi: Annotated[float | None, option("The variance of the frailty (nb, lwyy).", "PHI")] = None,
    years: Annotated[float | None, option("Each subject's follow-up; with --accrual, the last one's.", "Y")] = None,
    accrual: Annotated[
        float | None, option("Years of uniform entry; all are then followed to one closure.", "Y")
    ] = None,
    dropout: Annotated[float | None, option("The share who drop out each year.", "SHARE")] = None,
    allocation: Annotated[str | None, option("Treated to control; default 1:1.", "2:1")] = None,
    alpha: Annotated[float | None, option("Two-sided; default 0.05.", "A")] = None,
    shape: Annotated[float | None, option("Weibull: rate * years^shape events are expected.", "NU")] = None,
    breaks: Annotated[str | None, option("The years at which a piecewise-constant rate changes.", "1,2")] = None,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    workspace = msrecur.open(db)
    output = Output(workspace, format, out)
    run = workspace.size(
        str(context.info_name), ratio=ratio, power=power, subjects=subjects, events=events, rate=names([rate or ""]),
        phi=phi, years=years, accrual=accrual, dropout=dropout, allocation=allocation, alpha=alpha, shape=shape,
        breaks=names([breaks or ""]),
    )  # fmt: skip
    output.run(run)


size.command("schoenfeld", help="First events for a Cox model, by Schoenfeld's formula.")(by_formula)
size.command("nb", help="Subjects for a negative binomial model.")(by_formula)
size.command("lwyy", help="Subjects for LWYY, by Tang and Fitzpatrick's formula.")(by_formula)


@size.command()
def simulate(
    scenario: Scenario,
    set: Set = None,
    definition: Annotated[list[str] | None, option("For S2: a definition to size. Repeatable.", "NAME|FILE")] = None,
    grid: Grid = None,
    power: Annotated[float, option("The power to reach; default 0.8.", "P")] = 0.8,
    target_ratio: Annotated[
        float | None, option("The protocol's CDP ratio; finds the effect that gives it.", "R")
    ] = None,
    replicates: Replicates = 10_000,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    """Subjects for each model, by simulation."""
    workspace = msrecur.open(db)
    output, (changes, points) = Output(workspace, format, out), keys_and_grid(set, grid)
    points |= {"definition": list(names(definition))} if definition else {}
    with progress_bar(resumable=False) as progress:
        run = workspace.size_simulate(
            scenario, changes, grid=points, power=power, target_ratio=target_ratio, replicates=replicates, seed=seed,
            workers=workers, scheduler=scheduler, progress=progress,
        )  # fmt: skip
    output.run(run)


@app.command()
def calibrate(
    trial: Trial,
    arm: Annotated[str | None, option("The arm to fit, usually the placebo arm.", "ARM")] = None,
    setup: Annotated[str, option("S1 fits the events; S2, the default, the EDSS visits.", "S1|S2")] = "S2",
    definition: Definition = None,
    set: Set = None,
    states: Annotated[str | None, option("S2: a range or a list of scores; default as observed.", "2:7.5")] = None,
    jumps: Annotated[
        str | None, option("S2: states that a jump may cross (default 3), or 'FROM>TO,...'.", "UP[,DOWN]")
    ] = None,
    out: Annotated[Path | None, option("The scenario file to write; default TRIAL-SETUP.toml.", "FILE")] = None,
    db: Db = None,
    format: As = None,
) -> None:
    """Fit a simulation scenario to one arm of a trial."""
    workspace = msrecur.open(db)
    out = out or Path(f"{Path(trial).name}-{setup.upper()}.toml")
    Output(workspace, out=out)
    run = workspace.calibrate(trial, definition, keys(set), arm=arm, setup=setup, states=states, jumps=jumps, out=out)
    Output(workspace, format).run(run)
    say(f"Wrote {out}. Next: msrecur size simulate {out} --target-ratio 0.7")
