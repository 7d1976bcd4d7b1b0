"""Sheets of shifts, read into entries: who has how many machines, or what arrives how fast, when.

A row may name a server or a product, and say when. So may a column's heading. Each number is an
entry for what its row and its heading say together, which covers lists, rosters and their mixtures.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_dash, is_missing, is_no, is_tick
from fluidq.formats.tables.clock import When, read_label, read_when
from fluidq.formats.tables.columns import Reading
from fluidq.formats.tables.fields import KEY, MACHINES, STAFF
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.layout import is_total_label, tidy_matrix
from fluidq.formats.tables.numbers import Measured, is_number, point_value
from fluidq.formats.tables.rosters import ROSTER_FIELD, STARTS, SUBJECTS, Roster, find_rosters
from fluidq.formats.tables.steps import RouteStep
from fluidq.formats.tables.stretches import RowTimes, Stretch, define_labels
from fluidq.formats.tables.units import HOUR, Unit, name_and_unit, unit_in_title
from fluidq.network.names import NameIndex, spellings
from fluidq.network.schedule import MAX_ENTRIES
from fluidq.support.messages import listed, located, nearest, quote, suggestion

# What each key of a network file is a number of
_NOUNS = {"machines": "server", "arrival_rate": "product"}
_PAUSE = re.compile(r"\b(break|lunch|closed|maintenance|downtime|holiday)\b", re.I)
_EVERY = re.compile(r"\*|all( (servers|machines|work ?cent(er|re)s|resources))?|plant|shop", re.I)
_BESIDE_A_NAME = re.compile(
    r"\b(arrivals?( rate)?|admissions|demand|machines|staff|beds|of)\b", re.I
)
_RANGE_OF_HOURS = re.compile(r"\d ?\w* ?([-–—]|to) ?\d")
_HOURS = re.compile(r"\b(hours|hrs)\b", re.I)
# A list of opening hours has no column of numbers. Each of its rows counts as a tick in this one.
_NO_COLUMN = Column(-1, "", ROSTER_FIELD["value"])
_TICK = "x"
_ZERO = Measured(0, Unit())
# Of one sheet: a hundred schedules of the greatest length
_MOST_ENTRIES = 100 * MAX_ENTRIES


class Subject(NamedTuple):
    """What has a schedule: the machines of a server, or the arrival rate of a product."""

    key: str
    name: str


class ShiftEntry(NamedTuple):
    """A subject's value for a stretch of time. None is the usual one, which other sheets give."""

    subject: Subject
    stretch: Stretch
    value: Measured | None
    place: str


def shift_sheets(grids: list[Grid], chosen: Mapping[str, str]) -> list[Roster]:
    """The sheets that may hold shifts. Those that define named shifts come last."""
    labels: dict[str, When] = {}
    rosters = find_rosters(grids, chosen, labels)
    for roster in rosters:
        define_labels(roster)
    if not labels:
        return rosters
    defining = {roster.grid: roster for roster in rosters if roster.defines}
    others = [grid for grid in grids if grid not in defining]
    return [*find_rosters(others, chosen, labels), *defining.values()]


def read_shifts(
    rosters: list[Roster], steps: list[RouteStep], listed_servers: NameIndex[str]
) -> tuple[list[ShiftEntry], list[Reading]]:
    """Read the sheets. The rows of a listed server that no step has are left out."""
    entries: list[ShiftEntry] = []
    readings: list[Reading] = []
    used_labels: set[str] = set()
    for roster in rosters:
        if roster.defines & used_labels:  # The others say who works these shifts.
            sheet = roster.grid.sheet
            readings += [Reading(c.field.key, c.heading, "", sheet) for c in roster.columns]
        elif (names := _Subjects(roster, steps, listed_servers)).fit_the_sheet():
            reader = _RosterReader(roster, names)
            entries += reader.entries()
            readings += reader.readings()
            used_labels |= reader.times.used_labels
    return entries, readings


