"""Finding the sheets that hold shifts, and the meaning of their headings."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from fluidq.errors import InputError
from fluidq.formats.tables import fields
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing, is_no, is_tick
from fluidq.formats.tables.clock import When, read_label
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column, possible_fields
from fluidq.formats.tables.numbers import number_values
from fluidq.network.names import name_key

_SHIFTS = re.compile(
    r"shift|roster|rota\b|calendar|staffing|opening|availab|^hours\b"
    r"|(work\w*|operating) ?(hours|times)",
    re.I,
)
_ARRIVALS = re.compile("arriv|admission|calls|surge|profile", re.I)
_OTHER_TIMES = re.compile(r"\bdown|breakdown|maint|holiday|absen|leave|outage|\blog\b|histor", re.I)

_BEFORE, _AFTER = "(shift|work|time|day|date|hour)?", "(time|date|day|hours?|week|at)?"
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
    fields.also(fields.SERVER, "role|team|staff(group|type)|pool"),
    fields.PRODUCT,
    Field("name", "name"),
    fields.also(
        fields.MACHINES,
        f"({fields.STAFF}|nurses|doctors|agents|people|headcount|crew)"
        "(count|on(shift|duty)|pershift|running|open|manned|staffed|available)?",
    ),
    fields.ARRIVALS[0],
    Field("value", "count", ("count|qty|quantity|number|units|available|capacity|rate",)),
)
FIELD = {field.key: field for field in _FIELDS}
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
    def headed(self) -> dict[int, When]:
        """The times that other headings name, by position."""
        positions = sorted(set(self.header.filled) - {column.position for column in self.columns})
        own = {p: when for p in positions if (when := _label(self.header.cells[p], self.labels))}
        # A row of days may stand above, with each over its first shift.
        for row in [row for row in self.grid.head if row.number < self.header.number][-1:]:
            days = {p: when for p in row.filled if (when := _label(row.cells[p], self.labels))}
            for p in (p for p in own if len(days) > 1 and min(days) <= p):
                own[p] = own[p].merged(days[max(left for left in days if left <= p)])
        return own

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
        whens = [*(_label(cell, self.labels) for cell in cells), *self.headed.values()]
        has_clock = any(when.weekdays or when.spans for when in whens)
        if self.is_named or not self.of(*SUBJECTS):
            return has_clock or bool(self.of(*STARTS) or (self.headed and self.is_named))
        names = [row.cell(self.of(*SUBJECTS)[0].position) for row in self.rows]
        is_of_machines = re.search("(?i)machine|resource|cent(er|re)s", self.grid.sheet)
        counts = ["value"] * bool(is_of_machines and not self.of("product"))
        has_values = bool(self.of("machines", "arrival_rate", *counts))
        if not has_clock:
            return has_values and bool(self.of("start")) and len(set(names)) < len(names)
        is_calendar = self.headed or (self.of("shift") and not self.of("value"))
        return has_values or bool(is_calendar and not self.of("product"))


def find_rosters(
    tables: list[Grid], chosen: Mapping[str, str], labels: dict[str, When]
) -> list[Roster]:
    """The sheets that may hold shifts. Only the names in them can settle it."""
    rosters = [
        Roster(table, header, [r for r in table.head if r.number > header.number], chosen, labels)
        for table in tables
        if (header := _header(table, chosen, labels))
    ]
    return [roster for roster in rosters if roster.may_hold_shifts()]


def is_named_as_shifts(table: Grid) -> bool:
    """Whether a sheet's name or title says that it holds shifts."""
    return bool(_SHIFTS.search(table.title)) and not re.search("(?i)rout", table.title)


def is_of_other_times(table: Grid) -> bool:
    """Whether a sheet lists the times at which nothing runs, or at which something once did."""
    return bool(_OTHER_TIMES.search(table.sheet))


def _label(cell: Cell, labels: dict[str, When]) -> When:
    with suppress(InputError):
        return labels.get(name_key(as_text(cell))) or read_label(cell)
    return When()


def _header(table: Grid, chosen: Mapping[str, str], labels: dict[str, When]) -> Row | None:
    """The first wide row that has a heading for times, or headings that are times."""
    widest = max((len(row.filled) for row in table.head), default=0)
    for row, below in pairwise(table.head):
        has_shifts_below = sum(isinstance(c, str) and bool(_label(c, labels)) for c in below.cells)
        if 2 * len(row.filled) > widest > 1 and has_shifts_below <= len(row.filled):
            cells = [row.cells[position] for position in row.filled]
            columns = (_column(0, cell, [], chosen) for cell in cells)
            if any(column and column.field.key in _TIMES for column in columns):
                return row
            has_numbers = any(number_values(cell) for cell in cells if isinstance(cell, str))
            if sum(bool(_label(cell, labels)) for cell in cells) > 1 and not has_numbers:
                return row
    return None


def _column(
    position: int, heading: Cell, cells: list[Cell], chosen: Mapping[str, str]
) -> Column | None:
    """A heading's field. The cells decide for "Hours", "Staff" and "Period"."""
    if not isinstance(heading, str) or re.search(r"(?i)(shift|day|week)\W*\d", heading):
        return None
    if not (offers := possible_fields(heading, _FIELDS, chosen)):
        return None
    rank, field, unit = min(offers, key=lambda m: (min(m.rank, 0), _FIELDS.index(m.field)))
    texts = {as_text(cell) for cell in cells if not (is_missing(cell) or is_no(cell))}
    are_words = all(re.match(r"[^\W\d]", text) and not is_tick(text) for text in texts)
    if field.key == "length" and any(re.search(r"\d.*([-–—]|to).*\d", text) for text in texts):
        field = FIELD["time"]
    elif field.key == "machines" and texts and are_words:
        field = FIELD["server"]
    elif name_key(heading) == "period" and len(texts) == 1:
        is_length = re.fullmatch(r"(?i)[\d.,]+ ?[a-z]*|daily|weekly", min(texts))
        field = FIELD["repeat"] if is_length else field
    return Column(position, heading, field, unit, rank)
