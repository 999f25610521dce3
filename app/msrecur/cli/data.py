"""Commands that load trials and derive events."""

from pathlib import Path
from typing import Annotated

import typer

import msrecur
from msrecur.cli.app import As, Db, Definition, Out, Set, Trial, app, argument, keys, option, pairs
from msrecur.cli.output import Output, say

_NEXT_STEPS = """
Try next:
  msrecur explain demo {subject} --definition cdpw12{db}
  msrecur analyze demo --set timing=confirmation --model lwyy --adjust age,baseline_edss{db}
  msrecur analyze demo --definition edss-plus{db}
  msrecur simulate S1/PPMS/effect/hetero1{db}
  msrecur load mytrial --visits visits.csv --subjects subjects.csv --dry-run"""


@app.command()
def demo(
    db: Db = None, out: Annotated[Path, option("Where to write the report.", "FILE")] = Path("demo-report.html")
) -> None:
    """Load a synthetic trial, analyse it, and write its report."""
    import shlex

    workspace = msrecur.open(db)
    say("The demo data are synthetic. They are shaped like the ORATORIO trial, but come from no patient.")
    run = workspace.demo()
    table, events = run.table(), run.table("events")
    primary = table[(table["analysis"] == "primary") & (table["definition"] == table["definition"].iloc[0])]
    for warning in run.warnings:
        say(f"Note: {warning}")
    say(f"\nRun {run.run}: time to the first 12-week CDP (cox) beside all CDPs (nb, lwyy), against placebo\n")
    columns = ["model", "term", "ratio_type", "ratio", "lower", "upper", "p_value", "subjects", "events"]
    Output(workspace).table(primary[primary["term"].str.startswith("arm[")].iloc[::-1][columns])
    say(f"\nWrote the report to {workspace.report(run.run, out)}; `msrecur show {run.run}` has every model.")
    subject = events["subject_id"][events["number"].idxmax()]
    say(_NEXT_STEPS.format(subject=subject, db=f" --db {shlex.quote(str(db))}" if db else ""))


@app.command()
def load(
    trial: Annotated[str, argument("The name to store the trial under.", "TRIAL")],
    visits: Annotated[
        Path | None, option("subject_id, date or day, edss; optionally scheduled, t25fw, nhpt, sdmt.", "FILE")
    ] = None,
    subjects: Annotated[
        Path | None, option("subject_id, arm, randomization_date, period ends, covariates.", "FILE")
    ] = None,
    relapses: Annotated[Path | None, option("subject_id, and the date or day of onset.", "FILE")] = None,
    events: Annotated[
        Path | None, option("Instead of visits: subject_id, start, stop, event; or an ADTTE.", "FILE")
    ] = None,
    sdtm: Annotated[Path | None, option("A folder of SDTM domains.", "DIR")] = None,
    adam: Annotated[Path | None, option("A folder of ADaM data sets.", "DIR")] = None,
    mapping: Annotated[Path | None, option("A TOML file that maps files, columns, rows and codes.", "FILE")] = None,
    column: Annotated[
        list[str] | None, option("Your header for a field, as in edss=SCORE. Repeatable.", "FIELD=HEADER")
    ] = None,
    sheet: Annotated[
        list[str] | None, option("A workbook's sheet, as in visits=EDSS. Repeatable.", "[TABLE=]SHEET")
    ] = None,
    where: Annotated[
        list[str] | None, option("Keep only these rows of the visits or events. Repeatable.", "COLUMN=VALUE")
    ] = None,
    date_format: Annotated[str | None, option("Such as %d/%m/%Y; or excel or sas for day counts.", "FORMAT")] = None,
    day_origin: Annotated[int | None, option("The number that a day column gives to randomisation.", "0|1")] = None,
    same_day: Annotated[str | None, option("Which of two scores on one day to keep.", "worst|best|last")] = None,
    decimal: Annotated[str | None, option("The decimal mark, where 1,234 is ambiguous.", ".|,")] = None,
    encoding: Annotated[str | None, option("For text that is not UTF-8, UTF-16 or Windows-1252.", "NAME")] = None,
    reason: Annotated[str | None, option("Why the trial is loaded again. Required from version 2 on.", "TEXT")] = None,
    dry_run: Annotated[bool, option("Print the summary and every problem; store nothing.", None, "--dry-run")] = False,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    """Check a trial's export, and store all of it or nothing."""
    workspace = msrecur.open(db)
    output = Output(workspace, format, out)
    main_table = "events" if events else "visits"
    summary = workspace.load(
        trial, visits=visits, subjects=subjects, relapses=relapses, events=events, sdtm=sdtm, adam=adam,
        mapping=mapping, columns=pairs(column, "--column"), where=pairs(where, "--where"),
        sheets=pairs([name if "=" in name else f"{main_table}={name}" for name in sheet or ()], "--sheet"),
        date_format=date_format, day_origin=day_origin, same_day=same_day, decimal=decimal, encoding=encoding,
        reason=reason, dry_run=dry_run,
    )  # fmt: skip
    as_prose = output.for_people and not out
    (print if as_prose else say)(str(summary))
    if len(summary.problems):
        say(f"The load would be refused, for these {len(summary.problems):,} reasons:")
        output.table(summary.problems)
        raise typer.Exit(1)
    if not as_prose:
        output.table(summary.row_counts())


@app.command()
def trials(db: Db = None, format: As = None, out: Out = None) -> None:
    """List the loaded trials and their versions."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).table(workspace.trials())


@app.command()
def definitions(db: Db = None, format: As = None, out: Out = None) -> None:
    """List the endpoint definitions: presets, and those stored by runs."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).table(workspace.definitions())


@app.command()
def events(
    trial: Trial, definition: Definition = None, set: Set = None, db: Db = None, format: As = None, out: Out = None
) -> None:
    """Derive every confirmed progression."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).tidy(
        workspace.events(trial, definition, keys(set)), ("weight", "components", "source_file")
    )


@app.command()
def idps(
    trial: Trial, definition: Definition = None, set: Set = None, db: Db = None, format: As = None, out: Out = None
) -> None:
    """List every initial progression with its fate."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).tidy(workspace.idps(trial, definition, keys(set)), ("component",))


@app.command()
def frame(
    trial: Trial,
    definition: Definition = None,
    set: Set = None,
    shape: Annotated[str, option("counting (default), first, counts, marginal or multitype.", "SHAPE")] = "counting",
    max_events: Annotated[int | None, option("Rows a subject in the marginal frame.", "K")] = None,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    """Print an analysis frame, ready for R or SAS."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).table(
        workspace.frame(trial, definition, keys(set), shape=shape, max_events=max_events)
    )


@app.command()
def explain(
    trial: Trial,
    subject: Annotated[str, argument("A subject's ID.", "SUBJECT")],
    definition: Definition = None,
    set: Set = None,
    plot: Annotated[Path | None, option("Also draw the subject, as SVG, PNG or PDF.", "FILE")] = None,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    """Show why each visit did or did not make an event."""
    workspace = msrecur.open(db)
    output = Output(workspace, format, out)
    table = workspace.explain(trial, subject, definition, keys(set), plot=plot)
    if output.for_people:
        say(f"Subject {subject}; rows of {' and '.join(table['source_file'].dropna().unique()) or 'no file'}.")
        table = table[[*table.columns.drop(["source_file", "explanation"]), "explanation"]]
    output.tidy(table, ("component",))
    if plot:
        say(f"Wrote {plot}.")
