"""The product of every job, and how far along its route each class is."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fluidq.network.floor import Product
from fluidq.network.model import Network
from fluidq.network.routing import SHARE_ROUNDING, main_routes, sum_ahead
from fluidq.support.arrays import Floats, Ints

# A job that costs nothing when late ranks as if it cost this share of the dearest.
LEAST_WEIGHT = 1e-3


class Routes(NamedTuple):
    """For each class: where its jobs enter, and their mean time to go if they never wait."""

    entry: Ints
    remaining: Floats

    @classmethod
    def of(cls, network: Network) -> "Routes":
        n, class_of = len(network.classes), network.activity_class
        time = np.bincount(class_of, network.service_time) / np.bincount(class_of)
        return cls(
            _entries(network), sum_ahead(network.routing, time + network.floor.after_service(n))
        )

    @property
    def to_go(self) -> Floats:
        """The share of its route's time that a job has still to spend."""
        return (self.remaining / self.remaining[self.entry]).clip(max=1)


def sources_of(network: Network) -> Ints:
    """The classes with arrivals at some time."""
    scheduled = np.array([*network.arrival_schedules], np.int64)
    return np.union1d(np.flatnonzero(network.arrival_rate), scheduled)


def products_of(network: Network, entries: Ints) -> list[Product]:
    """The products that enter at some classes, class by class, each with its share filled in.

    The jobs that no listed product takes are a product too, named as their route or their class.
    """
    listed: dict[str, list[Product]] = {network.classes[i]: [] for i in entries}
    for product in network.floor.products:
        listed.setdefault(product.enters, []).append(product)
    taken = {product.name for product in network.floor.products}
    routes = Counter(name.partition("/")[0] for name in listed)
    products = []
    for name, entering in listed.items():
        rest = 1 - sum(product.share or 0 for product in entering)
        without_share = sum(product.share is None for product in entering)
        if not without_share and rest > SHARE_ROUNDING:
            route = name.partition("/")[0]
            label = route if routes[route] == 1 and route not in taken else name
            if label in taken:
                label += " (others)"
            entering.append(Product.model_construct(name=label, enters=name))
            without_share = 1
        for product in entering:
            share = max(rest, 0) / without_share if product.share is None else product.share
            products.append(product.model_copy(update={"share": share}))
    return products


def log_weights(network: Network, products: list[Product]) -> Floats:
    """The log of each product's tardiness cost, as a share of the highest."""
    highest = max((product.tardiness_cost for product in network.floor.products), default=0)
    if not highest:
        return np.zeros(len(products))
    shares = np.array([product.tardiness_cost / highest for product in products])
    return np.log(shares.clip(min=LEAST_WEIGHT))


def _entries(network: Network) -> Ints:
    """A source is its own entry. Any other class has that of the first route to reach it."""
    routing, entry = network.routing, np.full(len(network.classes), -1)
    listed = {product.enters for product in network.floor.products}
    heads = [*sources_of(network), *(i for i, name in enumerate(network.classes) if name in listed)]
    entry[heads] = heads
    start, target = routing.start.tolist(), routing.target.tolist()
    for head in [*heads, *(route[0] for route in main_routes(routing, network.arrival_rate))]:
        entry[head] = head if entry[head] < 0 else entry[head]
        frontier = [head]
        while frontier:
            i = frontier.pop()
            onward = [k for k in target[start[i] : start[i + 1]] if entry[k] < 0]
            entry[onward] = entry[head]
            frontier += onward
    return entry
