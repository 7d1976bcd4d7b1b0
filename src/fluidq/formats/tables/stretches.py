"""The stretches of time that a row of shifts stands for, from its days, hours and period."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing, is_no, is_tick
from fluidq.formats.tables.clock import (
    Span,
    Time,
    When,
    day_range,
    elapsed,
    on_the_clock,
    read_label,
    read_when,
    weekday_range,
)
from fluidq.formats.tables.fields import SERVICE_TIME
from fluidq.formats.tables.grid import HEAD_ROWS
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.numbers import NumberReader, is_number, point_value
from fluidq.formats.tables.rosters import STARTS, SUBJECTS, Roster
from fluidq.formats.tables.units import DAY, HOUR, name_and_unit, parse_unit, time_unit, words
from fluidq.network.names import name_key
from fluidq.support.messages import quote

# An overnight shift longer than this is more likely a "9:00 to 5:00" without its pm.
_LONGEST_NIGHT = 16 * HOUR


class Stretch(NamedTuple):
    """A stretch of time. Clock times count from the start of Monday, or of day 1.

    Attributes:
        end: None if it lasts until the next one starts.
        cycle: The time after which it comes again, or None.
        whole_day: Whether the sheet gave a day, and no hours.
    """

    start: Time
    end: Time | None
    cycle: Time | None
    whole_day: bool = False
    is_date: bool = False

    @property
    def has_unit(self) -> bool:
        """Whether any of its times is in a unit of its own, and not in the network's."""
        return any(time and time.kind != "bare" for time in (self.start, self.end, self.cycle))


