"""The times of a log as numbers on one clock, from dates, times of day, numbers and durations."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.books.moments import EXCEL_DAYS, EXCEL_EPOCH, DateReader
from fluidq.formats.event_logs.fields import DURATIONS, MOMENTS
from fluidq.formats.tables.cells import Cell, Formatted, Row, as_text, is_missing, trimmed
from fluidq.formats.tables.header import Header
from fluidq.formats.tables.numbers import NumberReader
from fluidq.formats.tables.units import DAY, HOUR
from fluidq.network.durations import seconds_in
from fluidq.support.arrays import Floats
from fluidq.support.messages import counted, quote

# Shifts count from a Monday at 00:00, and so do dates here.
_MONDAY = datetime(2001, 1, 1)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?", re.I)
_DATE_START = re.compile(r"\d+[-/. ]+\w+[-/., ]+\d|[a-z]{3,9}[.,]? ", re.I)
# How pandas and MySQL write a time that is missing
_NO_TIME = re.compile(r"nat|nan|\\n|0000-00-00.*", re.I)
# Midnight stands for no time if it is so many times as common as any other time of day.
_PLACEHOLDER_EXCESS = 10
# So many cells of each column show its decimal mark.
_CELLS_SAMPLED = 5000
# A log of dates is fitted in minutes if its typical service is shorter than this, or else in hours.
_LONGEST_IN_MINUTES = HOUR


class _Serial(NamedTuple):
    """Dates written as numbers, which in our years lie from `least` to `most`."""

    name: str
    epoch: datetime
    seconds: float
    least: float
    most: float


_SERIALS = (
    _Serial("a spreadsheet's dates", EXCEL_EPOCH, DAY, EXCEL_DAYS.start, EXCEL_DAYS.stop),
    _Serial("Unix times, in UTC", datetime(1970, 1, 1), 1, 1e9, 4e9),
    _Serial("Unix times in milliseconds, in UTC", datetime(1970, 1, 1), 1e-3, 1e12, 4e12),
)


class Times(NamedTuple):
    """A time that is missing is NaN. With dates, time 0 is a Monday at 00:00."""

    arrived: Floats
    started: Floats
    ended: Floats
    unit: str | None


def read_times(
    header: Header,
    cells: Mapping[str, list[Cell]],
    rows: Sequence[int],
    chosen: Mapping[str, str],
    time_unit: str | None,
) -> Times:
    """`cells` holds each column by its key, and `rows` their numbers in the file."""
    reader = _TimeReader(header, cells, rows, chosen, time_unit)
    columns = {key: reader.moments(key) for key in MOMENTS if key in cells}
    reader.align_zones(columns)
    reader.convert_serials(columns)
    missing = np.full(len(rows), np.nan)
    arrived, started, ended = (columns.get(key, missing) for key in MOMENTS)
    if reader.has_times_of_day:
        started = _past_midnight(started, arrived)
        ended = _past_midnight(ended, np.fmax(arrived, started))
    # The wait of a job that gave up may be all that says when it left.
    lacks_start = np.isnan(started) & (np.isnan(ended) | ("started" not in cells))
    if "wait" in cells and (lacks_start | np.isnan(arrived)).any():
        wait = reader.numbers("wait")
        started = np.where(lacks_start, arrived + wait, started)
        arrived = np.where(np.isnan(arrived), started - wait, arrived)
        if "arrived" not in cells:
            heading = header.columns["started"].heading
            header.grid.warn(
                f"{quote(heading)} is taken for the start of service, after the wait. If it is "
                f'when a job arrived, give --column arrived="{heading}".'
            )
    if "ended" not in cells and "duration" in cells:
        ended = started + reader.numbers("duration")
    if not reader.has_dates:
        return Times(arrived, started, ended, reader.unit)

    service = (ended - started)[ended > started]
    is_brief = len(service) and np.median(service) < _LONGEST_IN_MINUTES
    unit = time_unit or ("minutes" if is_brief else "hours")
    seconds = _unit_seconds(unit)
    return Times(arrived / seconds, started / seconds, ended / seconds, unit)


def _past_midnight(times: Floats, earlier: Floats) -> Floats:
    """A time of day that is over 12 hours before the earlier one is of the next day."""
    return np.where(times < earlier - DAY / 2, times + DAY, times)


def _unit_seconds(unit: str | None) -> float:
    seconds = seconds_in(unit)
    if seconds is None:
        raise InputError(
            f"--time-unit is {quote(unit)}, and must be seconds, minutes, hours, days or weeks."
        )
    return seconds


class _TimeReader:
    """Reads dates as seconds, and numbers in the log's unit."""

    def __init__(
        self,
        header: Header,
        cells: Mapping[str, list[Cell]],
        rows: Sequence[int],
        chosen: Mapping[str, str],
        time_unit: str | None,
    ) -> None:
        self._header, self._cells, self._rows = header, cells, rows
        keys = [key for key in MOMENTS if key in cells]
        samples = [trimmed(cell) for key in keys for cell in cells[key][:_CELLS_SAMPLED]]
        self.has_times_of_day = _mostly(samples, _is_time_of_day)
        self.has_dates = self.has_times_of_day or _mostly(samples, _is_date)
        if self.has_times_of_day and "date" not in cells:
            raise header.error(
                'the times of day have no date. Name its column with --column date="HEADING".'
            )
        dated = ["date"] if self.has_times_of_day else keys
        texts = map(as_text, chain.from_iterable(cells[key] for key in dated))
        headings = [chosen.get(key) or header.columns[key].heading for key in dated]
        self._dates = DateReader(headings, texts if self.has_dates else ())
        self._zones: dict[str, Floats] = {}
        durations = [cell for key in DURATIONS for cell in cells.get(key, [])[:_CELLS_SAMPLED]]
        numbers = durations if self.has_dates else samples + durations
        self._numbers = NumberReader(header.grid, numbers)
        stated = [header.columns[key].unit.time for key in keys]
        self._has_units = any(stated)
        self.unit = time_unit or next(filter(None, stated), None)

    def moments(self, key: str) -> Floats:
        if not self.has_dates:
            return self.numbers(key)
        zones = self._zones[key] = np.full(len(self._rows), np.nan)

        def seconds(cell: Cell, k: int) -> float:
            date = self._date(cell, k)
            if (offset := date.utcoffset()) is not None:
                zones[k] = offset.total_seconds()
                date = date.replace(tzinfo=None)
            return (date - _MONDAY).total_seconds()

        times = self._column(key, seconds)
        return self._without_placeholders(key, times) if self.has_times_of_day else times

    def _without_placeholders(self, key: str, times: Floats) -> Floats:
        """Telephone systems write 0:00:00 for what never happened."""
        is_midnight = times % DAY == 0
        _, counts = np.unique(times[times % DAY > 0] % DAY, return_counts=True)
        if is_midnight.sum() < _PLACEHOLDER_EXCESS * counts.max(initial=1):
            return times
        heading, rows = self._header.columns[key].heading, counted(int(is_midnight.sum()), "row")
        self._header.grid.warn(f"{quote(heading)} is 0:00 in {rows}, which is taken for no time.")
        return np.where(is_midnight, np.nan, times)

    def numbers(self, key: str) -> Floats:
        return self._column(key, lambda cell, _: self._number(key, cell))

    def align_zones(self, columns: dict[str, Floats]) -> None:
        """Put every time in the commonest zone, so that a change of the clocks adds no hour."""
        zones = Counter(z for column in self._zones.values() for z in column[~np.isnan(column)])
        if len(zones) > 1:
            usual = zones.most_common(1)[0][0]
            for key, column in self._zones.items():
                columns[key] += np.nan_to_num(usual - column)
            self._header.grid.warn(
                f"the times are in {len(zones)} zones. Hours of the day are those of the "
                f"commonest, UTC{usual / HOUR:+g}."
            )

    def convert_serials(self, columns: dict[str, Floats]) -> None:
        """Turn numbers into seconds if they can hardly be other than dates."""
        numbers = np.concatenate(list(columns.values()))
        numbers = numbers[~np.isnan(numbers)]
        if self.has_dates or not len(numbers) or self._has_units:
            return
        for serial in _SERIALS:
            if serial.least <= numbers.min() and numbers.max() < serial.most:
                origin = (serial.epoch - _MONDAY).total_seconds()
                for key, column in columns.items():
                    columns[key] = np.round(origin + serial.seconds * column, 3)
                self.has_dates = True
                key = next(iter(columns))
                self._header.grid.warn(
                    f"the times are read as {serial.name}. If they are not, give their unit, as "
                    f'in --column {key}="{self._header.columns[key].heading} (min)".'
                )

    def _column(self, key: str, read: Callable[[Cell, int], float]) -> Floats:
        values = np.full(len(self._rows), np.nan)
        for k, cell in enumerate(self._cells[key]):
            if cell == "":
                continue
            try:
                values[k] = read(cell, k)
            except InputError:
                values[k] = self._read_untidy(key, read, k)
        return values

    def _read_untidy(self, key: str, read: Callable[[Cell, int], float], k: int) -> float:
        """Tidying every cell would take longer than reading it, so only faulty ones are tidied."""
        cell = trimmed(self._cells[key][k])
        if _is_blank(cell):
            return math.nan
        try:
            return read(cell, k)
        except InputError as error:
            heading = quote(self._header.columns[key].heading)
            raise self._header.grid.error(Row(self._rows[k], []), f"{heading} {error}") from None

    def _date(self, cell: Cell, k: int) -> datetime:
        text, time = as_text(cell), timedelta()
        if self.has_times_of_day:
            day = as_text(trimmed(self._cells["date"][k])).removesuffix(" 00:00:00")
            if isinstance(cell, Formatted):  # a workbook's time of day, in seconds
                text, time = day, timedelta(seconds=cell)
            else:
                text = f"{day} {text}"
        try:
            return self._dates.read(text) + time
        except InputError as error:
            raise InputError(f"is {quote(text)}, {error}") from None

    def _number(self, key: str, cell: Cell) -> float:
        column = self._header.columns[key]
        if _is_plain(cell) and self._header.grid.separator == ",":  # the usual case, and quick
            value, unit = float(cell), column.unit
        else:
            number = self._numbers.with_unit(cell, column.field, column.unit)
            value, unit = float(number), number.unit
        if not math.isfinite(value):
            raise InputError(f"is {quote(as_text(cell))}, and must be a finite number.")
        if self.has_dates and not unit.time:
            raise InputError(
                f'needs a unit beside dates. Give it, as in --column {key}="{column.heading} (s)".'
            )
        if self.has_dates:
            return value * unit.seconds
        if not unit.time or self.unit is None:
            return value
        return value * unit.seconds / _unit_seconds(self.unit)


def _is_plain(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.isascii() and cell.replace(".", "", 1).isdigit()


def _is_blank(cell: Cell) -> bool:
    return is_missing(cell) or bool(_NO_TIME.fullmatch(as_text(cell)))


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE_START.match(cell))


def _is_time_of_day(cell: Cell) -> bool:
    if isinstance(cell, Formatted):
        return ":" in cell.unit
    return bool(_TIME_OF_DAY.fullmatch(as_text(cell)))


def _mostly(cells: list[Cell], holds: Callable[[Cell], bool]) -> bool:
    filled = [cell for cell in cells if not _is_blank(cell)]
    return 2 * sum(map(holds, filled)) > len(filled)
