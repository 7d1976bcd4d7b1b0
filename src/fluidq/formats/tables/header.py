"""Finding a table's header, and deciding which of its headings holds what."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.tables.cells import Cell, Row, as_text, is_missing, is_unlimited
from fluidq.formats.tables.fields import (
    CHOSEN,
    FLOOR_FIELDS,
    Field,
    Match,
    matches,
    operation_number,
)
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.numbers import is_number
from fluidq.formats.tables.units import Unit, is_unit_word, parse_unit, words
from fluidq.network.names import name_key
from fluidq.support.messages import quote

# A cell that starts with a number, other than a unit such as "1/h"
STARTS_WITH_NUMBER = re.compile(r"\W*\d(?!/[a-z])")


class Column(NamedTuple):
    """A column, and the field that it is read as. The lower the `rank`, the surer its heading."""

    position: int
    heading: str
    field: Field
    unit: Unit = Unit()
    rank: int = 0

    @property
    def is_last_resort(self) -> bool:
        """Whether its heading is the vaguest that its field has."""
        return self.rank == len(self.field.headings) - 1


class Header(NamedTuple):
    """A grid's headings, with the columns that are read by key, and those that lost to them."""

    grid: Grid
    row: Row
    columns: dict[str, Column]
    rivals: list[Column]

    @property
    def groups(self) -> set[str]:
        """What the table says, whichever fields it says it with."""
        return {column.field.group for column in self.columns.values()}

    def error(self, message: str) -> InputError:
        return self.grid.error(self.row, message)


def find_header(grid: Grid, fields: tuple[Field, ...], chosen: Mapping[str, str]) -> Header:
    """The row, or the two rows, that name the most fields. `chosen` gives headings by key."""

    def merit(header: Header) -> tuple[int, bool, int, int]:
        columns = header.columns.values()
        with_units = sum(column.unit != Unit() for column in columns)
        return len(columns), len(header.row.filled) > 1, with_units, -sum(c.rank for c in columns)

    rows = [*grid.head, *_joined_rows(grid, fields)]
    headers = (_assign(grid, row, fields, chosen) for row in rows)
    return max(headers, key=merit, default=Header(grid, Row(1, []), {}, []))


def possible_fields(
    heading: str, fields: tuple[Field, ...], chosen: Mapping[str, str]
) -> list[Match]:
    """The fields that the user gave a heading to, or else those that it may stand for."""
    found = _chosen(heading, fields, chosen)
    if not found and not (chosen and _chosen(heading, FLOOR_FIELDS, chosen)):
        found = list(matches(heading, fields))
    return [match for match in found if chosen.get(match.field.key) != ""]


def _joined_rows(grid: Grid, fields: tuple[Field, ...]) -> Iterator[Row]:
    """Each pair of rows that may be one header, such as headings over their units."""
    for top, bottom in pairwise(grid.head):
        if any(map(STARTS_WITH_NUMBER.match, bottom.texts)):
            continue
        under = matches(bottom.text(top.filled[0]), fields)
        if len(top.filled) == 1 and any(match.field.kind == "name" for match in under):
            continue  # a title, such as "Routing" above "Op"
        headings: list[Cell] = []
        for column in range(max(len(top.cells), len(bottom.cells))):
            upper, lower = as_text(top.shown(column)), bottom.text(column)
            if not (upper and lower.strip("-–—=")):
                headings.append(upper or lower)
                continue
            joined = f"{upper} {lower}" if lower[0] in "([" else f"{upper} ({lower})"
            ways = [joined, f"{lower} {upper}"]
            if parse_unit(words(lower)) is None:  # "min" under "Setup" is no service time
                ways.append(lower)
            headings.append(next((way for way in ways if matches(way, fields)), joined))
        yield Row(bottom.number, headings)


