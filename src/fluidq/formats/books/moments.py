"""Points in time: numbers on the network's clock, or dates as people and programs write them."""

import calendar
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, as_text, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.numbers import NumberReader, number_values, point_value
from fluidq.formats.tables.units import DAY, Unit, name_and_unit, parse_unit, words
from fluidq.network import Network
from fluidq.support.arguments import is_number
from fluidq.support.arrays import Bools, Floats
from fluidq.support.messages import quote

Moment = datetime | float

_EXAMPLE = "2026-03-02 or 2026-03-02 14:30"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<day>(?:19|20)\d{6}"
    r"|(?:\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?:\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]+\d{1,4})"
    r"(?:(?:,? |t)(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[+-]\d\d:?(?:\d\d)?)?)?",
    re.ASCII,
)
# The day and the month as numbers before the year, in an order that depends on the country
_EITHER_ORDER = re.compile(r"(?:[a-z]+\.?,? )?(\d{1,2})[-/ ](\d{1,2})[-/ ]\d{2,4}\b", re.I)
_STATED_ORDER = re.compile(r"\b(dd?\W?mm?|mm?\W?dd?)\W?yy", re.I)
_MONTHS = "january february march april may june july august september october november december"
# Dates outside these years are mistyped, or stand for "never" in a program that needs some date.
_YEARS = range(1970, 2200)
# A spreadsheet's date that has lost its format is a number of days from this one.
EXCEL_EPOCH = datetime(1899, 12, 30)
# Such numbers for the years 2009 to 2064
EXCEL_DAYS = range(40_000, 60_000)
_FIXED_UNITS = ("milliseconds", "seconds", "minutes", "hours", "days", "weeks")
_DURATION = Field("duration", "time")
# Dates are written to the second, so a time that is worked out from them may be a few seconds off.
_ROUNDING_SECONDS = 5.0
# The share of a time that may be rounding
_ROUNDING = 1e-9


class Calendar(NamedTuple):
    """The date of the network's time 0, and the seconds in its unit. Numbers have no `origin`."""

    origin: datetime | None = None
    seconds: float = 0.0

    @classmethod
    def starting_by(cls, earliest: Moment, network: Network) -> Self:
        """A network's shifts count from Monday at 00:00, so the origin is such a time."""
        if not isinstance(earliest, datetime):
            return cls()
        monday = earliest.date() - timedelta(days=earliest.weekday())
        return cls(datetime(monday.year, monday.month, monday.day), unit_seconds(network, "dates"))

    def time(self, moment: Moment) -> float:
        if not isinstance(moment, datetime):
            return moment
        assert self.origin is not None
        return (moment - self.origin).total_seconds() / self.seconds

    def is_later(self, times: Floats, others: Floats | float) -> Bools:
        """Whether each time is later than the other, by more than writing it down can explain."""
        slack = 0.0 if self.origin is None else _ROUNDING_SECONDS / self.seconds
        return times > others + slack + _ROUNDING * np.abs(times)

    def moments(self, times: Floats) -> NDArray:
        """Times as users see them: dates to the second, or numbers. Infinity is NaT or NaN."""
        times = np.where(np.isfinite(times), times, np.nan)
        if self.origin is None:
            return times
        unit, ticks = ("ms", 1000) if self.seconds <= 1 else ("s", 1)
        elapsed = np.rint(times * self.seconds * ticks).astype(f"timedelta64[{unit}]")
        return np.datetime64(self.origin, "s") + elapsed


def unit_seconds(network: Network, needed_by: str) -> float:
    unit = parse_unit(words(network.time_unit or ""))
    if unit is None or unit.time not in _FIXED_UNITS:
        found = "none" if network.time_unit is None else quote(network.time_unit)
        raise InputError(
            f"{needed_by} need a time unit from seconds to weeks, and the network has {found}. "
            'Give it time_unit = "hours", or a heading such as "service_time (min)".'
        )
    return unit.seconds


