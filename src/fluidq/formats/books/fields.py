"""The columns of orders, of downtime and of an earlier schedule, and the sheets that have them."""

import re
from collections.abc import Mapping

from fluidq.formats.tables import fields
from fluidq.formats.tables.cells import Cell, Formatted, as_text
from fluidq.formats.tables.fields import Field
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.header import find_header

_ID = "(no|nr|num|nbr|number|id|code|ref|name)?"
_QUANTITY = "(qty|quantity)"
_LOT = "(lot|batch|transfer(lot|batch)?)"
_WHEN = "(date|time|datetime|day|at|on|by)?"
_OPERATION = "(operation|oper|op|step)"

# A moment has the kind of a name, so that its heading may say how its dates are written.
_MACHINE = Field("machine", "name", ("(machine|unit)(no|nr|num|number|index)",))
ORDER_FIELDS = (
    Field(
        "order",
        "name",
        (
            f"((work|works|production|prod|shop|manufacturing|mfg|job)?order|wo|mo){_ID}",
            f"job{_ID}",
            f"((sales|customer)order|so|po|lot|batch|ticket){_ID}|id",
        ),
    ),
    fields.PRODUCT,
    Field(
        "quantity",
        "count",
        (
            f"(open|remaining|outstanding|balance){_QUANTITY}|{_QUANTITY}(open|remaining|left|due)",
            f"(order|ordered|planned|target|required|total)?{_QUANTITY}(ordered|required)?",
            "pieces|pcs|units|count",
        ),
        positive=True,
    ),
    Field("lot_size", "count", (f"{_LOT}(size|{_QUANTITY})",), positive=True),
    Field(
        "release",
        "name",
        (
            f"released?{_WHEN}|earliest(start)?{_WHEN}|notbefore",
            f"(material)?(ready|available){_WHEN}|availablefrom",
            f"(planned|basic)?start{_WHEN}",
        ),
    ),
    Field(
        "due",
        "name",
        (
            f"(order)?due{_WHEN}|datedue|deadline",
            f"(promised?|required|requested|need|needed|delivery|ship){_WHEN}|date(required|promised)",
            f"basicfinish{_WHEN}",
        ),
    ),
    Field("weight", "count", ("(tardiness|lateness|late|priority)(weight|penalty)|penalty",)),
    Field("step", "name", (f"(current|next|at)?{_OPERATION}({_ID}|seq)", "(current|next)?stage")),
    Field("started", "name", (f"{_OPERATION}?started{_WHEN}|runningsince|{_OPERATION}start",)),
    _MACHINE,
    fields.SERVER,
)
DOWNTIME_FIELDS = (
    _MACHINE,
    fields.SERVER,
    Field("from", "name", (f"(down|downtime)?(from|start|starts|begin|begins){_WHEN}",)),
    Field("to", "name", (f"(down|downtime)?(to|until|till|end|ends|finish){_WHEN}",)),
)
SCHEDULE_FIELDS = (
    *(Field(key, "name") for key in ("order", "job", "class", "server", "machine")),
    *(Field(key, "name") for key in ("entered", "due", "started", "ended")),
    *(Field(key, "count") for key in ("quantity", "setup")),
)

_ORDERS_SHEET = re.compile(r"(\w+ )?orders?( ?(book|list))?|backlog", re.I)
_DOWNTIME_SHEET = re.compile(r"\bdown|breakdown|maint|outage|\bstop", re.I)


def holds_orders(grid: Grid, chosen: Mapping[str, str]) -> bool:
    """Whether a sheet lists orders. One that gives products their rates or times does not."""
    if not grid.sheet:
        return False
    is_named = bool(_ORDERS_SHEET.fullmatch(_name(grid)))
    found = find_header(grid, ORDER_FIELDS, chosen).groups
    has_required = found >= {"order", "product"}
    if not (is_named or (has_required and "due" in found)):
        return False
    of_routes = find_header(grid, fields.ROUTE_FIELDS, {}).groups
    if has_required:
        return of_routes.isdisjoint({"service_time", "arrival_rate"})
    return of_routes <= {"product", "step", "operation_number", "server", "lot_size"}


def holds_downtime(grid: Grid) -> bool:
    """Whether a sheet lists single stops. One with only times of day lists stops that recur."""
    if not _DOWNTIME_SHEET.search(_name(grid)):
        return False
    header = find_header(grid, DOWNTIME_FIELDS, {})
    if not header.groups >= {"from", "to"}:
        return False
    starts = [row.cell(header.columns["from"].position) for row in grid.head_below(header.row)]
    return not starts or not all(map(_is_time_of_day, starts))


def without_book_sheets(grids: list[Grid]) -> list[Grid]:
    """The sheets that may describe a network."""
    others = [grid for grid in grids if not (holds_orders(grid, {}) or holds_downtime(grid))]
    return others if any(not grid.hidden for grid in others) else grids


def _is_time_of_day(cell: Cell) -> bool:
    return isinstance(cell, Formatted) or bool(re.match(r"\D*\d\d?:\d\d", as_text(cell)))


def _name(grid: Grid) -> str:
    return re.sub(r"(?i)\.[ct]sv$", "", grid.sheet).replace("_", " ").strip()