class _Subjects:
    """Finds the subjects that a sheet's cells and headings name."""

    def __init__(self, roster: Roster, steps: list[RouteStep], listed: NameIndex[str]) -> None:
        self.roster = roster
        self.listed_servers = listed
        self.by_key = {
            "machines": spellings(server for step in steps for server in step.servers),
            "arrival_rate": spellings(step.product for step in steps),
        }

    def fit_the_sheet(self) -> bool:
        """A sheet with times, and nothing else to go by, must name something that is known."""
        roster = self.roster
        cells = [*roster.header.cells, *(row.cells[row.filled[0]] for row in roster.rows)]
        is_told = roster.is_named or roster.of(*SUBJECTS, "shift")
        return bool(is_told) or any(self.in_heading(as_text(cell))[0] for cell in cells)

    def all(self, key: str) -> list[Subject]:
        return [Subject(key, name) for name in self.by_key[key]]

    def find(self, name: str, keys: Sequence[str] = (*_NOUNS,)) -> Subject | None:
        """Where a server and a product share a name, the sheet's own name decides."""
        for key in reversed(keys) if self.roster.is_of_arrivals else keys:
            if (spelling := self.by_key[key].get(name)) is not None:
                return Subject(key, spelling)
        return None

    def in_heading(self, heading: str) -> tuple[Subject | None, Unit]:
        """The subject of a heading such as "Nurse" or "Walk-in arrivals (per hour)"."""
        name, unit = (heading, Unit()) if self.find(heading) else name_and_unit(heading)
        keys = ["arrival_rate"] if unit.time else [*_NOUNS]
        bare = _BESIDE_A_NAME.sub("", name).strip(" :()")
        return (self.find(name, keys) or self.find(bare, keys)) if bare or name else None, unit

    def require(self, name: str, keys: Sequence[str]) -> list[Subject]:
        """The subjects of a name, of a list of names, or of "All"."""
        if subject := self.find(name, keys):
            return [subject]
        if "machines" in keys and _EVERY.fullmatch(name):
            return self.all("machines")
        parts = [self.find(part, keys) for part in re.split(r" ?[,;|&+/] ?| and ", name)]
        if all(parts):
            return list(filter(None, parts))
        if name in self.listed_servers:
            return []
        known = [known for key in keys for known in self.by_key[key]]
        if self.roster.is_named or nearest(name, known):
            noun = " or ".join(_NOUNS[key] for key in keys)
            raise InputError(f"unknown {noun} {quote(name)}. {suggestion(name, known)}")
        message = f"sheet {quote(self.roster.grid.sheet)}: no step has {quote(name)}."
        self.roster.grid.file.warn_once(message, message)
        return []


