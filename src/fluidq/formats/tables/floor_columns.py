"""Finding the columns that describe a shop floor, and doubting those that may mean something else.

They are chosen from what the routes leave unread, so they change how no other column is read.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from fluidq.errors import InputError
from fluidq.formats.tables.alternatives import time_column
from fluidq.formats.tables.cells import as_text, is_missing
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.fields import CHOSEN, FLOOR_FIELDS, KEY, Field
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import Column, find_header, possible_fields
from fluidq.formats.tables.layout import is_units_row, tidy_rows
from fluidq.formats.tables.numbers import number_values
from fluidq.formats.tables.sheets import SHEETS, Sheet
from fluidq.formats.tables.units import name_and_unit, words
from fluidq.network.floor import ServerDetails
from fluidq.network.names import name_key
from fluidq.support.messages import quote

FLOOR_FIELD = {field.key: field for field in FLOOR_FIELDS}
_KEYS_OF_SHEETS = {
    "server": (*ServerDetails.model_fields, "setup_time", "batch_size", "min_batch_size"),
    "product": ("priority", "priority_rank", "lead_time", "patience"),
}
# As in "Priority (1 = highest)"
_FIRST_IS = re.compile(
    r"\b[01] ?(?:=|is|:|-)? ?(?:the )?(?:(high|top|most|first|urgent)|low|least)"
)


def floor_sheets(routes: Columns, tables: list[Grid], chosen: Mapping[str, str]) -> list[Sheet]:
    """The lists of servers or products that hold nothing but their floor, such as failures."""
    sheets = []
    for table in tables:
        for name in (kind[0] for kind in SHEETS if kind[0].key in routes):
            header = find_header(table, (name, *_fields_of(name.key)), chosen)
            if name.key not in header.columns or len(header.columns) < 2:
                continue
            with suppress(InputError):  # It is then among the sheets that are not read.
                own = Columns(routes.file, header)
                own.columns = {name.key: header.columns[name.key]}
                tidy_rows(own)
                # One that repeats its names is a log.
                if len(set(map(name_key, own.texts(name.key, required=True)))) == len(own.rows):
                    sheets.append(Sheet(own, (name,)))
                    break
    return sheets


def claim_floor_columns(
    routes: Columns, sheets: list[Sheet], products: list[str], chosen: Mapping[str, str]
) -> None:
    """Set each table's `floor`. `products` names the product of each row of the routes."""
    for table, own in (routes, FLOOR_FIELDS), *((s.table, _fields_of(s.key)) for s in sheets):
        offered: dict[str, Column] = {}
        for column in sorted(_offers(table, own, chosen), key=lambda c: (not is_sure(c), c.rank)):
            if all(column.field.group != other.field.group for other in offered.values()):
                offered[column.field.key] = column
        doubts = _Doubts(routes, table, offered, products)
        for key, column in offered.items():
            lot_size = table.columns.get("lot_size")
            is_lot_size = lot_size is not None and lot_size.position == column.position
            if column.rank != CHOSEN and (doubt := doubts.about(column)):
                table.file.warn(f"{quote(column.heading)} is not read as {key}: {doubt}")
            else:
                table.floor[key] = column
                if is_lot_size:
                    del table.columns["lot_size"]
                    for rival in [c for c in table.header.rivals if c.field.key == "lot_size"][:1]:
                        table.columns["lot_size"] = rival
            table.explained.add(column.position)


def is_sure(column: Column) -> bool:
    """Whether the user chose a column, or headed it with its key to the letter."""
    return column.rank == CHOSEN or name_and_unit(column.heading)[0] == column.field.key


def _fields_of(key: str) -> tuple[Field, ...]:
    return tuple(field for field in FLOOR_FIELDS if field.key in _KEYS_OF_SHEETS[key])


def _offers(table: Columns, own: tuple[Field, ...], chosen: Mapping[str, str]) -> Iterator[Column]:
    headings = table.unread()
    if (column := table.columns.get("lot_size")) and column.rank != CHOSEN:
        headings[column.position] = column.heading
    below = [row for row in table.grid.head if row.number > table.header.row.number][:1]
    offers = []
    for position in table.header.row.filled:
        heading = table.header.row.text(position)
        found = possible_fields(heading, own, chosen)[:1]
        if not found or (position not in headings and found[0].rank != CHOSEN):
            continue
        rank, field, unit = found[0]
        for row in filter(is_units_row, below):
            stated = field.fitted(name_and_unit(f"x ({row.text(position)})")[1])
            unit = stated if stated and not unit.time else unit
        offers.append(Column(position, heading, field, unit, rank))
    has_times = any(column.field.key == "setup_time" for column in offers)
    for column in offers:
        key = column.field.key
        if column.rank == CHOSEN:
            pass
        elif (
            key == "setup" and column.rank == KEY and not has_times and _has_numbers(table, column)
        ):
            key = "setup_time"
        elif key == "priority" and (said := _FIRST_IS.search(column.heading.lower())) and said[1]:
            key = "priority_rank"
        if chosen.get(key) != "":
            yield column._replace(field=FLOOR_FIELD[key])


