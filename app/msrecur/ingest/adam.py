"""ADaM data sets (ADSL, long files of PARAMCD and AVAL, ADTTE) as the input tables."""

from pathlib import Path

import pandas as pd

from msrecur.errors import MsrecurError
from msrecur.ingest import values, visits
from msrecur.ingest.cdisc import Study
from msrecur.ingest.reader import Reader
from msrecur.ingest.table import Table

_ADSL = {
    "arm": ["TRT01P"],
    "randomization_date": ["RANDDT", "TRTSDT"],
    "blinded_end_date": ["AP01EDT"],
    "withdrawal_date": ["DCTDT"],
}
_LONG_FILES = r"ad(qs|rs|ft|edss|eff|msfc|t25|nhpt|9hpt|sdmt)\w*"


def open_study(reader: Reader, folder: str) -> None:
    study, mapping = Study(reader, Path(folder)), reader.mapping
    adsl = study.subjects("adsl", _ADSL)
    # An analysis visit may be a window that an unscheduled visit fell into, so VISIT comes first.
    scored = [] if mapping.events else study.visits(_LONG_FILES, {"visit_label": ["VISIT", "AVISIT"]})
    if scored:
        study.relapses(r"ad(ce|rel\w*)")
    elif specs := study.specs(mapping.events, "adtte"):
        reader.open("events", specs[0].model_copy(update={"covariates": specs[0].covariates or []}))
    else:
        raise MsrecurError(
            f"{folder} has no ADTTE, and no EDSS or other known PARAMCD in ADQS, ADRS, ADFT or the like. "
            'A mapping can name another file ([visits] file) or code ([tests] edss = "CODE").'
        )
    if (population := adsl.header("ITTFL")) and not (mapping.subjects and mapping.subjects.where):
        adsl.skip(~adsl.is_any_of(population, ["Y"]), f"{population} is not Y")
    reader.leave_out(adsl, "subject not in the population")
    if adsl.fields.get("randomization_date", "").upper() == "TRTSDT":
        adsl.origin = "the first dose (TRTSDT), because ADSL has no RANDDT"
    _add_withdrawals(adsl)
    for table in scored:
        _add_baselines(reader, adsl, table)


def _add_withdrawals(adsl: Table) -> None:
    status, end = (
        adsl.first_header(["EOT01STT", "EOTSTT"]),
        adsl.first_header(["EOT01DT", "EOTDT", "TR01EDT", "TRTEDT"]),
    )
    if status and end and not {"withdrawal_date", "withdrawal_day"} & adsl.fields.keys():
        stopped = adsl.is_any_of(status, ["DISCONTINUED"])
        adsl.refuse(stopped & adsl.is_blank(end), end, f"is blank, though {status} is DISCONTINUED")
        adsl.put(f"{end} where {status} is DISCONTINUED", adsl.text(end)[stopped], as_field="withdrawal_date")


def _add_baselines(reader: Reader, adsl: Table, table: Table) -> None:
    """A baseline is used even where its row is derived, and so is no observation."""
    if "test" not in table.fields:
        return
    table.require("value")
    base, flag = table.header("BASE"), table.header("ABLFL")
    subject = table.text(table.fields["subject_id"])
    for measure, rows in visits.tests_in(table, reader.mapping).items():
        if f"baseline_{measure}" in adsl.fields or not (base or flag):
            continue
        texts = pd.Series("", index=table.cells.index)
        if flag:
            texts = table.text(table.fields["value"]).where(table.is_any_of(flag, ["Y"]), "")
        if base:
            texts = table.text(base).where(~table.is_blank(base), texts)
        header = f"{base or flag} ({measure})"
        table.put(header, texts[rows])
        given = values.scores(table, header, measure, averaged=True)
        firsts = given.groupby(subject).first()
        table.refuse(
            given.notna() & (given != subject.map(firsts)), header, "differs from the subject's other baseline"
        )
        column = adsl.text(adsl.fields["subject_id"]).map(firsts.dropna().map("{:.10f}".format))
        adsl.put(f"{header} of {table.name}", column, as_field=f"baseline_{measure}")