class _RosterReader:
    """Reads one sheet, all of whose rows it first tidies."""

    def __init__(self, found: Roster, names: _Subjects) -> None:
        header, rows = tidy_matrix(found.grid, found.header, lambda text: bool(names.find(text)))
        self.names = names
        self.grid = found.grid
        self.roster = replace(found, header=header, rows=rows)
        self._fill_in_subjects()
        self.times = RowTimes(self.roster)
        self.subject_of: dict[Column, Subject] = {}  # the columns of numbers that a subject heads
        self.columns = self._columns_of_numbers()

    def entries(self) -> list[ShiftEntry]:
        subjects = {column.position for column in self.roster.of(*SUBJECTS)}
        items = []
        for row in (row for row in self.roster.rows if set(row.filled) - subjects):
            with located(self.grid.place(row)):
                items += [(row, *item) for item in self._items(row)]
        by_clock = any(when.has_clock for _, _, when, _ in items)
        entries: list[ShiftEntry] = []
        for row, subject, when, value in items:
            place = self.grid.place(row)
            with located(place):
                stretches = self.times.stretches(row, when, by_clock)
                entries += [ShiftEntry(subject, stretch, value, place) for stretch in stretches]
                if len(entries) > _MOST_ENTRIES:
                    raise InputError(
                        f"the sheet has more than the limit of {_MOST_ENTRIES:,} shifts."
                    )
        self._mention_doubts(entries)
        return entries

    def readings(self) -> list[Reading]:
        columns = [c for c in self.roster.columns if c.field.kind == "name"] + self.columns
        readings = []
        for position, heading, field, unit, _ in sorted(columns):
            key = "time" if position in self.roster.time_headings else field.key
            readings.append(Reading(key, heading, str(unit), self.grid.sheet))
        return readings

    def _fill_in_subjects(self) -> None:
        """Names may stand under any heading, and a row without one is for the name above it."""
        roster, rows = self.roster, self.roster.rows
        for column in roster.of("name"):  # It may name the shifts, as in "Monday morning".
            if all(read_label(row.cell(column.position)) for row in rows):
                roster.columns.remove(column)
        taken = {column.position for column in roster.columns} | roster.time_headings.keys()
        left = min((row.filled[0] for row in rows), default=0)
        has_names = any(self.names.find(row.text(left)) for row in rows)
        if has_names and not roster.of(*SUBJECTS) and left not in taken:
            heading = roster.header.text(left)
            roster.columns.append(Column(left, heading, ROSTER_FIELD["name"]))
        positions = [column.position for column in roster.of(*SUBJECTS)]
        for index in range(1, len(rows)):
            if all(rows[index].cell(position) == "" for position in positions):
                above = {position: rows[index - 1].cell(position) for position in positions}
                rows[index] = rows[index].with_cells(above)

    def _columns_of_numbers(self) -> list[Column]:
        roster = self.roster
        columns, unread, unknown_names = [], [], []
        by_position = {column.position: column for column in roster.columns}
        is_wide = not roster.of(*SUBJECTS)
        for position in sorted({position for row in roster.rows for position in row.filled}):
            heading, column = roster.header.text(position), by_position.get(position)
            if column and column.field.kind == "name":
                continue
            subject, unit = self.names.in_heading(heading)
            if is_wide and subject:
                columns.append(Column(position, heading, ROSTER_FIELD[subject.key], unit))
                self.subject_of[columns[-1]] = subject
            elif position in roster.time_headings:
                columns.append(Column(position, heading, ROSTER_FIELD["value"]))
            elif column and (column.field.key != "value" or not roster.of(*_NOUNS)):
                columns.append(column)
            else:
                unread.append(roster.header.heading(position))
                has_numbers = any(is_number(row.cell(position)) for row in roster.rows)
                if is_wide and has_numbers and not (column or is_total_label(heading)):
                    unknown_names.append(name_and_unit(heading)[0])
        known = [name for names in self.names.by_key.values() for name in names]
        for name in (name for name in unknown_names if self.subject_of or nearest(name, known)):
            with located(self.grid.place(roster.header)):
                self.names.require(name, [*_NOUNS])
        if unread:
            self.grid.warn(f"columns that are not read: {listed(unread)}.")
        return columns

    def _items(self, row: Row) -> Iterator[tuple[Subject, When, Measured | None]]:
        """Each subject of a row, with when it has which value."""
        roster = self.roster
        is_closed = any(is_no(row.cell(c.position)) for c in roster.of(*STARTS))
        is_closed |= any(_PAUSE.search(row.text(c.position)) for c in roster.of("shift"))
        for column, cell, when in self._cells(row, self.times.when(row)):
            named = self.subject_of.get(column)
            for subject in [named] if named else self._subjects(row, column):
                if is_no(cell) or is_dash(cell) or (is_closed and (cell == "" or is_tick(cell))):
                    yield subject, when, _ZERO
                elif is_tick(cell):
                    yield subject, when, None
                elif not is_missing(cell):
                    yield subject, when, self._measured(cell, column, subject)
                elif not (named and any(end for _, end in when.spans)):
                    raise InputError(
                        f"{quote(column.heading)} is empty. Fill it in. For none, write 0."
                    )

    def _cells(self, row: Row, row_time: When) -> Iterator[tuple[Column, Cell, When]]:
        """A row's cells of numbers, each with its time. Hours in place of a number are a tick."""
        roster = self.roster
        times = roster.time_headings
        counts = [column for column in self.columns if column.position not in times]

        def counts_or_tick(column: Column, when: When) -> list[tuple[Column, Cell, When]]:
            return [(c, row.cell(c.position), when) for c in counts] or [(column, _TICK, when)]

        if not times:
            yield from counts_or_tick(_NO_COLUMN, row_time)
        # A 1 is a tick too, where the number stands elsewhere or no server is named.
        one_is_tick = counts or not (roster.of(*SUBJECTS) or roster.is_of_arrivals)
        for column in (column for column in self.columns if column.position in times):
            cell = row.cell(column.position)
            if is_missing(cell):
                continue
            hours = When() if is_number(cell) else self.times.labelled(cell)
            if _RANGE_OF_HOURS.search(as_text(cell)):
                hours = read_when(cell, self.times.reader, Unit())
            when = times[column.position].merged(row_time)
            when = when._replace(spans=hours.spans or when.spans)
            if hours or is_tick(cell) or (one_is_tick and point_value(cell) == 1):
                yield from counts_or_tick(column, when)
            else:
                yield column, cell, when

    def _subjects(self, row: Row, column: Column) -> list[Subject]:
        """The servers or products that a row's number is for. With none named, it is for all."""
        roster = self.roster
        keys = [column.field.key] if column.field.key in _NOUNS else [*_NOUNS]
        names = [c for c in roster.of(*SUBJECTS) if row.cell(c.position) != ""]
        for name in names:
            if fitting := [key for key in keys if name.field.key in ("name", _NOUNS[key])]:
                return self.names.require(row.text(name.position), fitting)
        if names and is_missing(row.cell(column.position)):  # as in a list of servers and products
            return []
        if roster.of(*SUBJECTS) and not names:
            raise InputError("the row names no server or product. Fill it in, or remove the row.")
        key = "arrival_rate" if roster.is_of_arrivals and "arrival_rate" in keys else keys[0]
        subjects = self.names.all(key)
        is_counted = column != _NO_COLUMN and column.position not in roster.time_headings
        if len(subjects) > 1 and (is_counted or key == "arrival_rate"):
            noun = _NOUNS[key]
            raise InputError(f'it is unclear which {noun} the row is for. Add a column "{noun}".')
        return subjects

    def _measured(self, cell: Cell, column: Column, subject: Subject) -> Measured:
        roster, place = self.roster, f"the cell under {quote(column.heading)}"
        titled = unit_in_title([roster.title, roster.header.texts[0]])
        if subject.key == "arrival_rate":
            unit = column.unit if column.unit.time or titled.power >= 0 else titled
            rate = self.times.reader.measure(cell, ROSTER_FIELD["arrival_rate"], unit, place)
            # Under its own key, a rate is in the network's unit, as it is everywhere.
            is_key = column.rank == KEY and not rate.unit.time
            return Measured(rate, Unit(power=-1)) if is_key else rate
        if column.position in roster.time_headings and _HOURS.search(roster.title):
            raise InputError(
                f"{place} seems to count hours. Say which, as in 08:00-16:00, or count machines."
            )
        count = self.times.reader.measure(cell, MACHINES, Unit(), place)
        if count % 1:
            raise InputError(f"{place} is {count:g}, and must be a whole number of machines.")
        return count

    def _mention_doubts(self, entries: list[ShiftEntry]) -> None:
        roster = self.roster
        once = [entry.stretch for entry in entries if not entry.stretch.cycle]
        times = [t for s in once for t in (s.start, s.end) if t and t.kind != "clock"]
        hours = {time.seconds(HOUR) / HOUR for time in times}
        # Either 8 or 800 may be meant as 08:00.
        like_a_clock = hours and (max(hours) <= 24 or hours <= set(range(100, 2500, 100)))
        if like_a_clock and not roster.of("repeat"):
            self.grid.warn(
                "its times count from time 0, and happen once. For every day, write them "
                'as in 08:00. To be sure, add a column "Repeat" that says once or daily.'
            )
        is_counted = any(entry.subject.key == "machines" and entry.value for entry in entries)
        is_said = re.search(f"(?i){STAFF}|nurses|headcount", roster.title)
        if roster.time_headings and is_counted and not (is_said or roster.of("machines", "value")):
            self.grid.warn(
                "its numbers are read as the machines at work. If they are hours, say "
                "which, as in 08:00-16:00."
            )
