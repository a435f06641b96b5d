"""Turns clock times and dates into seconds."""

import re
import warnings

import numpy as np
import pandas as pd

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.study.spreadsheet import Cell

# Up to the minute, which many rows share; the seconds; and any AM, PM or zone.
_STAMP = (
    r"^\s*((?:[^:]{4,40}?[\sT_,-]+)??\d{1,3}:(?:[0-5]?\d:|(?=\d\d[.,]\d)))([0-6]?\d(?:[.,]\d+|:\d{3})?)"
    r"\s*((?:[AaPp]\.?[Mm]\.?)?\s*[A-Za-z]{0,4}\s*(?:[+-]\d\d?:?(?:\d\d)?)?)\s*$"
)
_MINUTE = re.compile(
    r"(.*?)[\sT_,-]*(?:(\d{1,3}):)?(\d\d?):\|(?:([ap])\.?m\.?)?\s*([a-z]*)\s*(?:([+-])(\d\d?):?(\d\d)?)?\s*",
    re.IGNORECASE,
)
_SUMMER_TIME = re.compile(r"[a-z]+dt|[cewm]est|bst|[mo]esz", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}( 00:00:00)?")


def is_clock_time(cell: Cell) -> bool:
    return bool(re.match(_STAMP, str(cell)))


def is_date(cell: Cell) -> bool:
    """A date alone, which a workbook gives as its midnight."""
    return bool(_DATE.fullmatch(str(cell)))


def clock_seconds(cells: pd.Series, dates: pd.Series | None, file: str) -> Floats:
    """Give the seconds from the earliest, or NaN where a cell is no time. `dates` is a column of those."""
    if _ISO.fullmatch(str(cells.iloc[0])):
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        return (stamps - stamps.min()).dt.total_seconds().to_numpy()
    heads, seconds, tails = (part for _, part in cells.astype(str).str.extract(_STAMP).items())
    codes, spellings = pd.factorize(heads + "|" + tails)
    minutes = [found.groups("") for each in spellings if (found := _MINUTE.fullmatch(each))]
    time_s = np.array([*map(_start_s, minutes), np.nan])[codes]
    time_s += pd.to_numeric(seconds.str.replace("[,:]", ".", regex=True)).to_numpy(float)
    own = pd.Series(np.array([*(each[0] or None for each in minutes), None])[codes], cells.index)
    is_timed = ~np.isnan(time_s)
    # Some tables give a date only where it changes.
    days, spelt = pd.factorize((own if dates is None else dates).where(is_timed).ffill().bfill())
    if len(spelt) > 1:
        time_s += 86_400 * _days(list(map(str, spelt)), file)[days]
    elif not len(spelt) or not all(each[1] for each in minutes):
        time_s[is_timed] = np.unwrap(
            time_s[is_timed], period=86_400 if all(each[1] for each in minutes) else 3600
        )
    from_earliest: Floats = np.round(time_s - time_s[is_timed].min(initial=np.inf), 9)
    return from_earliest


def _start_s(minute: tuple[str, ...]) -> float:
    """Give the seconds from midnight in UTC, or in winter time if the zone has only a name."""
    _, hours, minutes, half, zone, sign, zone_hours, zone_minutes = minute
    hour = int(hours or 0) % 12 + (12 if half in "pP" else 0) if half else int(hours or 0)
    ahead = (
        60 * int(zone_hours) + int(zone_minutes or 0) if sign else 60 if _SUMMER_TIME.fullmatch(zone) else 0
    )
    return 60 * (60 * hour + int(minutes) + (ahead if sign == "-" else -ahead))


def _days(dates: list[str], file: str) -> Floats:
    """Days from the first date. Of the ways to read 01/02/03, that which makes the record shortest holds."""
    readings = []
    for day_first, year_first in ((False, False), (True, False), (False, True)):
        with warnings.catch_warnings(action="ignore"):  # of a date that fits only the other order
            read = pd.to_datetime(
                dates, format="mixed", dayfirst=day_first, yearfirst=year_first, errors="coerce", utc=True
            )
        if not read.hasnans:
            readings.append(np.array((read - read[0]).days, dtype=float))
    if not readings:
        unread = dates[int(np.argmax(read.isna()))]
        raise InputError(f"the date '{unread}' cannot be read; write it as 2024-03-31", file=file)
    return min(readings, key=lambda days: float(np.ptp(days)))
