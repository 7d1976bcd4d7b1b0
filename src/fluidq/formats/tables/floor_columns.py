"""Finding the columns that describe a shop floor, and doubting those that may mean something else.

They are chosen from what the routes leave unread, so they change how no other column is read.
"""

import re
from collections.abc import Iterator, Mapping

from fluidq.formats.tables.cells import as_text, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import CHOSEN, FLOOR_FIELD, FLOOR_FIELDS, KEY, Field
from fluidq.formats.tables.header import Column, possible_fields
from fluidq.formats.tables.layout import is_units_row
from fluidq.formats.tables.numbers import is_number
from fluidq.formats.tables.route_table import RouteTable
from fluidq.formats.tables.sheets import floor_fields_of
from fluidq.formats.tables.units import name_and_unit, words
from fluidq.formats.tables.unread import column_flag
from fluidq.support.messages import quote

# As in "Priority (1 = highest)"
_FIRST_IS = re.compile(
    r"\b[01] ?(?:=|is|:|-)? ?(?:the )?(?:(?P<urgent>high|top|most|first|urgent)|low|least)"
)


def claim_floor_columns(routes: RouteTable, chosen: Mapping[str, str]) -> None:
    """Set the `floor` of each of the tables."""
    _claim(routes, routes.table, FLOOR_FIELDS, chosen)
    for sheet in routes.sheets:
        _claim(routes, sheet.table, floor_fields_of(sheet.key), chosen)


def _claim(
    routes: RouteTable, table: Columns, fields: tuple[Field, ...], chosen: Mapping[str, str]
) -> None:
    best: dict[str, Column] = {}
    for column in sorted(
        _candidates(table, fields, chosen), key=lambda c: (not _is_sure(c), c.rank)
    ):
        best.setdefault(column.field.group, column)
    ambiguities = _Ambiguities(routes, table, best)
    for column in best.values():
        key = column.field.key
        table.explained.add(column.position)
        if column.rank != CHOSEN and (doubt := ambiguities.about(column)):
            table.file.warn(f"{quote(column.heading)} is not read as {key}: {doubt}")
            continue
        table.floor[key] = column
        # "Batch size" was taken for the size of a lot, which another column may now give.
        if "lot_size" in table and table.columns["lot_size"].position == column.position:
            del table.columns["lot_size"]
            if rivals := [rival for rival in table.header.rivals if rival.field.key == "lot_size"]:
                table.columns["lot_size"] = rivals[0]


def _is_sure(column: Column) -> bool:
    """Whether the user chose a column, or headed it with its key to the letter."""
    return column.rank == CHOSEN or name_and_unit(column.heading)[0] == column.field.key


def _candidates(
    table: Columns, fields: tuple[Field, ...], chosen: Mapping[str, str]
) -> Iterator[Column]:
    header = table.header.row
    available = set(table.unread())
    if (lot_size := table.columns.get("lot_size")) and lot_size.rank != CHOSEN:
        available.add(lot_size.position)
    below = table.grid.head_below(header)
    columns = []
    for position in header.filled:
        found = possible_fields(header.text(position), fields, chosen)
        if not found or (position not in available and found[0].rank != CHOSEN):
            continue
        rank, field, unit = found[0]
        if not unit.time and below and is_units_row(below[0]):
            unit = field.fitted(name_and_unit(f"x ({below[0].text(position)})")[1]) or unit
        columns.append(Column(position, header.text(position), field, unit, rank))
    has_setup_times = any(column.field.key == "setup_time" for column in columns)
    for column in columns:
        key = column.field.key
        first_is = _FIRST_IS.search(column.heading.lower())
        is_bare_setup = key == "setup" and column.rank == KEY
        if is_bare_setup and not has_setup_times and _has_numbers(table, column):
            key = "setup_time"
        elif key == "priority" and column.rank != CHOSEN and first_is and first_is["urgent"]:
            key = "priority_rank"
        if chosen.get(key) != "":
            yield column._replace(field=FLOOR_FIELD[key])


def _cells(table: Columns, column: Column) -> list[str]:
    cells = (as_text(row.shown(column.position)) for row in table.rows)
    return ["" if is_missing(cell) else cell for cell in cells]