def _cells(table: Columns, column: Column) -> list[str]:
    cells = (as_text(row.shown(column.position)) for row in table.rows)
    return ["" if is_missing(cell) else cell for cell in cells]


def _has_numbers(table: Columns, column: Column) -> bool:
    return all(re.match(r"[-+.,]?\d", cell) for cell in _cells(table, column) if cell)


class _Doubts:
    """Why a heading may not mean what its key does, and how to say that it does."""

    def __init__(
        self, routes: Columns, table: Columns, offered: dict[str, Column], products: list[str]
    ) -> None:
        self.routes, self.table, self.offered, self.products = routes, table, offered, products
        self.time = time_column(routes)

    def about(self, column: Column) -> str | None:
        key = column.field.key
        give = f"give --column {key}={quote(column.heading)}"
        if key in ("batch_size", "min_batch_size") and self._may_be_a_lot():
            return (
                "it may count the pieces in a lot. If a machine serves so many jobs together, in "
                f"one service time, {give}."
            )
        if is_sure(column):
            return None
        if key == "setup_time" and self._may_be_for_a_lot(column):
            return (
                "it may be a time for each lot, which no load here includes. If a machine needs it "
                f"whenever it turns to a job of this step from another, {give}."
            )
        if key == "lead_time" and column.rank == KEY and self._may_be_a_steps(column):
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
        return {u.item for key in keys if key in self.routes for u in self.routes.units(key)}

    def _by_product(self, column: Column) -> list[list[str]]:
        """The cells of each route of several rows, if the column stands beside the routes."""
        cells: dict[str, list[str]] = {}
        if self.table is self.routes:
            for product, cell in zip(self.products, _cells(self.table, column), strict=True):
                cells.setdefault(product, []).append(cell)
        return [own for own in cells.values() if len(own) > 1]

    def _is_by_the_piece(self) -> bool:
        keys = self.routes.columns.keys() & {"base_quantity", "service_rate"}
        named = {"piece", "unit"}.intersection(words(self.time.heading if self.time else ""))
        return bool(keys or named) or "piece" in self._items("service_time")

    def _may_be_a_lot(self) -> bool:
        if not (size := self.offered.get("batch_size")):
            return not is_sure(self.offered["min_batch_size"])
        lot_size = self.routes.columns.get("lot_size")
        is_converted = lot_size and lot_size.heading != size.heading
        in_lots = "lot" in self._items("arrival_rate", "interarrival_time", "initial")
        if size.rank == CHOSEN or (is_sure(size) and self.time and self.time.rank <= KEY):
            return not in_lots and "piece" in self._items("service_time") and size.rank != CHOSEN
        if (
            self._is_by_the_piece()
            or (is_converted and "lot" in self._items("service_time"))
            or (in_lots and (lot_size or size.unit.item == "piece"))
            or (size.unit.item == "lot" and not in_lots)
        ):
            return True
        # A lot keeps its size all along its route, and an oven is one stop.
        routes = self._by_product(size)
        if routes and all(len(set(own)) == 1 and number_values(own[0]) for own in routes):
            return True
        is_usual = size.rank == KEY and not is_sure(size)
        return is_usual and self.table is self.routes and "min_batch_size" not in self.offered

    def _may_be_for_a_lot(self, column: Column) -> bool:
        if "setup" in self.offered or not re.search(r"(?i)set.?up", column.heading):
            return False
        if self._items("service_time") <= {"lot", "job"} and "lot_size" not in self.routes:
            return "service_time" not in self.routes  # The jobs are the lots.
        has_lots = "lot_size" in self.routes or column.unit.item or self._is_by_the_piece()
        # "Setup" and "Setup Hrs" are how ERP systems head a lot's time.
        return bool(has_lots) or column.rank != KEY or "time" not in column.heading.lower()

    def _may_be_a_steps(self, column: Column) -> bool:
        return any(any(own[1:]) for own in self._by_product(column))