def _assign(grid: Grid, row: Row, fields: tuple[Field, ...], chosen: Mapping[str, str]) -> Header:
    """Give each field the best of the columns that may hold it."""
    candidates = []
    for position in row.filled:
        if isinstance(heading := row.cells[position], str):
            for rank, field, unit in possible_fields(heading, fields, chosen):
                candidates.append(Column(position, heading, field, unit, rank))
    candidates = [column for column in candidates if _cells_agree(column, grid, row)]
    # "Machines" above names lists a step's servers, unless another column names them.
    if not any(column.field.key == "server" for column in candidates):
        lists = {column.position for column in candidates if column.field.key == "servers"}
        candidates = [c for c in candidates if c.field.key == "servers" or c.position not in lists]
    edge = _second_table_start(row, candidates)
    header = Header(grid, row, {}, [])
    taken = set()
    # After the headings that leave no doubt, fields choose in the order of their list.
    for column in sorted(candidates, key=lambda c: (min(c.rank, 0), fields.index(c.field), c.rank)):
        if column.position >= edge or column.position in taken:
            continue
        if column.field.group in header.groups:
            header.rivals.append(column)
        else:
            header.columns["server" if column.field.key == "servers" else column.field.key] = column
            taken.add(column.position)
    return header._replace(rivals=[rival for rival in header.rivals if rival.position not in taken])


def _chosen(heading: str, fields: tuple[Field, ...], chosen: Mapping[str, str]) -> list[Match]:
    """The fields that the user gave this heading to, perhaps with a unit in brackets after it."""
    found = []
    for field in fields:
        wanted = chosen.get(field.key, "")
        name, _, added_unit = wanted.rpartition("(")
        if not wanted or name_key(heading) not in (name_key(wanted), name_key(name)):
            continue
        if field.kind == "name":
            unit: Unit | None = Unit()
        elif name_key(heading) == name_key(wanted):
            unit = _unit_among_words(heading, field)
        else:
            unit = parse_unit(words(added_unit))
        if (unit := field.fitted(unit)) is None:
            others = [f.key for f in fields if f.group == field.group and f != field]
            advice = f"Read the column as {' or '.join(others)}, or put" if others else "Put"
            raise InputError(
                f"the unit of {quote(wanted)} is not one that {field.key} can have. {advice} its "
                "unit in brackets after the heading, as in (min) or (per hour)."
            )
        found.append(Match(CHOSEN, field, unit))
    return found


def _unit_among_words(heading: str, field: Field) -> Unit:
    """The unit in a heading whose other words are unknown. Each of those parts it as "(" does."""
    phrase = [word if is_unit_word(word) else "(" for word in words(heading)]
    if field.key in ("min_batch_size", "minimum_run"):  # "min" is the minimum
        phrase = [word for word in phrase if word != "min"]
    return parse_unit(tuple(phrase)) or Unit()


def _cells_agree(column: Column, grid: Grid, header: Row) -> bool:
    """Whether the cells bear out a heading that can mean two things."""
    field, rank = column.field, column.rank
    rows = grid.head_below(header)
    cells = [row.cell(column.position) for row in rows]
    if field.key == "servers" and rank != CHOSEN:
        return not all(is_missing(cell) or is_unlimited(cell) or is_number(cell) for cell in cells)
    if rank in field.if_unit_beside:
        if not (rows and re.search(r"(?i)\b(unit|un|uom)\b", header.text(column.position + 1))):
            return False
        unit = parse_unit(words(rows[0].text(column.position + 1)))
        return bool(unit and unit.time)
    if rank in field.if_numbered:
        texts = [as_text(cell) for cell in cells if cell != "" and not is_unlimited(cell)]
        return 2 * sum(operation_number(text) is not None for text in texts) >= len(texts)
    return True


def _second_table_start(row: Row, columns: list[Column]) -> int:
    """Where a second table begins: past an empty heading, a name's column comes again."""
    names = [column for column in columns if column.field.key in ("product", "server")]
    if names:
        for gap in range(names[0].position, names[-1].position):
            on_the_left = {column.field for column in names if column.position < gap}
            if row.cells[gap] == "" and on_the_left == {column.field for column in names}:
                return gap
    return len(row.cells)