def _has_numbers(table: Columns, column: Column) -> bool:
    return all(re.match(r"[-+.,]?\d", cell) for cell in _cells(table, column) if cell)


class _Ambiguities:
    """Why a heading may not mean what its key does, and how to say that it does."""

    def __init__(self, routes: RouteTable, table: Columns, offered: dict[str, Column]) -> None:
        self.routes = routes.table
        self.products = routes.names["product"]
        self.time = routes.table.time_column
        self.table = table
        self.offered = offered

    def about(self, column: Column) -> str | None:
        key = column.field.key
        give = f"give {column_flag(key, column.heading)}"
        if key in ("batch_size", "min_batch_size") and self._may_be_a_lot():
            return (
                "it may count the pieces in a lot. If a machine serves so many jobs together, in "
                f"one service time, {give}."
            )
        if _is_sure(column):
            return None
        if key == "setup_time" and self._may_be_for_a_lot(column):
            return (
                "it may be a time for each lot, which no load here includes. If a machine needs it "
                f"whenever it turns to a job of this step from another, {give}."
            )
        if key == "lead_time" and column.rank == KEY and self._is_on_later_steps(column):
            return f"it may be each step's. If a job is due so long after it arrives, {give}."
        is_told = _FIRST_IS.search(column.heading.lower())
        if key == "priority" and not is_told and _has_numbers(self.table, column):
            return (
                "its numbers could run either way. If 1 is the most urgent, give --column "
                f"priority_rank={quote(column.heading)}. If the highest is, {give}."
            )
        return None

    def _items(self, *keys: str) -> set[str]:
        """What some columns of the routes count."""
        return {u.item for key in keys for u in self.routes.units(key)}

    def _by_product(self, column: Column) -> list[list[str]]:
        """The cells of each route of several rows, if the column stands beside the routes."""
        cells: dict[str, list[str]] = {}
        if self.table is self.routes:
            for product, cell in zip(self.products, _cells(self.table, column), strict=True):
                cells.setdefault(product, []).append(cell)
        return [route for route in cells.values() if len(route) > 1]

    def _is_by_the_piece(self) -> bool:
        keys = self.routes.columns.keys() & {"base_quantity", "service_rate"}
        named = {"piece", "unit"}.intersection(words(self.time.heading if self.time else ""))
        return bool(keys or named) or "piece" in self._items("service_time")

    def _may_be_a_lot(self) -> bool:
        """Whether the batch size may count the pieces that travel together."""
        if not (size := self.offered.get("batch_size")):
            return not _is_sure(self.offered["min_batch_size"])
        lot_size = self.routes.columns.get("lot_size")
        is_converted = lot_size and lot_size.heading != size.heading
        in_lots = "lot" in self._items("arrival_rate", "interarrival_time", "initial")
        if size.rank == CHOSEN:
            return False
        if _is_sure(size) and self.time and self.time.rank <= KEY:
            return not in_lots and "piece" in self._items("service_time")
        if (
            self._is_by_the_piece()
            or (is_converted and "lot" in self._items("service_time"))
            or (in_lots and (lot_size or size.unit.item == "piece"))
            or (size.unit.item == "lot" and not in_lots)
        ):
            return True
        # A lot keeps its size all along its route, and an oven is one stop.
        routes = self._by_product(size)
        if routes and all(len(set(route)) == 1 and is_number(route[0]) for route in routes):
            return True
        says_batch_size = size.rank == KEY and not _is_sure(size)
        return (
            says_batch_size and self.table is self.routes and "min_batch_size" not in self.offered
        )

    def _may_be_for_a_lot(self, column: Column) -> bool:
        if "setup" in self.offered or not re.search(r"(?i)set.?up", column.heading):
            return False
        if self._items("service_time") <= {"lot", "job"} and "lot_size" not in self.routes:
            return "service_time" not in self.routes  # The jobs are the lots.
        has_lots = "lot_size" in self.routes or column.unit.item or self._is_by_the_piece()
        # "Setup" and "Setup Hrs" are how ERP systems head a lot's time.
        return bool(has_lots) or column.rank != KEY or "time" not in column.heading.lower()

    def _is_on_later_steps(self, column: Column) -> bool:
        return any(any(route[1:]) for route in self._by_product(column))