def read_start(value: object) -> Moment:
    """The moment from which a book is planned."""
    text = as_text(float(value)) if is_number(value) else str(value).strip()  # type: ignore[arg-type]
    try:
        if found := _DATE.fullmatch(text.lower()):
            return _date(found, _is_day_first([text]), ends_day=False)
        number = point_value(text)
        if number is None or not 0 <= number < math.inf:
            raise InputError(f"and must be a number of 0 or more, or a date such as {_EXAMPLE}.")
    except InputError as error:
        raise InputError(f"--start is {quote(text)}, {error}") from None
    return number


def read_duration(value: object, network: Network, name: str) -> float:
    """A length of time in the network's unit, from a number, a timedelta or text such as "4 h"."""
    if isinstance(value, timedelta):
        value = f"{value.total_seconds()} s"
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([a-z]*)", str(value).strip().lower())
    unit = parse_unit(words(found[2])) if found else None
    if found is None or unit is None or (found[2] and unit.power != 1):
        raise InputError(
            f'{name} is {quote(value)}, and must be a time of 0 or more, such as 4 or "90 min".'
        )
    return _in_network_unit(float(found[1]), unit, network)


class MomentReader:
    """Reads some columns of a table. They hold dates if the `start` is a date, and else numbers."""

    def __init__(
        self, table: Columns, keys: Iterable[str], network: Network, start: Moment
    ) -> None:
        self._table, self._network = table, network
        self._has_dates = isinstance(start, datetime)
        columns = [table.columns[key] for key in keys if key in table]
        cells = {row.cell(column.position) for row in table.rows for column in columns}
        self._numbers = NumberReader(table.grid, cells)
        self._is_day_first = _stated_order(column.heading for column in columns)
        if self._is_day_first is None:
            self._is_day_first = _is_day_first(map(as_text, cells))

    def read(self, key: str, ends_day: bool = False) -> list[Moment | None]:
        """With `ends_day`, a date with no time of day is the end of that day."""
        table = self._table
        if key not in table:
            return [None] * len(table.rows)
        column = table.columns[key]
        unit = name_and_unit(column.heading)[1]
        cells = [row.cell(column.position) for row in table.rows]
        moments: dict[Cell, Moment | None] = {}
        for index, cell in enumerate(cells):
            if cell not in moments:
                try:
                    moments[cell] = None if is_missing(cell) else self._moment(cell, unit, ends_day)
                except InputError as error:
                    raise table.error(index, f"{key} {error}") from None
        return [moments[cell] for cell in cells]

    def _moment(self, cell: Cell, unit: Unit, ends_day: bool) -> Moment:
        text = as_text(cell)
        found = _DATE.fullmatch(text.lower())
        if found and not self._has_dates:
            raise InputError(
                f"is the date {quote(text)}, so the schedule needs a date to start from. "
                'Give one, as in --start "2026-03-02 06:00".'
            )
        if not self._has_dates:
            number = self._numbers.with_unit(cell, _DURATION, unit)
            if not math.isfinite(number):
                raise InputError(f"is {quote(text)}, and must be a finite number.")
            return _in_network_unit(number, number.unit, self._network)
        if not found:
            for days in number_values(cell).values():
                if EXCEL_DAYS.start <= days < EXCEL_DAYS.stop:
                    days += 1 if ends_day and days % 1 == 0 else 0
                    return EXCEL_EPOCH + timedelta(seconds=round(days * DAY))
            raise InputError(f"is {quote(text)}, and must be a date, as --start is: {_EXAMPLE}.")
        if found["zone"]:
            self._table.file.warn_once(
                "time zones", "time zones are left out: each time is read as the shop's own."
            )
        try:
            return _date(found, self._is_day_first, ends_day)
        except InputError as error:
            raise InputError(f"is {quote(text)}, {error}") from None


