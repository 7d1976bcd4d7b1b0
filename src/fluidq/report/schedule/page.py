"""The schedule as one HTML page. Its script draws the Gantt chart and fills the dispatch lists."""

import base64
import hashlib
from collections import Counter
from datetime import datetime
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from fluidq.display.canvas import PALETTE
from fluidq.display.page import render_html
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, write_text
from fluidq.report.schedule import words
from fluidq.scheduling.results import ScheduleTables
from fluidq.support.arrays import Floats
from fluidq.support.messages import printable

if TYPE_CHECKING:
    from fluidq.api.schedule import OrderSchedule

# A browser is slow to lay out a longer table.
_MOST_ORDERS_LISTED = 1000
# So many rows fit in the height that schedule.css gives a table of orders.
_ORDERS_IN_VIEW = 9
# The digits of the latest time that are kept, which is enough to zoom in on any operation
_DIGITS = 9
# No product gets this shade, since red marks what is late.
_RED = "#e77f7f"


def write_page(result: "OrderSchedule", path: FilePath) -> None:
    tables = result.tables
    late, on_time = np.split(tables.late_first, [np.count_nonzero(tables.tardiness)])
    script = files(__package__).joinpath("chart.js").read_text("utf-8")
    page = render_html(
        __package__,
        "schedule",
        result=result,
        start=words.moment_text(result.start),
        headline=words.headline(result),
        proof=words.proof(result),
        changes=words.changes(result),
        late=words.order_table(result, late[:_MOST_ORDERS_LISTED]),
        late_count=len(late),
        on_time=words.order_table(result, on_time[:_MOST_ORDERS_LISTED]),
        on_time_count=len(on_time),
        waits_heading=words.WAITS_HEADING,
        waits_meaning=words.WAITS_MEANING,
        load_title=words.LOAD_TITLE,
        loads=words.load_table(result),
        rows_in_view=_ORDERS_IN_VIEW,
        data=_chart_data(tables),
        script=Markup(script),
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
    )
    write_text(path, page, Kind.REPORT)


def _chart_data(tables: ScheduleTables) -> dict[str, object]:
    """The operations are listed machine by machine. Times are on the network's clock."""
    book, timetable, calendar = tables.book, tables.timetable, tables.dated.calendar
    network, rows = book.network, tables.by_machine
    decimals = _DIGITS - int(np.log10(timetable.left.max()))

    def times(values: Floats) -> list[float | None]:
        """Whole numbers are written without their ".0", and infinity as null."""
        rounded = values.round(decimals).tolist()
        return [None if t == np.inf else int(t) if t.is_integer() else t for t in rounded]

    origin = None
    if calendar.origin is not None:
        origin = (calendar.origin - datetime(1970, 1, 1)).total_seconds()
    products = dict.fromkeys(order.product for order in book.orders)
    product_numbers = {product: k for k, product in enumerate(products)}
    return {
        "origin": origin,
        "unitSeconds": calendar.seconds,
        "now": tables.dated.now,
        "period": network.period,
        "palette": [shade for shade in PALETTE if shade != _RED],
        "classes": [*map(printable, network.classes)],
        "products": [*map(printable, product_numbers)],
        "machines": _machines(tables),
        "orders": {
            "name": [printable(order.name) for order in book.orders],
            "product": [product_numbers[order.product] for order in book.orders],
            "due": times(book.of_orders("due")),
            "finished": times(tables.finishes),
            "isLate": (tables.tardiness > 0).astype(int).tolist(),
        },
        "operations": {
            "order": book.order[rows].tolist(),
            "jobClass": book.job_class[rows].tolist(),
            "quantity": book.size[rows].tolist(),
            "started": times(timetable.started[rows]),
            "ended": times(timetable.ended[rows]),
            "setup": times(tables.setup[rows]),
        },
    }


def _machines(tables: ScheduleTables) -> list[dict[str, object]]:
    """Each machine that has work or downtime, with the `count` of its operations.

    An unlimited server stands as one machine.
    """
    book, network = tables.book, tables.book.network
    used = Counter(zip(tables.server.tolist(), tables.timetable.machine.tolist(), strict=True))
    stops: dict[int, list[tuple[float, float]]] = {}
    for machine, start, end in book.downtime:
        stops.setdefault(machine, []).append((start, end))
        used.setdefault((int(book.machine_server[machine]), machine), 0)
    machines: list[dict[str, object]] = []
    for (j, machine), count in sorted(used.items()):
        shifts = network.machine_schedules.get(j)
        machines.append(
            {
                "name": printable(words.machine_name(network, j, machine)),
                "count": count,
                "down": stops.get(machine, []),
                "shifts": shifts and shifts._asdict(),
            }
        )
    return machines
