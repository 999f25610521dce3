"""Commands that read and check what is stored."""

from typing import Annotated

import msrecur
from msrecur.cli.app import As, Db, Out, RunName, app, argument, option
from msrecur.cli.output import Output, say


@app.command()
def runs(db: Db = None, format: As = None, out: Out = None) -> None:
    """List the stored runs."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).tidy(workspace.runs())


@app.command()
def show(
    run: RunName,
    table: Annotated[str | None, option("Another of the run's tables, such as events or provenance.", "NAME")] = None,
    db: Db = None,
    format: As = None,
    out: Out = None,
) -> None:
    """Print a stored run."""
    workspace = msrecur.open(db)
    output, found = Output(workspace, format, out), workspace.show(run)
    if table:
        return output.tidy(found.table(table), ("definition",))
    output.run(found)
    if found.error:
        say(f"The run failed: {found.error}")
    return say(f"Started {found.started_at:%Y-%m-%d %H:%M} UTC. For --table: {', '.join(found.tables[1:])}.")


@app.command()
def query(
    sql: Annotated[str, argument("One SELECT statement.", "SQL")], db: Db = None, format: As = None, out: Out = None
) -> None:
    """Run read-only SQL on the database."""
    workspace = msrecur.open(db)
    Output(workspace, format, out).table(workspace.query(sql))
