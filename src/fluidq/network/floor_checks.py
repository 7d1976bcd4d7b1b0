"""What makes a shop floor valid, beyond the range of each of its numbers."""

import math
from collections import defaultdict
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np

from fluidq.errors import InputError
from fluidq.network import checks
from fluidq.network.floor import (
    GAMMA,
    LEAST_WEIBULL_SHAPE,
    ClassDetails,
    Distribution,
    ServerDetails,
    setup_of,
    weibull_scv,
)
from fluidq.network.routing import SHARE_ROUNDING
from fluidq.support.messages import counted, located, quote, suggestion

if TYPE_CHECKING:
    from fluidq.network.model import Network

# A uniform time from 0 to twice its mean
WIDEST_UNIFORM = 1 / 3
# A symmetric triangle on the same range
WIDEST_TRIANGULAR = 1 / 6
# A normal time whose peak is at 0, where it is truncated
WIDEST_NORMAL = math.pi / 2 - 1
# The highest scv of each family that has one, and how to write it
_WIDEST = {
    "uniform": (WIDEST_UNIFORM, "1/3"),
    "triangular": (WIDEST_TRIANGULAR, "1/6, unless it has a low, a mode and a high"),
    "normal": (WIDEST_NORMAL, f"{WIDEST_NORMAL:.2f}"),
    "weibull": (weibull_scv(LEAST_WEIBULL_SHAPE), f"{weibull_scv(LEAST_WEIBULL_SHAPE):,.0f}"),
}
# A server's table of setup times is held in full.
_MOST_SETUPS = 1000
# An scv that is typed beside the numbers that imply it may be rounded by this share.
_IMPLIED_SCV_ROUNDING = 1e-2
# The share by which a rounded scv may exceed the highest of its family
_WIDEST_SCV_ROUNDING = 2.5e-3


def check_floor(network: "Network") -> None:
    """Refuse keys that contradict each other, or name what the network lacks."""
    floor, position = network.floor, {name: i for i, name in enumerate(network.classes)}
    servers: list[list[int]] = [[] for _ in network.classes]
    for i, j in zip(network.activity_class.tolist(), network.server.tolist(), strict=True):
        servers[i].append(j)
    families: dict[str, tuple[int, object]] = {}
    for i, details in floor.classes.items():
        with located(f"class {quote(network.classes[i])}"):
            _check_distribution("service", details.service_distribution, network.service_scv[i])
            _check_distribution("arrival", details.arrival_distribution, network.arrival_scv[i])
            _check_distribution("delay", details.delay_distribution, details.delay_scv)
            _check_distribution("patience", details.patience_distribution, details.patience_scv)
            _check_class(details, servers[i], servers, position)
            if details.batch_family is not None:
                needs = servers[i], details.batch_size, details.min_batch_size, setup_of(network, i)
                first, first_needs = families.setdefault(details.batch_family, (i, needs))
                if needs != first_needs:
                    raise InputError(
                        f"it shares its batch_family with {quote(network.classes[first])}, so "
                        "they need the same servers, batch sizes and setup."
                    )
    for j in floor.unlimited:
        with located(f"server {quote(network.servers[j])}"):
            _check_unlimited(network, j, servers)
    for j, server in floor.servers.items():
        with located(f"server {quote(network.servers[j])}"):
            _check_downtime(server)
    for j in sorted({j for i in floor.classes for j in servers[i]} | floor.servers.keys()):
        with located(f"server {quote(network.servers[j])}"):
            _check_setups(network, j)
    _check_products(network, position)


def _check_distribution(time: str, distribution: Distribution, scv: float) -> None:
    key, name = f"{time}_distribution", distribution.name
    if (name == "empirical") != any(distribution.samples):
        raise InputError(
            f"{key}: an empirical time, and no other, needs samples that are not all 0, as in "
            '{ name = "empirical", samples = [3, 4.5, 9] }.'
        )
    if distribution.share is not None and name != "hyperexponential":
        raise InputError(f"{key}: only a hyperexponential time has a share.")
    corners = distribution.corners
    if (distribution.low, distribution.mode, distribution.high) != (None, None, None) and (
        name != "triangular" or corners is None or (np.diff(corners) < 0).any()
    ):
        raise InputError(
            f"{key}: only a triangular time has a low, a mode and a high. It needs all three, "
            'in rising order, as in { name = "triangular", low = 5, mode = 7, high = 10 }.'
        )
    if (distribution.shape or distribution.scale) and not (
        name == "weibull" and distribution.shape
    ):
        raise InputError(
            f"{key}: only a Weibull time has a shape, and with it a scale, as in "
            '{ name = "weibull", shape = 1.5, scale = 10 }.'
        )
    if (implied := distribution.implied_scv) is not None:
        if not np.isclose(scv, implied, rtol=_IMPLIED_SCV_ROUNDING):
            source = "samples" if distribution.samples else key
            raise InputError(
                f"{time}_scv is {scv:g}, but that of its {source} is {implied:g}. Leave it out."
            )
    elif name in _WIDEST and scv > _WIDEST[name][0] * (1 + _WIDEST_SCV_ROUNDING):
        raise InputError(
            f"{time}_scv is {scv:g}, and that of a {name} time is at most {_WIDEST[name][1]}. "
            "Lower it, or choose another distribution."
        )
    most = float("inf") if distribution.share is None else 2 / distribution.share - 1
    if name == "hyperexponential" and not 1 < scv < most:
        below = "" if distribution.share is None else f" and, with this share, below {most:g}"
        raise InputError(f"{time}_scv is {scv:g}, and a hyperexponential needs one above 1{below}.")


