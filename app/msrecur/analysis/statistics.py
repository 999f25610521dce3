"""The descriptive tables and their columns. All are stored in the one table `descriptives`."""

import pandas as pd

_CURVE = "time at_risk events estimate se lower upper"
_AT = "arm week time at_risk estimate se lower upper"
_TEST = "statistic df p_value"
STATISTICS = {
    "baseline": "term level arm subjects percent mean sd median minimum maximum",
    "disposition": "arm level subjects percent events",
    "event-counts": "arm level subjects percent events",
    "rates": "arm subjects events time estimate se lower upper method",
    "kaplan-meier": f"arm {_CURVE} method",
    "kaplan-meier-at": f"{_AT} method",
    "log-rank": f"term subjects {_TEST} method",
    "mean-function": f"subgroup arm {_CURVE}",
    "mean-function-at": _AT,
    "mean-difference": "subgroup arm time estimate se lower upper",
    "pseudo-score": f"term estimate se {_TEST}",
    "transition-hazards": f"event_number arm {_CURVE}",
    "log-minus-log": "arm time estimate",
    "schoenfeld-residuals": "term time estimate",
    "schoenfeld-test": f"term {_TEST}",
}
_COUNTS = ("subjects", "events", "at_risk", "df", "event_number")


def shaped(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.reindex(columns=STATISTICS[name].split()).reset_index(drop=True)
    return table.astype({column: "Int64" for column in _COUNTS if column in table})
