"""Finding the sheets that hold shifts, and the meaning of their headings."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing, is_no, is_tick
from fluidq.formats.tables.clock import When, read_label
from fluidq.formats.tables.fields import ARRIVAL_RATE, MACHINES, PRODUCT, SERVER, STAFF, Field, also
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column, possible_fields
from fluidq.formats.tables.numbers import is_number
from fluidq.network.names import name_key

_SHIFTS = re.compile(
    r"shift|roster|rota\b|calendar|staffing|opening|availab|^hours\b"
    r"|(work\w*|operating) ?(hours|times)",
    re.I,
)
_ARRIVALS = re.compile("arriv|admission|calls|surge|profile", re.I)
_OTHER_TIMES = re.compile(r"\bdown|breakdown|maint|holiday|absen|leave|outage|\blog\b|histor", re.I)

# The words around "start" or "end", as in "Shift start time"
_BEFORE = "(shift|work|time|day|date|hour)?"
_AFTER = "(time|date|day|hours?|week|at)?"
_FIELDS = (
    Field("start", "name", (f"{_BEFORE}(from|start(s|ing)?|begins?|opens?|opening){_AFTER}",)),
    Field(
        "end",
        "name",
        (f"{_BEFORE}(to|end(s|ing)?|until|till|finish|closes?|closing|stop){_AFTER}",),
    ),
    Field("repeat", "name", ("repeats?(every|after)?|every|(cycle|period)length",)),
    Field("length", "name", ("duration|(shift)?length|hours(pershift|perday)?",)),
    Field(
        "days", "name", ("(week|work|working)?days?|day(no|name)|days?of(the)?week|date|week(no)?",)
    ),
    Field(
        "time",
        "name",
        (
            "(work|working|opening|operating|shift)(hours|times?)|time(slot|ofday|window)"
            "|hour(of(the)?day)?|slot|interval|when",
        ),
    ),
    Field("shift", "name", ("(work)?shift(name|no|code|id|type|pattern)|period|calendar",)),
    also(SERVER, "role|team|staff(group|type)|pool"),
    PRODUCT,
    Field("name", "name"),
    also(
        MACHINES,
        f"({STAFF}|nurses|doctors|agents|people|headcount|crew)"
        "(count|on(shift|duty)|pershift|running|open|manned|staffed|available)?",
    ),
    ARRIVAL_RATE,
    Field("value", "count", ("count|qty|quantity|number|units|available|capacity|rate",)),
)
ROSTER_FIELD = {field.key: field for field in _FIELDS}
# The keys of the columns that say whom a row is for, and when it starts
SUBJECTS = ("server", "product", "name")
STARTS = ("start", "days", "time")
_TIMES = (*STARTS, "end", "length", "shift")


@dataclass
class Roster:
    """A sheet with days or times in its rows, or in its headings.

    Attributes:
        labels: The hours of named shifts, such as "early", which all sheets share.
        defines: The labels that this sheet gives hours to.
    """

    grid: Grid
    header: Row
    rows: list[Row]
    chosen: Mapping[str, str]
    labels: dict[str, When]
    defines: set[str] = field(default_factory=set)

    @cached_property
    def columns(self) -> list[Column]:
        """The columns whose headings name a field."""
        found = (
            _column(p, self.header.cells[p], [row.cell(p) for row in self.rows], self.chosen)
            for p in self.header.filled
        )
        # Beside "Weekend", "Weekday" is a set of days.
        is_set = any(name_key(as_text(cell)).startswith("weekend") for cell in self.header.cells)
        return [
            c for c in found if c and not (is_set and name_key(c.heading).startswith("weekday"))
        ]

    @cached_property
    def time_headings(self) -> dict[int, When]:
        """The times that other headings name, by position."""
        positions = sorted(set(self.header.filled) - {column.position for column in self.columns})
        times = self._labels_in(self.header, positions)
        # A row of days may stand above, with each over its first shift.
        above = self.grid.above(self.header)
        days = self._labels_in(above[-1], above[-1].filled) if above else {}
        for position in times:
            if len(days) > 1 and (before := [day for day in days if day <= position]):
                times[position] = times[position].merged(days[max(before)])
        return times

    def _labels_in(self, row: Row, positions: list[int]) -> dict[int, When]:
        labels = {position: _label(row.cells[position], self.labels) for position in positions}
        return {position: when for position, when in labels.items() if when}

    @cached_property
    def title(self) -> str:
        return " ".join(self.grid.titles_above(self.header))

    @property
    def is_of_arrivals(self) -> bool:
        return bool(_ARRIVALS.search(self.title))

    @property
    def is_named(self) -> bool:
        """Whether its name or title says what it holds."""
        return bool(_SHIFTS.search(self.title)) or self.is_of_arrivals

    def of(self, *keys: str) -> list[Column]:
        """The columns of some fields, from left to right."""
        return [column for column in self.columns if column.field.key in keys]

    def may_hold_shifts(self) -> bool:
        """A list of orders or of machines may well have dates, and so may a production schedule."""
        cells = [row.cell(column.position) for row in self.rows for column in self.of(*_TIMES)]
        whens = [*(_label(cell, self.labels) for cell in cells), *self.time_headings.values()]
        has_clock = any(when.weekdays or when.spans for when in whens)
        if self.is_named or not self.of(*SUBJECTS):
            return has_clock or bool(self.of(*STARTS) or (self.time_headings and self.is_named))
        names = [row.cell(self.of(*SUBJECTS)[0].position) for row in self.rows]
        is_of_machines = re.search("(?i)machine|resource|cent(er|re)s", self.grid.sheet)
        counts_machines = is_of_machines and self.of("value") and not self.of("product")
        has_values = bool(self.of("machines", "arrival_rate") or counts_machines)
        if not has_clock:
            return has_values and bool(self.of("start")) and len(set(names)) < len(names)
        is_calendar = self.time_headings or (self.of("shift") and not self.of("value"))
        return has_values or bool(is_calendar and not self.of("product"))


def find_rosters(
    grids: list[Grid], chosen: Mapping[str, str], labels: dict[str, When]
) -> list[Roster]:
    """The sheets that may hold shifts. Only the names in them can settle it."""
    headers = {grid: _header(grid, chosen, labels) for grid in grids}
    rosters = [
        Roster(g, row, g.head_below(row), chosen, labels) for g, row in headers.items() if row
    ]
    return [roster for roster in rosters if roster.may_hold_shifts()]


def is_named_as_shifts(grid: Grid) -> bool:
    """Whether a sheet's name or title says that it holds shifts."""
    return bool(_SHIFTS.search(grid.title)) and not re.search("(?i)rout", grid.title)


