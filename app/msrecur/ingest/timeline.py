"""Dates and day counts to CDISC study days: randomisation is day 1, and the day before it is −1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msrecur.ingest import values
from msrecur.ingest.dates import dates
from msrecur.ingest.table import Table


def has_values(table: Table, field: str) -> bool:
    return field in table.fields and not table.is_blank(table.fields[field]).all()


def study_day(date: pd.Series, day1: pd.Series) -> pd.Series:
    elapsed = date - day1
    return elapsed + (elapsed >= 0)


@dataclass
class Timeline:
    day1: pd.Series  # date by subject_no; all NaN in an export of study days
    day_origin: int | None
    counts_through_zero: bool
    from_first_visit: bool = False

    def days(self, table: Table, subject_no: pd.Series, prefix: str = "") -> pd.Series:
        """The study day of each row, from its date where that can be used, else from its day."""
        date_header, day_header = table.fields.get(f"{prefix}date"), table.fields.get(f"{prefix}day")
        result = pd.Series(np.nan, index=table.cells.index)
        dated = anchored = pd.Series(False, index=table.cells.index)
        if date_header:
            day1 = subject_no.map(self.day1)
            dated, anchored = ~table.is_blank(date_header), day1.notna()
            if self.day1.notna().any() or not day_header:
                result = study_day(dates(table, date_header), day1)
        counted = ~table.is_blank(day_header) if day_header else dated & False
        by_date = dated & anchored
        if day_header and (counted & ~by_date).any():
            result = result.where(by_date, self._counted(table, day_header, counted & ~by_date))
        if day_header and (counted & by_date).any():
            self._compare(table, day_header, result.where(by_date))
        if date_header:
            stranded = dated & ~anchored & ~counted & subject_no.notna()
            table.refuse(stranded, date_header, "is a date, but the subject has no date for day 1 to count from")
        if not prefix:
            table.refuse(~dated & ~counted, date_header or str(day_header), "is blank, but the row needs a time")
        return result

    def _counted(self, table: Table, header: str, in_use: pd.Series) -> pd.Series:
        days = values.days(table, header)
        if self.day_origin is None:
            table.refuse(
                (days == 0) & in_use,
                header,
                "is no study day: say with --day-origin 0 or 1 which number is the day of randomisation",
            )
        if self.from_first_visit and table.role == "visits":
            table.refuse(in_use, table.fields["date"], "is blank, and day 1 is the first visit's date")
        if self.day_origin == 0:
            table.note(f"{header} counts randomisation as 0, so 1 was added to days from 0 on.")
            return days + (days >= 0)
        if self.day_origin == 1 and self.counts_through_zero:
            table.note(f"{header} counts the day before randomisation as 0, so 1 was taken from days up to 0.")
            return days - (days <= 0)
        return days

    def _compare(self, table: Table, header: str, from_dates: pd.Series) -> None:
        given = pd.to_numeric(table.text(header), errors="coerce")
        differing = min(int(((days - from_dates).abs() > 0).sum()) for days in (given, given + (given >= 0)))
        remark = f"; they disagree in {differing:,} of the rows (--column date= uses the days)" if differing else ""
        table.note(f"dates were used rather than {header}{remark}.")


def any_day_is_zero(tables: list[Table]) -> bool:
    headers = [(table, header) for table in tables for field, header in table.fields.items() if field.endswith("day")]
    return any(text in ("0", "0.0", "0,0") for table, header in headers for text in table.distinct(header))