class RowTimes:
    """Reads the columns of one sheet that say when."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        cells = (cell for row in roster.rows for cell in row.cells)
        self.reader = NumberReader(roster.grid, cells)
        self.used_labels = {name_key(roster.header.text(p)) for p in roster.time_headings}

    def when(self, row: Row) -> When:
        """What a row says of its days and its hours."""
        when = self._merged(row, self.roster.of("start") + self.roster.of("days", "time"))
        for column in self.roster.of("shift"):
            cell = row.cell(column.position)
            named = When() if when.spans else self.labelled(cell)
            in_name = read_label(cell)
            when = when.merged(named).merged(in_name)
            has_hours = when.spans or any(
                other.spans for other in self.roster.time_headings.values()
            )
            if cell != "" and not (has_hours or in_name):
                raise InputError(
                    f"the shift {quote(as_text(cell))} has no hours. "
                    'Give them in the columns "From" and "To".'
                )
        if ends := self._merged(row, self.roster.of("end")).spans:
            if len(when.spans) != 1:
                raise InputError("the row has an end, and needs one start.")
            return when._replace(spans=((when.spans[0][0], ends[0][0]),))
        return self._with_length(row, when)

    def labelled(self, cell: Cell) -> When:
        """The hours of a named shift, if the cell names one."""
        label = name_key(as_text(cell))
        self.used_labels.add(label)
        return self.roster.labels.get(label, When())

    def stretches(self, row: Row, when: When, by_clock: bool) -> Iterator[Stretch]:
        """One for each day and span. Where the sheet goes `by_clock`, so do its bare numbers."""
        if not when:
            raise InputError("the row does not say when. Give its day or its time.")
        is_stated, cycle = self._cycle(row)
        if not by_clock:
            yield from (Stretch(start, end, cycle) for start, end in when.spans)
            return
        if not (is_stated or when.days):
            cycle = Time(7 * DAY if when.weekdays else DAY, "elapsed")
        days, later = self._days(row, when)
        is_open = self.roster.of("start") and not self.roster.of("end")
        whole_day = Time(0, "clock"), None if is_open else Time(DAY, "clock")
        for span in when.spans or [whole_day]:
            start, end = self._hours(row, span, later)
            for midnight in (day * DAY for day in days):
                last = None if end is None else Time(midnight + end, "clock")
                yield Stretch(
                    Time(midnight + start, "clock"), last, cycle, not when.spans, when.is_date
                )

    def _merged(self, row: Row, columns: list[Column]) -> When:
        when = When()
        for column in columns:
            cell = row.cell(column.position)
            if is_missing(cell) and column.field.key == "days":
                raise InputError(
                    f'{quote(column.heading)} is empty. Fill it in, as in "Mon-Fri" or "daily".'
                )
            if not (is_missing(cell) or is_no(cell)):
                when = when.merged(self._cell(cell, column))
        return when

    def _cell(self, cell: Cell, column: Column) -> When:
        """Under "Day", "Week" or "Hour", a bare number is the number of one."""
        name, unit = name_and_unit(column.heading.lower())
        named = [] if unit.time else re.findall("hour|week|day|time", name)
        if is_number(cell) and {"week", "day"} <= set(named):
            raise InputError(
                f"{quote(column.heading)} is a number, and weeks start on various days. "
                "Write it as in Mon."
            )
        counting = named[0] if named and "time" not in named else ""
        if counting == "hour" and (column.field.key != "time" or self._passes_midnight):
            counting, unit = "", time_unit("hours")
        when = read_when(cell, self.reader, unit, counting)
        if "date" in name and not when.days:
            raise InputError(f"{quote(as_text(cell))} is no date. Write it as in 2026-03-02.")
        return when

    @cached_property
    def _passes_midnight(self) -> bool:
        cells = (row.cell(c.position) for c in self.roster.of("time") for row in self.roster.rows)
        return any((point_value(cell) or 0) >= 24 for cell in cells)

    def _with_length(self, row: Row, when: When) -> When:
        column = next(iter(self.roster.of("length")), None)
        if not column or is_missing(row.cell(column.position)) or any(end for _, end in when.spans):
            return when
        if not when.spans:
            raise InputError(
                f'{quote(column.heading)} says how long, but not when. Add a column "From".'
            )
        start, unit = when.spans[0][0], name_and_unit(column.heading)[1]
        if not unit.time and (start.kind != "bare" or "hours" in column.heading.lower()):
            unit = time_unit("hours")
        cell = row.cell(column.position)
        length = self.reader.measure(cell, SERVICE_TIME, unit, quote(column.heading))
        if length.unit.time and start.kind == "bare":
            start = on_the_clock(start)
        end = start._replace(value=start.value + length * (length.unit.seconds or 1))
        return when._replace(spans=((start, end),))

    def _days(self, row: Row, when: When) -> tuple[list[int], int]:
        """The days on which a row starts, and how many days later it ends."""
        days = list(when.days or when.weekdays or [0])
        if len(when.days) > 1 and when.weekdays:
            days = [day for day in days if day % 7 in when.weekdays]
        until = self._merged(row, self.roster.of("end"))
        if len(days) != 1 or not (until.days or until.weekdays):
            return days, 0
        if bool(until.days) != bool(when.days) or not (when.days or when.weekdays):
            raise InputError("the start and the end must both have a date, or both a weekday.")
        last = until.days or until.weekdays
        covered = list((day_range if until.days else weekday_range)(days[0], last[-1]))
        # "Mon 06:00" to "Fri 22:00" is one stretch, but days in their own columns are several.
        if len(self.roster.of("end")) > 1 or not when.spans:
            return covered, 0
        return days, len(covered) - 1

    def _hours(self, row: Row, span: Span, later: int) -> tuple[float, float | None]:
        """A span in seconds from midnight. One that ends before it starts runs overnight."""
        start = on_the_clock(span[0]).value % DAY
        if span[1] is None:
            return start, later * DAY or None
        end = on_the_clock(span[1]).value + later * DAY
        if end % HOUR >= HOUR - 60:  # 13:59 is a roster's way to end before 14:00
            end += -end % HOUR
        if end > start:
            return start, end
        if _LONGEST_NIGHT < (length := end + DAY - start) < DAY:
            self.roster.grid.file.warn(
                f"{self.roster.grid.place(row)} runs overnight, for {length / HOUR:g} hours. "
                "If it ends the same day, write its end as in 17:00."
            )
        return start, end + DAY

    def _cycle(self, row: Row) -> tuple[bool, Time | None]:
        """Whether a row says when it repeats, and the period. One row may say it for all."""
        if not self.roster.of("repeat"):
            return False, None
        column = self.roster.of("repeat")[0]
        cells = (other.cell(column.position) for other in [row, *self.roster.rows[:HEAD_ROWS]])
        cell = next((cell for cell in cells if cell != ""), "")
        text = as_text(cell).lower().removeprefix("every ")
        if text in ("once", "never") or is_no(cell):
            return True, None
        if (unit := parse_unit(words(text))) and unit.time:
            return True, Time(unit.seconds, "elapsed")
        if not text or is_tick(cell):
            return False, None
        unit = name_and_unit(column.heading)[1]
        length = self.reader.measure(cell, SERVICE_TIME, unit, quote(column.heading))
        return True, elapsed(length, length.unit)


def define_labels(roster: Roster) -> None:
    """A sheet that says when each named shift is lends those names to the other sheets."""
    if not (roster.of("shift") and roster.of(*STARTS)) or roster.of(*SUBJECTS):
        return
    times, position = RowTimes(roster), roster.of("shift")[0].position
    names = [name_key(row.text(position)) for row in roster.rows]
    for name, row in zip(names, roster.rows, strict=True):
        if name and names.count(name) == 1:
            try:
                roster.labels[name] = times.when(row)
            except InputError:  # which reading the sheet raises again, with its place
                return
            roster.defines.add(name)
