"""The tables. Every row carries the number of the ledger entry that wrote and hashed it.

A table's identifying columns come first, because rows are hashed in column order. There are no
foreign keys: DuckDB cannot alter a parent table, and `verify` checks more than they would.
"""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Date, DateTime, Double, Integer, MetaData, String, Table

metadata = MetaData()


def _table(table_name: str, required: dict[str, Any], optional: dict[str, Any] | None = None) -> Table:
    return Table(
        table_name,
        metadata,
        Column("entry", Integer, nullable=False),
        *(Column(name, kind, nullable=False) for name, kind in required.items()),
        *(Column(name, kind) for name, kind in (optional or {}).items()),
    )


def _all(kind: Any, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), kind)


_SUBJECT = _all(Integer, "load_id subject_no")
_SOURCE = _all(Integer, "file_no source_row")
_DERIVED = {"run": Integer, "definition": String}

_table(
    "ledger",
    {"kind": String, "about": Integer, "recorded_at": DateTime} | _all(String, "user_name contents previous_hash hash"),
)

# Trial data
_table(
    "loads",
    {"load_id": Integer, "trial": String, "version": Integer}
    | _all(String, "kind time_origin")
    | _all(Boolean, "has_dates has_period_ends has_withdrawals has_relapses has_scheduled")
    | _all(String, "measures summary mapping"),
    {"reason": String},
)
_table("load_files", _all(Integer, "load_id file_no") | _all(String, "name sha256"))
_table(
    "subjects",
    _SUBJECT | {"subject_id": String} | _SOURCE,
    {"arm": String, "day1_date": Date}
    | _all(Integer, "blinded_end_day withdrawal_day death_day")
    | _all(Double, "baseline_edss baseline_t25fw baseline_nhpt baseline_sdmt"),
)
_table("covariates", _SUBJECT | {"column_no": Integer, "name": String}, {"number": Double, "text": String})
_table(
    "assessments",
    _SUBJECT | {"measure": String, "day": Integer} | _SOURCE | _all(Boolean, "scheduled unable"),
    {"hand": String, "value": Double},
)
_table("relapses", _SUBJECT | {"day": Integer} | _SOURCE)
_table("intervals", _SUBJECT | _all(Double, "start stop") | {"event": Boolean} | _SOURCE)

# One row a definition, or one a component of a composite
_table(
    "definitions",
    _all(Integer, "definition_id component_no")
    | _all(String, "name component digest measure direction timing reference next_reference step_table")
    | _all(String, "imputed_timing after_withdrawal death kind")
    | _all(Integer, "confirmation_days early_days roving_days relapse_window_days sustained_days raw_days")
    | _all(Integer, "pira_before_onset pira_after_onset pira_before_confirmation pira_after_confirmation")
    | _all(Boolean, "pira_from_reference pira_to_confirmation")
    | _all(Boolean, "impute_withdrawal rebaseline_after_relapse weighted"),
    {"late_days": Integer, "cutoff_date": Date} | _all(Double, "change_points change_percent milestone"),
)
_table("sql_texts", _all(String, "sql_hash text"))

# Runs
_table(
    "runs",
    {"run": Integer} | _all(String, "kind label request sql_hash versions"),
    _all(Integer, "parent load_id") | {"seed": BigInteger},
)
_table("run_ends", {"run": Integer} | _all(String, "status warnings"), {"error": String})
_table("run_definitions", {"run": Integer, "row_no": Integer} | _all(String, "definition resolved description"))
_table(
    "run_subjects",
    _DERIVED | {"subject_no": Integer, "subject_id": String},
    {"arm": String, "excluded": String} | _all(Double, "baseline follow_up_end"),
)
_table(
    "run_events",
    _DERIVED | _all(Integer, "subject_no number") | {"subject_id": String, "event_day": Double},
    _all(Integer, "onset_day confirmation_day weight source_row")
    | _all(Double, "reference threshold score")
    | {"imputed": Boolean}
    | _all(String, "kind components source_file"),
)
_table(
    "run_idps",
    _DERIVED | _all(Integer, "subject_no onset_day") | _all(String, "component subject_id fate"),
    _all(Double, "score reference threshold") | _all(Integer, "decided_day event_day"),
)
_table(
    "run_intervals",
    _DERIVED | {"subject_no": Integer} | _all(Double, "start stop") | {"events": Integer},
    {"type": String},  # set in the extra rows that a composite has for each component
)
_table(
    "estimates",
    {"run": Integer, "row_no": Integer} | _all(String, "analysis definition model term status ratio_type"),
    _all(Double, "coef se ratio lower upper p_value phi")
    | _all(Integer, "subjects events")
    | _all(String, "interval_type note"),
)
_table(
    "descriptives",
    {"run": Integer, "row_no": Integer} | _all(String, "definition name"),
    _all(String, "subgroup arm term level method")
    | _all(Integer, "event_number subjects events at_risk df")
    | _all(Double, "week time percent estimate se lower upper mean sd median minimum maximum statistic p_value"),
)

# Simulations
_table(
    "simulations",
    _all(Integer, "run replicates generator n")
    | _all(String, "scenario setup design")
    | _all(Double, "effect phi alpha critical_value"),
    _all(String, "frailty timing") | {"true_coef": Double},
)
_table(
    "replicates",
    _all(Integer, "run replicate"),
    _all(Double, "duration known_day") | _all(Integer, "events first_events") | {"failure": String},
)
_table(
    "replicate_fits",
    _all(Integer, "run replicate") | {"model": String},
    _all(Double, "coef se phi p_value") | {"failure": String},
)

# Trial design
_table(
    "sizes",
    {"run": Integer, "row_no": Integer} | _all(String, "model design"),
    _all(String, "scenario")
    | _all(Integer, "subjects subjects_lower subjects_upper treated control events")
    | _all(Double, "unrounded saving saving_lower saving_upper power power_mcse type_1_error type_1_error_mcse")
    | _all(Double, "duration ratio effect"),
)
_table(
    "power_points",
    {"run": Integer, "row_no": Integer} | _all(String, "model") | {"subjects": Integer, "power": Double},
    {"scenario": String, "simulation": Integer} | _all(Double, "power_mcse fitted"),
)
_table(
    "calibration_parameters",
    {"run": Integer, "row_no": Integer, "parameter": String, "estimate": Double},
    _all(Double, "from_state to_state") | {"observed": Integer, "note": String},
)
_table(
    "calibration_checks",
    {"run": Integer, "row_no": Integer, "measure": String} | _all(Double, "level observed simulated"),
    {"observed_se": Double},
)