def _check_class(
    details: ClassDetails,
    its_servers: list[int],
    servers: list[list[int]],
    position: dict[str, int],
) -> None:
    if (details.min_batch_size or 1) > details.batch_size:
        raise InputError(
            f"min_batch_size is {details.min_batch_size}, above the batch_size of "
            f"{details.batch_size}."
        )
    if details.batch_family is not None and details.batch_size == 1:
        raise InputError("it has a batch_family, and needs a batch_size above 1.")
    if details.delay_scv and not details.delay:
        raise InputError("it has a delay_scv, and no delay.")
    if details.patience is None and (
        details.patience_scv != 1 or details.patience_distribution != GAMMA
    ):
        raise InputError("it has a patience_scv or a patience_distribution, and no patience.")
    if (earlier := details.same_machine_as) is None:
        return
    if earlier not in position:
        hint = suggestion(earlier, position)
        raise InputError(f"same_machine_as names the unknown class {quote(earlier)}. {hint}")
    if len(its_servers) > 1 or servers[position[earlier]] != its_servers:
        raise InputError(
            f"same_machine_as needs it and {quote(earlier)} on one and the same server."
        )
    if details.batch_size > 1:
        raise InputError("a class with batches cannot have same_machine_as.")


def _check_unlimited(network: "Network", j: int, servers: list[list[int]]) -> None:
    hint = "Give it a number of machines."
    if j in network.floor.servers:
        raise InputError(f"unlimited machines have no downtime, setups, shifts or limits. {hint}")
    if j in network.floor.machine_costs:
        raise InputError(f"unlimited machines have no machine_cost. {hint}")
    for i in network.activity_class[network.server == j].tolist():
        details, name = network.floor.of_class(i), quote(network.classes[i])
        if len(servers[i]) > 1:
            raise InputError(f"it is unlimited, so class {name} can have no other server. {hint}")
        if details.batch_size > 1 or setup_of(network, i) or details.same_machine_as:
            raise InputError(f"it is unlimited, so class {name} has no batch, setup or tie. {hint}")


def _check_downtime(server: ServerDetails) -> None:
    life, repair = server.time_to_failure, server.time_to_repair
    if (life is None) != (repair is None):
        raise InputError("give both time_to_failure and time_to_repair, or neither.")
    if life and repair and repair > life:
        raise InputError(
            f"time_to_repair is {repair:g}, longer than the time_to_failure of {life:g}. "
            "Are they swapped, or in different units?"
        )
    if any((task.every is None) == (task.every_jobs is None) for task in server.maintenance):
        raise InputError("each maintenance needs one of every, a time, and every_jobs, a count.")
    if server.availability <= 0:
        raise InputError("repairs and maintenance take all of its time. Check their units.")


def _check_setups(network: "Network", j: int) -> None:
    details, classes = network.floor.of_server(j), network.activity_class[network.server == j]
    setups = {i: name for i in classes.tolist() if (name := setup_of(network, i))}
    names, table = dict.fromkeys(setups.values()), details.setup_times
    if details.minimum_run > 1 and not names:
        raise InputError("it has a minimum_run, and none of its classes has a setup.")
    if table and len(names) > _MOST_SETUPS:
        raise InputError(f"it has {len(names):,} setups, and a table holds {_MOST_SETUPS:,}.")
    for name in (name for old, row in table.items() for name in (old, *row)):
        if name not in names:
            raise InputError(
                f"setup_times names {quote(name)}, which is the setup of none of its classes. "
                + (suggestion(name, names) if names else "Give each class its setup.")
            )
    untimed = {name for i, name in setups.items() if network.floor.of_class(i).setup_time is None}
    for old, new in permutations(names if untimed else (), 2):
        if new in untimed and new not in table.get(old, {}):
            raise InputError(
                f"the time to change from {quote(old)} to {quote(new)} is missing. Add it to "
                f"setup_times, or give the classes that need {quote(new)} a setup_time."
            )


def _check_products(network: "Network", position: dict[str, int]) -> None:
    products = network.floor.products
    if products:
        checks.check_names([product.name for product in products], "product")
    shares: dict[str, float] = defaultdict(float)
    for product in products:
        with located(f"product {quote(product.name)}"):
            for name in [product.enters, *(name for name, _ in product.jobs)]:
                if name not in position:
                    hint = suggestion(name, position)
                    raise InputError(f"it names the unknown class {quote(name)}. {hint}")
            if product.jobs and product.lead_time is None:
                jobs = counted(len(product.jobs), "job")
                raise InputError(f"it gives the due dates of {jobs}, so it needs a lead_time.")
            if product.tardiness_cost and product.lead_time is None:
                raise InputError("it has a tardiness_cost, so it needs a lead_time to be due by.")
            shares[product.enters] += product.share or 0
            if shares[product.enters] > 1 + SHARE_ROUNDING:
                raise InputError(
                    f"the shares of the products that enter at {quote(product.enters)} add up to "
                    f"{shares[product.enters]:.10g}, above 1."
                )
