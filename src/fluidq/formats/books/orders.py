"""Orders as planners export them, or else the jobs that a network starts with."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.books.catalogue import Catalogue
from fluidq.formats.books.fields import ORDER_FIELDS, holds_orders
from fluidq.formats.books.moments import Moment, MomentReader
from fluidq.formats.books.sources import table_in
from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.grid import Grid
from fluidq.formats.tables.layout import tidy_rows
from fluidq.formats.tables.unread import mention_unread_columns
from fluidq.network import Network
from fluidq.network.book import ANY
from fluidq.network.floor import Product
from fluidq.network.products import Routes, products_of
from fluidq.support.messages import located, quote

_MOST_PIECES = 10**9


class Visit(NamedTuple):
    """When a job starts a step, and on which machine: ANY at an unlimited server.

    Only an earlier schedule gives the rest. A `setup` time that is not known is NaN.
    """

    job_class: int
    machine: int
    started: Moment
    ended: Moment | None = None
    pieces: int = 0
    setup: float = math.nan


class OrderRow(NamedTuple):
    """An order as it was stated.

    Attributes:
        lead_time: Where there is no due date, the time from the release until it is due.
        running: What its first job is doing now.
    """

    name: str
    product: Product
    step: int
    quantity: int = 1
    lot_size: int = 1
    release: Moment | None = None
    due: Moment | None = None
    lead_time: float = math.inf
    weight: float = 1.0
    running: Visit | None = None


def read_orders(
    grids: list[Grid], catalogue: Catalogue, start: Moment, chosen: Mapping[str, str]
) -> list[OrderRow]:
    with located(grids[0].file.path):
        suits = partial(holds_orders, chosen=chosen)
        table = table_in(grids, ORDER_FIELDS, (), chosen, suits)
        _require_columns(table)
        tidy_rows(table)
        if not table.rows:
            raise InputError("there are no rows under the header. Add one for each order.")
        mention_unread_columns(table, ORDER_FIELDS)
        return _with_running_jobs(table, _orders(table, catalogue, start), catalogue, start)


def initial_orders(network: Network, copies: int, has_dates: bool) -> list[OrderRow]:
    """An order for each initial job, with the product and due date that `simulate` gives it.

    With dates, the due dates of products' `jobs` count from the start.
    """
    counts = np.rint(network.initial).astype(np.int64)
    if not counts.any():
        raise InputError("the network has no initial jobs. Give the orders with --orders FILE.")
    if (counts != network.initial).any():
        warnings.warn("the network's initial jobs were rounded to whole numbers.", stacklevel=4)
    routes = Routes.of(network)
    to_go = routes.to_go
    products = products_of(network, np.unique(routes.entry))
    commonest: dict[str, Product] = {}
    for product in sorted(products, key=lambda product: -(product.share or 0)):
        commonest.setdefault(product.enters, product)
    stated_jobs = defaultdict(list)
    for product in products:
        for class_name, due in product.jobs:
            stated_jobs[class_name].append((due, product))

    jobs = []
    for i in np.flatnonzero(counts).tolist():
        dated = sorted(stated_jobs[network.classes[i]], key=lambda job: job[0])[: counts[i]]
        for due, product in dated:
            jobs.append(OrderRow("", product, i, due=None if has_dates else due, lead_time=due))
        product = commonest[network.classes[routes.entry[i]]]
        lead_time = (product.lead_time or math.inf) * float(to_go[i])
        jobs += [OrderRow("", product, i, lead_time=lead_time)] * (counts[i] - len(dated))
    orders, numbers = [], Counter[str]()
    for job in jobs:
        for _ in range(copies):
            numbers[job.product.name] += 1
            orders.append(job._replace(name=f"{job.product.name}-{numbers[job.product.name]}"))
    return orders


def _require_columns(table: Columns) -> None:
    for key in "order", "product":
        if key not in table:
            raise table.header.error(
                f"the column {quote(key)} is missing. Add it, or say which heading holds it: "
                f'--column {key}="HEADING".'
            )


def _orders(table: Columns, catalogue: Catalogue, start: Moment) -> list[OrderRow]:
    names, products = table.texts("order", required=True), table.texts("product", required=True)
    steps, weights = table.texts("step"), np.nan_to_num(table.numbers("weight"), nan=1).tolist()
    quantities, lot_sizes = read_counts(table, "quantity"), read_counts(table, "lot_size")
    moments = MomentReader(table, ("release", "due", "started"), catalogue.network, start)
    releases, dues = moments.read("release"), moments.read("due", ends_day=True)
    starts = moments.read("started")
    orders, first_row = [], dict[str, int]()
    for k, name in enumerate(names):
        if first_row.setdefault(name, k) != k:
            raise table.error(
                k,
                f"the order {quote(name)} is also on {table.place(first_row[name])}. Give each row "
                "a name of its own, such as the order and its line.",
            )
        with located(table.place(k)):
            product = catalogue.product(products[k])
            step = catalogue.step(product, steps[k])
        started = starts[k]
        orders.append(
            OrderRow(
                name=name,
                product=product,
                step=step,
                quantity=quantities[k],
                lot_size=lot_sizes[k],
                release=releases[k],
                due=dues[k],
                lead_time=product.lead_time or math.inf,
                weight=weights[k],
                running=None if started is None else Visit(step, ANY, started),
            )
        )
    return orders


def read_counts(table: Columns, key: str) -> list[int]:
    """A column of whole numbers, which are 1 by default."""
    counts = np.nan_to_num(table.numbers(key), nan=1)
    is_wrong = (counts % 1 != 0) | (counts > _MOST_PIECES)
    if is_wrong.any():
        k = int(is_wrong.argmax())
        raise table.error(
            k, f"{key} is {counts[k]:g}, and must be a whole number from 1 to {_MOST_PIECES:,}."
        )
    return counts.astype(np.int64).tolist()


def _with_running_jobs(
    table: Columns, orders: list[OrderRow], catalogue: Catalogue, start: Moment
) -> list[OrderRow]:
    """Put each running job on its machine. Those that name one choose first."""
    network = catalogue.network
    servers, machines = table.texts("server"), table.texts("machine")
    running = {k: order.running for k, order in enumerate(orders) if order.running}
    on_machine: dict[int, Visit] = {}
    for k in sorted(running, key=lambda k: not machines[k].isdecimal()):
        visit = running[k]
        able = catalogue.servers_of(visit.job_class)
        with located(table.place(k)):
            if visit.started > start:  # type: ignore[operator]
                raise InputError("started is after --start. Leave it empty until the job runs.")
            only_server = network.servers[able[0]] if len(able) == 1 else ""
            server = servers[k] or (only_server if machines[k].isdecimal() else "")
            j, machine = catalogue.server_and_machine(server, machines[k])
            if j is None and len(able) > 1:
                raise InputError("the order has started a step with several servers. Name one.")
            j = able[0] if j is None else j
            catalogue.require_able(visit.job_class, j)
            if catalogue.machines(j):
                choices = catalogue.machines(j) if machine is None else [machine]
                machine = _free_machine(network, visit, list(choices), on_machine)
                on_machine[machine] = visit
                orders[k] = orders[k]._replace(running=visit._replace(machine=machine))
    return orders


def _free_machine(
    network: Network, visit: Visit, choices: list[int], on_machine: Mapping[int, Visit]
) -> int:
    """Jobs of a batch step that started together share a machine."""
    if network.floor.of_class(visit.job_class).batch_size > 1:
        for machine in choices:
            if machine in on_machine and on_machine[machine].started == visit.started:
                return machine
    for machine in choices:
        if machine not in on_machine:
            return machine
    raise InputError(
        "the order has started, and other running orders take up its machine. Leave started empty "
        "for a job that waits."
    )
