"""Sheets of shifts, read into entries: who has how many machines, or what arrives how fast, when.

A row may name a server or a product, and say when. So may a column's heading. Each number is an
entry for what its row and its heading say together, which covers lists, rosters and their mixtures.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables import fields
from fluidq.formats.tables.cells import Cell, Row, as_text, is_dash, is_missing, is_no, is_tick
from fluidq.formats.tables.clock import When, read_label, read_when
from fluidq.formats.tables.columns import Measured, Reading, measure
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column
from fluidq.formats.tables.layout import is_total_label, plain_body
from fluidq.formats.tables.numbers import number_values
from fluidq.formats.tables.rosters import FIELD, STARTS, SUBJECTS, Roster, find_rosters
from fluidq.formats.tables.stretches import RowTimes, Stretch, define_labels
from fluidq.formats.tables.units import HOUR, Unit, name_and_unit, unit_in_title
from fluidq.formats.text import InputFile
from fluidq.network.names import name_key
from fluidq.network.schedule import MAX_ENTRIES
from fluidq.support.messages import listed, located, nearest, quote, suggestion

# What each key of a network file is a number of
_NOUNS = {"machines": "server", "arrival_rate": "product"}
_PAUSE = re.compile(r"\b(break|lunch|closed|maintenance|downtime|holiday)\b", re.I)
_EVERY = re.compile(r"\*|all( (servers|machines|work ?cent(er|re)s|resources))?|plant|shop", re.I)
_BESIDE_A_NAME = re.compile(
    r"\b(arrivals?( rate)?|admissions|demand|machines|staff|beds|of)\b", re.I
)
_NONE = Measured(0, Unit())
# Of one sheet: a hundred schedules of the greatest length
_MOST_ENTRIES = 100 * MAX_ENTRIES


class Subject(NamedTuple):
    """What has a schedule: the machines of a server, or the arrival rate of a product."""

    key: str
    name: str


class Entry(NamedTuple):
    """A subject's value for a stretch of time. None is the usual one, which other sheets give."""

    subject: Subject
    stretch: Stretch
    value: Measured | None
    place: str


def shift_sheets(file: InputFile, tables: list[Grid], chosen: Mapping[str, str]) -> list[Roster]:
    """The sheets that may hold shifts. Those that define named shifts come last."""
    labels: dict[str, When] = {}
    rosters = find_rosters(tables, chosen, labels)
    for roster in rosters:
        define_labels(roster, file)
    if not labels:
        return rosters
    defining = {roster.grid: roster for roster in rosters if roster.defines}
    others = [table for table in tables if table not in defining]
    return [*find_rosters(others, chosen, labels), *defining.values()]


def read_shifts(
    file: InputFile, rosters: list[Roster], subjects: Collection[Subject], spare: Collection[str]
) -> tuple[list[Entry], list[Reading]]:
    """Read the sheets, given what can have a schedule. Rows for `spare` servers are left out."""
    entries: list[Entry] = []
    found: list[Reading] = []
    used: set[str] = set()
    for roster in rosters:
        if roster.defines & used:  # The others say who works these shifts.
            found += [
                Reading(c.field.key, c.heading, "", roster.grid.sheet) for c in roster.columns
            ]
        elif (names := _Names(file, roster, subjects, spare)).fit_the_sheet():
            reader = _Reader(file, roster, names)
            entries += reader.entries()
            found += reader.readings()
            used |= reader.times.used_labels
    return entries, found


class _Names:
    """Finds the subjects that a sheet's cells and headings name."""

    def __init__(
        self, file: InputFile, roster: Roster, subjects: Collection[Subject], spare: Collection[str]
    ) -> None:
        self.file, self.roster = file, roster
        self.subjects = {(subject.key, name_key(subject.name)): subject for subject in subjects}
        self.spare = set(map(name_key, spare))

    def fit_the_sheet(self) -> bool:
        """A sheet with times, and nothing else to go by, must name something that is known."""
        roster = self.roster
        cells = [*roster.header.cells, *(row.cells[row.filled[0]] for row in roster.rows)]
        is_told = roster.is_named or roster.of(*SUBJECTS, "shift")
        return bool(is_told) or any(self.in_heading(as_text(cell))[0] for cell in cells)

    def all(self, key: str) -> list[Subject]:
        return [subject for subject in self.subjects.values() if subject.key == key]

    def find(self, name: str, keys: Sequence[str] = (*_NOUNS,)) -> Subject | None:
        """Where a server and a product share a name, the sheet's own name decides."""
        keys = keys[::-1] if self.roster.is_of_arrivals else keys
        return next(filter(None, (self.subjects.get((key, name_key(name))) for key in keys)), None)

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
        if all(parts) or name_key(name) in self.spare:
            return [part for part in parts if part and all(parts)]
        known = [subject.name for key in keys for subject in self.all(key)]
        if self.roster.is_named or nearest(name, known):
            noun = " or ".join(_NOUNS[key] for key in keys)
            raise InputError(f"unknown {noun} {quote(name)}. {suggestion(name, known)}")
        self.file.warn(f"sheet {quote(self.roster.grid.sheet)}: no step has {quote(name)}.")
        self.spare.add(name_key(name))
        return []


