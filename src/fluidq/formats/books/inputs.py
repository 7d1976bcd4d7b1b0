"""Everything that a schedule is made from, read from wherever the user keeps it."""

import os
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.books.catalogue import Catalogue
from fluidq.formats.books.downtime import Stop, downtime_tables, read_downtime
from fluidq.formats.books.fields import ORDER_FIELDS, holds_downtime, holds_orders
from fluidq.formats.books.moments import Moment, read_duration, read_start, unit_seconds
from fluidq.formats.books.orders import OrderRow, Visit, initial_orders, read_orders
from fluidq.formats.books.previous import EarlierOrder, read_previous
from fluidq.formats.books.sources import TableSource, grids_of, sheets_of
from fluidq.formats.networks import load_network
from fluidq.formats.tables.fields import FLOOR_FIELDS, ROUTE_FIELDS
from fluidq.formats.tables.grid import Grid
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.network.names import key_suggestion, name_key
from fluidq.support.arguments import require_whole
from fluidq.support.messages import quote

_ORDER_KEYS = [field.key for field in ORDER_FIELDS]
_ROUTE_KEYS = [field.key for field in ROUTE_FIELDS + FLOOR_FIELDS]
# An order takes a few hundred bytes before its operations are counted.
_MOST_INITIAL_JOBS = 2_000_000


class BookInputs(NamedTuple):
    """`earlier` has the orders of the previous schedule, but for those that are `dropped`."""

    network: Network
    orders: list[OrderRow]
    start: Moment
    freeze: float
    stops: list[Stop]
    earlier: dict[str, EarlierOrder]
    dropped: list[str]
    dropped_visits: list[Visit]


def read_inputs(
    source: Network | FilePath,
    orders: "TableSource | None",
    *,
    start: object,
    down: object,
    previous: "TableSource | None",
    freeze: object,
    copies: int,
    columns: Mapping[str, str],
) -> BookInputs:
    """The arguments are those of `fluidq.schedule`."""
    if not isinstance(source, Network | str | os.PathLike):
        raise InputError("network must be a Network, or the path of its file.")
    if previous is None and freeze is not None:
        raise InputError("--freeze keeps the start of an earlier schedule. Give --previous too.")
    if previous is not None and start is None:
        raise InputError("--previous needs --start: the time from which to plan anew.")
    sheets = [] if isinstance(source, Network) else sheets_of(source)
    order_grids = [] if orders is None else grids_of(orders, "orders")
    downtime = downtime_tables(down)
    is_other_file = order_grids and not (sheets and sheets[0].file.path == order_grids[0].file.path)
    for sheet in sheets + (order_grids if is_other_file else []):
        if holds_downtime(sheet):
            downtime.append([sheet])
    if orders is None:
        chosen = {key.removeprefix("orders."): heading for key, heading in columns.items()}
        order_grids = [sheet for sheet in sheets if holds_orders(sheet, chosen)]
    for_routes, for_orders = _split_columns(columns, source, order_grids)
    network = source if isinstance(source, Network) else load_network(source, for_routes)

    catalogue = Catalogue(network)
    begins = 0.0 if start is None else read_start(start)
    if isinstance(begins, datetime):
        unit_seconds(network, "dates")
    copies = require_whole("copies", copies, 1)
    if order_grids and copies > 1:
        raise InputError("--copies repeats the network's initial jobs. Give orders a quantity.")
    if order_grids:
        rows = read_orders(order_grids, catalogue, begins, for_orders)
    elif copies > _MOST_INITIAL_JOBS / max(network.initial.sum(), 1):
        raise InputError(f"there are more initial jobs than the limit of {_MOST_INITIAL_JOBS:,}.")
    else:
        rows = initial_orders(network, copies, isinstance(begins, datetime))
    stops = [stop for grids in downtime for stop in read_downtime(grids, catalogue, begins)]
    frozen = 0.0 if freeze is None else read_duration(freeze, network, "--freeze")
    if previous is None:
        return BookInputs(network, rows, begins, frozen, stops, {}, [], [])
    names = {row.name for row in rows}
    earlier = read_previous(grids_of(previous, "previous"), catalogue, begins, names)
    return BookInputs(network, rows, begins, frozen, stops, *earlier)


def _split_columns(
    columns: Mapping[str, str], source: Network | FilePath, order_grids: list[Grid]
) -> tuple[dict[str, str], dict[str, str]]:
    """The chosen headings of the routes, and those of the orders.

    A key that both tables have goes to each that has its heading, and "orders.KEY" to the orders.
    """
    for_routes, for_orders = {}, {}
    for key, heading in columns.items():
        bare = key.removeprefix("orders.")
        keys = _ORDER_KEYS if bare != key else [*dict.fromkeys(_ORDER_KEYS + _ROUTE_KEYS)]
        if bare not in keys:
            raise InputError(f"--column: unknown key {quote(key)}. {key_suggestion(bare, keys)}")
        if key not in _ROUTE_KEYS:
            for_orders[bare] = heading
        elif key in _ORDER_KEYS and order_grids:
            is_of_routes = _has_heading(_route_grids(source), heading)
            if is_of_routes:
                for_routes[key] = heading
            if not is_of_routes or _has_heading(order_grids, heading):
                for_orders.setdefault(key, heading)
        else:
            for_routes[key] = heading
    if for_orders and not order_grids:
        raise InputError(f"--column {min(for_orders)} is for the orders. Give --orders too.")
    if for_routes and isinstance(source, Network):
        raise InputError(f"the column {min(for_routes)} is for a route table. Give its path.")
    return for_routes, for_orders


def _route_grids(source: Network | FilePath) -> list[Grid]:
    if isinstance(source, Network):
        return []
    if str(source).lower().endswith((".csv", ".tsv")):
        return grids_of(source, "")
    return [sheet for sheet in sheets_of(source) if not holds_orders(sheet, {})]


def _has_heading(grids: list[Grid], heading: str) -> bool:
    texts = (text for grid in grids for row in grid.head for text in row.texts)
    return name_key(heading) in map(name_key, texts)
