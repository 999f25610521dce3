"""Free-text labels (visits, epochs, disposition terms) sorted into classes, and listed as read."""

import re
from collections.abc import Mapping

import pandas as pd

from msrecur.ingest.table import Table

VISITS = {
    "unscheduled": r"unsch|unplanned|relapse|early (term|disc|with)|discontinu|withdraw|termination"
    r"|end of (study|treat|trial)|\b(eos|eot|et|uns)\b",
    "scheduled": r"screen|baseline|randomi[sz]|\b(day|week|wk|month|year|visit|cycle|[dwmv]) ?\d",
}


def classify(table: Table, header: str, patterns: Mapping[str, str], given: Mapping[str, str], key: str) -> pd.Series:
    """The first class whose pattern fits, unless the mapping's table `key` names one. No guess is silent."""
    overrides = {label.casefold(): kind for label, kind in given.items()}
    classes: dict[str, str | None] = {}
    for label in sorted(table.distinct(header)):
        words = re.sub(r"[\W_]+", " ", label.casefold()).strip()
        fitting = (kind for kind, pattern in patterns.items() if re.search(pattern, words))
        classes[label] = overrides.get(label.casefold()) or next(fitting, None)
        if classes[label] is None:
            table.refuse(
                table.cells.index[table.cells[header] == label][:1],
                header,
                f"is a label that msrecur cannot place: name it under [{key}] in a mapping, as {' or '.join(patterns)}",
            )
    for kind in dict.fromkeys(filter(None, classes.values())):
        labels = ", ".join(label or "(blank)" for label in classes if classes[label] == kind)
        table.note(f"{header} read as {kind}: {labels}.")
    return table.each(header, classes.get)