class _Reader:
    """Reads one sheet, all of whose rows it first tidies."""

    def __init__(self, file: InputFile, found: Roster, names: _Names) -> None:
        header, rows = plain_body(file, found.grid, found.header, lambda t: bool(names.find(t)))
        self.file, self.names, self.table = file, names, found.grid
        self.roster = replace(found, header=header, rows=rows)
        self._fill_in_subjects()
        self.times = RowTimes(self.roster, file)
        self.named: dict[Column, Subject] = {}  # the columns of numbers that a subject heads
        self.columns = self._columns_of_numbers()

    def entries(self) -> list[Entry]:
        subjects = {column.position for column in self.roster.of(*SUBJECTS)}
        items = []
        for row in (row for row in self.roster.rows if set(row.filled) - subjects):
            with located(self.table.place(row)):
                items += [(row, *item) for item in self._items(row)]
        by_clock = any(when.has_clock for _, _, when, _ in items)
        entries: list[Entry] = []
        for row, subject, when, value in items:
            with located(place := self.table.place(row)):
                stretches = self.times.stretches(row, when, by_clock)
                entries += [Entry(subject, stretch, value, place) for stretch in stretches]
                if len(entries) > _MOST_ENTRIES:
                    raise InputError(
                        f"the sheet has more than the limit of {_MOST_ENTRIES:,} shifts."
                    )
        self._mention_doubts(entries)
        return entries

    def readings(self) -> list[Reading]:
        columns = [c for c in self.roster.columns if c.field.kind == "name"] + self.columns
        return [
            Reading(key, column.heading, str(column.unit), self.table.sheet)
            for column in sorted(columns)
            for key in ["time" if column.position in self.roster.headed else column.field.key]
        ]

    def _fill_in_subjects(self) -> None:
        """Names may stand under any heading, and a row without one is for the name above it."""
        roster, rows = self.roster, self.roster.rows
        for column in roster.of("name"):  # It may name the shifts, as in "Monday morning".
            if all(read_label(row.cell(column.position)) for row in rows):
                roster.columns.remove(column)
        taken = {column.position for column in roster.columns} | roster.headed.keys()
        left = min((row.filled[0] for row in rows), default=0)
        has_names = any(self.names.find(row.text(left)) for row in rows)
        if has_names and not roster.of(*SUBJECTS) and left not in taken:
            heading = roster.header.text(left)
            roster.columns.append(Column(left, heading, FIELD["name"], Unit(), 0))
        positions = [column.position for column in roster.of(*SUBJECTS)]
        for index in range(1, len(rows)):
            if all(rows[index].cell(position) == "" for position in positions):
                above = {position: rows[index - 1].cell(position) for position in positions}
                rows[index] = rows[index].with_cells(above)

    def _columns_of_numbers(self) -> list[Column]:
        roster, columns, unread, strangers = self.roster, [], [], []
        own = {column.position: column for column in roster.columns}
        is_wide = not roster.of(*SUBJECTS)
        for position in sorted({position for row in roster.rows for position in row.filled}):
            heading, column = roster.header.text(position), own.get(position)
            if column and column.field.kind == "name":
                continue
            subject, unit = self.names.in_heading(heading)
            if is_wide and subject:
                columns.append(Column(position, heading, FIELD[subject.key], unit, 0))
                self.named[columns[-1]] = subject
            elif position in roster.headed:
                columns.append(Column(position, heading, FIELD["value"], Unit(), 0))
            elif column and (column.field.key != "value" or not roster.of(*_NOUNS)):
                columns.append(column)
            else:
                unread.append(heading or f"number {position + 1}")
                has_numbers = any(number_values(row.cell(position)) for row in roster.rows)
                if is_wide and has_numbers and not (column or is_total_label(heading)):
                    strangers.append(name_and_unit(heading)[0])
        known = [subject.name for subject in self.names.subjects.values()]
        for name in (name for name in strangers if self.named or nearest(name, known)):
            with located(self.table.place(roster.header)):
                self.names.require(name, [*_NOUNS])
        if unread:
            sheet = quote(self.table.sheet)
            self.file.warn(f"sheet {sheet}: columns that are not read: {listed(unread)}.")
        return columns

    def _items(self, row: Row) -> Iterator[tuple[Subject, When, Measured | None]]:
        """Each subject of a row, with when it has which value."""
        roster, when = self.roster, self.times.when(row)
        is_closed = any(is_no(row.cell(c.position)) for c in roster.of(*STARTS)) or any(
            _PAUSE.search(row.text(c.position)) for c in roster.of("shift")
        )
        for column, cell, own in self._cells(row, when):
            named = self.named.get(column)
            for subject in [named] if named else self._subjects(row, column):
                if is_no(cell) or is_dash(cell) or (is_closed and (cell == "" or is_tick(cell))):
                    yield subject, own, _NONE
                elif is_tick(cell):
                    yield subject, own, None
                elif not is_missing(cell):
                    yield subject, own, self._measured(cell, column, subject)
                elif not (named and any(end for _, end in own.spans)):
                    raise InputError(
                        f"{quote(column.heading)} is empty. Fill it in. For none, write 0."
                    )

    def _cells(self, row: Row, when: When) -> Iterator[tuple[Column, Cell, When]]:
        """A row's cells of numbers, each with its time. Hours in place of a number are a tick."""
        roster = self.roster
        counts = [column for column in self.columns if column.position not in roster.headed]
        if not roster.headed:
            yield from ((column, row.cell(column.position), when) for column in counts)
            if not counts:
                yield Column(-1, "", FIELD["value"], Unit(), 0), "x", when
        # A 1 is a tick too, where the number stands elsewhere or no server is named.
        one_ticks = counts or not (roster.of(*SUBJECTS) or roster.is_of_arrivals)
        for column in (column for column in self.columns if column.position in roster.headed):
            cell, own = row.cell(column.position), roster.headed[column.position].merged(when)
            if is_missing(cell):
                continue
            hours = When() if number_values(cell) else self.times.labelled(cell)
            if re.search(r"\d ?\w* ?([-–—]|to) ?\d", as_text(cell)):
                hours = read_when(cell, self.times.reader, Unit())
            own = own._replace(spans=hours.spans or own.spans)
            if not (hours or is_tick(cell) or (one_ticks and number_values(cell).get(".") == 1)):
                yield column, cell, own
            elif counts:
                yield from ((count, row.cell(count.position), own) for count in counts)
            else:
                yield column, "x", own

    def _subjects(self, row: Row, column: Column) -> list[Subject]:
        """The servers or products that a row's number is for. With none named, it is for all."""
        roster = self.roster
        keys = [column.field.key] if column.field.key in _NOUNS else [*_NOUNS]
        names = [c for c in roster.of(*SUBJECTS) if row.cell(c.position) != ""]
        for name in names:
            if own := [key for key in keys if name.field.key in ("name", _NOUNS[key])]:
                return self.names.require(row.text(name.position), own)
        if names and is_missing(row.cell(column.position)):  # as in a list of servers and products
            return []
        if roster.of(*SUBJECTS) and not names:
            raise InputError("the row names no server or product. Fill it in, or remove the row.")
        key = keys[-1 if roster.is_of_arrivals else 0]
        subjects = self.names.all(key)
        is_counted = column.position >= 0 and column.position not in roster.headed
        if len(subjects) > 1 and (is_counted or key == "arrival_rate"):
            noun = _NOUNS[key]
            raise InputError(f'it is unclear which {noun} the row is for. Add a column "{noun}".')
        return subjects

    def _measured(self, cell: Cell, column: Column, subject: Subject) -> Measured:
        roster, place = self.roster, f"the cell under {quote(column.heading)}"
        titled = unit_in_title(
            [roster.title, as_text(roster.header.cells[roster.header.filled[0]])]
        )
        if subject.key == "arrival_rate":
            unit = column.unit if column.unit.time or titled.power >= 0 else titled
            rate = measure(self.times.reader, cell, FIELD["arrival_rate"], unit, place)
            # Under its own key, a rate is in the network's unit, as it is everywhere.
            is_key = column.rank == fields.KEY and not rate.unit.time
            return Measured(rate, Unit(power=-1)) if is_key else rate
        if column.position in roster.headed and re.search(r"(?i)\b(hours|hrs)\b", roster.title):
            raise InputError(
                f"{place} seems to count hours. Say which, as in 08:00-16:00, or count machines."
            )
        count = measure(self.times.reader, cell, fields.MACHINES, Unit(), place)
        if count % 1:
            raise InputError(f"{place} is {count:g}, and must be a whole number of machines.")
        return count

    def _mention_doubts(self, entries: list[Entry]) -> None:
        roster, sheet = self.roster, f"sheet {quote(self.table.sheet)}"
        once = [entry.stretch for entry in entries if not entry.stretch.cycle]
        times = [t for s in once for t in (s.start, s.end) if t and t.kind != "clock"]
        hours = {time.seconds(HOUR) / HOUR for time in times}
        like_a_clock = hours and (max(hours) <= 24 or hours <= set(range(100, 2500, 100)))
        if like_a_clock and not roster.of("repeat"):
            self.file.warn(
                f"{sheet}: its times count from time 0, and happen once. For every day, write them "
                'as in 08:00. To be sure, add a column "Repeat" that says once or daily.'
            )
        is_counted = any(entry.subject.key == "machines" and entry.value for entry in entries)
        is_said = re.search(f"(?i){fields.STAFF}|nurses|headcount", roster.title)
        if roster.headed and is_counted and not (is_said or roster.of("machines", "value")):
            self.file.warn(
                f"{sheet}: its numbers are read as the machines at work. If they are hours, say "
                "which, as in 08:00-16:00."
            )
