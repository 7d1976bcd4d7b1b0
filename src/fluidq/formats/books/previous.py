"""A schedule that fluidq wrote earlier, which a planner may have corrected since."""

from functools import cache, partial
from typing import NamedTuple

from fluidq.errors import InputError
from fluidq.formats.books.catalogue import Catalogue
from fluidq.formats.books.fields import SCHEDULE_FIELDS
from fluidq.formats.books.moments import Moment, MomentReader
from fluidq.formats.books.orders import Visit, read_counts
from fluidq.formats.books.sources import table_in
from fluidq.formats.csv_cells import plain_text
from fluidq.formats.tables.grid import Grid
from fluidq.network.book import ANY
from fluidq.support.messages import located, quote

_REQUIRED = ("order", "job", "class", "server", "started")
_MOMENTS = ("entered", "due", "started", "ended")


class EarlierOrder(NamedTuple):
    """When an order was released and due, and the visits of each of its jobs, by their starts."""

    entered: Moment
    due: Moment | None
    jobs: list[list[Visit]]


def read_previous(
    grids: list[Grid], catalogue: Catalogue, start: Moment, orders: set[str]
) -> tuple[dict[str, EarlierOrder], list[str], list[Visit]]:
    """What a schedule holds for each of the `orders`, and the names and visits of its others."""
    with located(grids[0].file.path):
        table = table_in(grids, SCHEDULE_FIELDS, _REQUIRED, {}, lambda _: False)
        names = {key: [*map(plain_text, table.texts(key, required=True))] for key in _REQUIRED}
        machines, pieces = table.texts("machine"), read_counts(table, "quantity")
        setups = table.numbers("setup").tolist()
        moments = MomentReader(table, _MOMENTS, catalogue.network, start)
        entries, dues, starts, ends = map(moments.read, _MOMENTS)
        class_and_machine = cache(partial(_class_and_machine, catalogue))
        jobs: dict[str, dict[str, list[Visit]]] = {}
        entered: dict[str, Moment] = {}
        dropped_visits = []
        for k, order in enumerate(names["order"]):
            started, entry = starts[k], entries[k]
            if started is None:
                continue
            try:
                i, machine = class_and_machine(names["class"][k], names["server"][k], machines[k])
            except InputError as error:
                if order in orders:
                    raise table.error(k, str(error)) from None
                continue  # its route may have left the network with it
            visit = Visit(i, machine, started, ends[k], pieces[k], setups[k])
            if order not in orders:
                dropped_visits.append(visit)
                continue
            jobs.setdefault(order, {}).setdefault(names["job"][k], []).append(visit)
            entry = started if entry is None else min(entry, started)
            entered[order] = min(entered.get(order, entry), entry)
    due = dict(zip(names["order"], dues, strict=True))
    earlier = {}
    for order, by_job in jobs.items():
        in_order = [by_job[job] for job in sorted(by_job, key=lambda job: (len(job), job))]
        by_start = [sorted(visits, key=lambda visit: visit.started) for visits in in_order]
        earlier[order] = EarlierOrder(entered[order], due[order], by_start)
    dropped = [order for order in dict.fromkeys(names["order"]) if order not in orders]
    return earlier, dropped, dropped_visits


def _class_and_machine(
    catalogue: Catalogue, name: str, server: str, number: str
) -> tuple[int, int]:
    i = catalogue.job_class(name)
    j, machine = catalogue.server_and_machine(server, number)
    assert j is not None
    catalogue.require_able(i, j)
    machines = catalogue.machines(j)
    if machine is None and len(machines) > 1:
        raise InputError(f"machine is empty. Say which of those of {quote(server)} it is.")
    return i, min(machines, default=ANY) if machine is None else machine