def is_of_other_times(grid: Grid) -> bool:
    """Whether a sheet lists the times at which nothing runs, or at which something once did."""
    return bool(_OTHER_TIMES.search(grid.sheet))


def _label(cell: Cell, labels: dict[str, When]) -> When:
    with suppress(InputError):
        return labels.get(name_key(as_text(cell))) or read_label(cell)
    return When()


def _header(grid: Grid, chosen: Mapping[str, str], labels: dict[str, When]) -> Row | None:
    """The first wide row that has a heading for times, or headings that are times."""
    widest = max((len(row.filled) for row in grid.head), default=0)
    for row, below in pairwise(grid.head):
        times_below = sum(isinstance(c, str) and bool(_label(c, labels)) for c in below.cells)
        if 2 * len(row.filled) > widest > 1 and times_below <= len(row.filled):
            cells = [row.cells[position] for position in row.filled]
            columns = (_column(0, cell, [], chosen) for cell in cells)
            if any(column and column.field.key in _TIMES for column in columns):
                return row
            has_numbers = any(is_number(cell) for cell in cells if isinstance(cell, str))
            if sum(bool(_label(cell, labels)) for cell in cells) > 1 and not has_numbers:
                return row
    return None


def _column(
    position: int, heading: Cell, cells: list[Cell], chosen: Mapping[str, str]
) -> Column | None:
    """A heading's field. The cells decide for "Hours", "Staff" and "Period"."""
    if not isinstance(heading, str) or re.search(r"(?i)(shift|day|week)\W*\d", heading):
        return None
    if not (found := possible_fields(heading, _FIELDS, chosen)):
        return None
    rank, field, unit = min(found, key=lambda m: (min(m.rank, 0), _FIELDS.index(m.field)))
    texts = {as_text(cell) for cell in cells if not (is_missing(cell) or is_no(cell))}
    are_words = all(re.match(r"[^\W\d]", text) and not is_tick(text) for text in texts)
    if field.key == "length" and any(re.search(r"\d.*([-–—]|to).*\d", text) for text in texts):
        field = ROSTER_FIELD["time"]
    elif field.key == "machines" and texts and are_words:
        field = ROSTER_FIELD["server"]
    elif name_key(heading) == "period" and len(texts) == 1:
        is_length = re.fullmatch(r"(?i)[\d.,]+ ?[a-z]*|daily|weekly", min(texts))
        field = ROSTER_FIELD["repeat"] if is_length else field
    return Column(position, heading, field, unit, rank)