class DateReader:
    """Reads the dates of a long table, with their time zones."""

    def __init__(self, headings: list[str], texts: Iterable[str]) -> None:
        self._has_six_digits = any("(yymmdd)" in heading.lower() for heading in headings)
        self._is_day_first = _stated_order(headings)
        if self._is_day_first is None:
            days = {found[0] for found in map(_EITHER_ORDER.match, texts) if found}
            self._is_day_first = _is_day_first(days)

    def read(self, text: str) -> datetime:
        """An error's message goes on from the quoted text."""
        if self._has_six_digits:
            text = ("19" if text[:2] >= str(_YEARS[0])[2:] else "20") + text
        elif text[:6].isdigit() and not text[6:7].isdigit():
            raise InputError("whose order is unknown. Put (yymmdd) after its heading, if it is so.")
        with suppress(ValueError):
            return datetime.fromisoformat(text)  # many times faster than the pattern
        found = _DATE.fullmatch(text.lower())
        if not found:
            raise InputError(f"and must be a date, such as {_EXAMPLE}.")
        date = _date(found, self._is_day_first, ends_day=False)
        if not found["zone"]:
            return date
        zone = "Z" if found["zone"].isalpha() else found["zone"].rstrip(":")
        try:
            return datetime.fromisoformat(date.isoformat() + zone)
        except ValueError:
            raise InputError("whose time zone must be within a day of UTC.") from None


def _stated_order(headings: Iterable[str]) -> bool | None:
    """Whether a heading says that the day comes first. None is for headings that do not say."""
    for heading in headings:
        if stated := _STATED_ORDER.search(heading):
            return stated[1].lower().startswith("d")
    return None


def _in_network_unit(number: float, unit: Unit, network: Network) -> float:
    if not unit.time or parse_unit(words(network.time_unit or "")) == unit:
        return float(number)
    return number * unit.seconds / unit_seconds(network, f"times in {unit.time}")


def _is_day_first(texts: Iterable[str]) -> bool | None:
    """A number above 12 is a day. None is for dates that have no such number, or that disagree."""
    pairs = [found.groups() for found in map(_EITHER_ORDER.match, texts) if found]
    is_day_first = any(int(first) > 12 for first, _ in pairs)
    is_month_first = any(int(second) > 12 for _, second in pairs)
    return None if is_day_first == is_month_first else is_day_first


def _date(found: re.Match[str], is_day_first: bool | None, ends_day: bool) -> datetime:
    """An error's message goes on from the quoted text."""
    year, month, day = _year_month_day(found["day"], is_day_first)
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    if found["hour"] is None and ends_day:
        hour = 24
    second = float((found["second"] or "0").replace(",", "."))
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    if year not in _YEARS:
        raise InputError(f"whose year must be from {_YEARS[0]} to {_YEARS[-1]}.")
    is_day = 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]
    if not is_day or time > timedelta(days=1):
        raise InputError(f"which is on no calendar. Write a date as {_EXAMPLE}.")
    return datetime(year, month, day) + time


@lru_cache(maxsize=4096)
def _year_month_day(text: str, is_day_first: bool | None) -> tuple[int, int, int]:
    if text.isdigit():
        return int(text[:4]), int(text[4:6]), int(text[6:])
    first, second, year = re.findall(r"\d+|(?<![\da-z])[a-z]+", text)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, year
    elif first.isalpha():
        month, day = first, second
    elif second.isalpha() or "." in text or first == second:  # no country puts "month.day."
        day, month = first, second
    elif is_day_first is None:
        raise InputError(
            "which may have the day or the month first. Write the year first, as in 2026-03-02, "
            "or put (dd/mm/yyyy) or (mm/dd/yyyy) after its heading."
        )
    else:
        day, month = (first, second) if is_day_first else (second, first)
    named = [k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
    return (
        int(year) + (2000 if len(year) == 2 else 0),
        int(month) if month.isdigit() else min(named, default=0),
        int(day) if day.isdigit() else 0,
    )
