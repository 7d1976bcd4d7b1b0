"""A network's products, steps and machines, by the names that a planner gives them."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.tables.fields import operation_number
from fluidq.network import Network
from fluidq.network.book import first_machines
from fluidq.network.floor import Product
from fluidq.network.names import NameIndex
from fluidq.network.products import sources_of
from fluidq.support.messages import counted, listed, quote, suggestion


class Catalogue:
    """Each look-up raises `InputError` for a name that the network lacks."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._classes = NameIndex({name: i for i, name in enumerate(network.classes)})
        self._servers = NameIndex({name: j for j, name in enumerate(network.servers)})
        self._first_machine = first_machines(network).tolist()
        self._steps: dict[tuple[str, str], int] = {}

    def product(self, name: str) -> Product:
        product = self._products.get(name)
        if product is None:
            raise InputError(f"unknown product {quote(name)}. {suggestion(name, self._products)}")
        return product

    def job_class(self, name: str) -> int:
        i = self._classes.get(name)
        if i is None:
            raise InputError(f"unknown class {quote(name)}. {suggestion(name, self._classes)}")
        return i

    def step(self, product: Product, text: str) -> int:
        """The class of a product's step. No text is its first."""
        if not text:
            return self.job_class(product.enters)
        if (product.name, text) not in self._steps:
            self._steps[product.name, text] = self._find_step(product, text)
        return self._steps[product.name, text]

    def server_and_machine(self, server: str, machine: str) -> tuple[int | None, int | None]:
        """A server, and a machine as numbered through all servers. Either may be left out.

        Planners call a server a machine, so that cell may name it if the server's is empty.
        """
        if not server and (machine in self._servers or not machine.isdecimal()):
            server, machine = machine, ""
        if not server:
            if machine:
                raise InputError(f"machine {machine} has no server. Name its server too.")
            return None, None
        j = self._servers.get(server)
        if j is None:
            raise InputError(f"unknown server {quote(server)}. {suggestion(server, self._servers)}")
        machines = self.machines(j)
        if machine.lower() in ("", "all") or not machines:
            return j, None
        if not (machine.isdecimal() and len(machine) < 10 and 1 <= int(machine) <= len(machines)):
            raise InputError(
                f"machine is {quote(machine)}, and must be a number from 1, since the server "
                f"{quote(server)} has {counted(len(machines), 'machine')}."
            )
        return j, machines[int(machine) - 1]

    def machines(self, j: int) -> range:
        """An unlimited server has none."""
        return range(self._first_machine[j], self._first_machine[j + 1])

    def servers_of(self, i: int) -> list[int]:
        return self._class_servers[i]

    def require_able(self, i: int, j: int) -> None:
        if j not in self.servers_of(i):
            able = listed(self.network.servers[other] for other in self.servers_of(i))
            raise InputError(
                f"the server {quote(self.network.servers[j])} cannot do "
                f"{quote(self.network.classes[i])}. Choose from {able}."
            )

    @cached_property
    def _class_servers(self) -> list[list[int]]:
        servers: list[list[int]] = [[] for _ in self.network.classes]
        for i, j in zip(self.network.activity_class, self.network.server.tolist(), strict=True):
            servers[i].append(j)
        return servers

    @cached_property
    def _products(self) -> NameIndex[Product]:
        """The listed products, the routes "P" of classes "P/step", and other first classes."""
        network = self.network
        has_feeder = np.isin(np.arange(len(network.classes)), network.routing.target)
        is_source = np.isin(np.arange(len(network.classes)), sources_of(network))
        routes = defaultdict(list)
        for i, name in enumerate(network.classes):
            if "/" not in name and (is_source[i] or not has_feeder[i]):
                routes[name].append(i)
            # A product's name may hold a slash itself.
            for end in (k for k, letter in enumerate(name) if letter == "/"):
                routes[name[:end]].append(i)
        products = {}
        for name, members in routes.items():
            # "A" is no product if it only groups several, as in "A/1/cut" and "A/2/cut".
            is_prefix = all("/" in network.classes[i][len(name) + 1 :] for i in members)
            if not (is_prefix and np.count_nonzero(~has_feeder[members]) > 1):
                first = min(members, key=lambda i: (has_feeder[i], not is_source[i]))
                products[name] = Product.model_construct(name=name, enters=network.classes[first])
        return NameIndex(products | {product.name: product for product in network.floor.products})

    def _find_step(self, product: Product, text: str) -> int:
        """By its class, its name, its operation number or else its position."""
        network, route = self.network, self._route(self.job_class(product.enters))
        names = {self._step_name(product, i): i for i in reversed(route)}
        found = NameIndex(names | {network.classes[i]: i for i in route}).get(text)
        if found is not None:
            return found
        if number := operation_number(text):
            for i in route:
                stated = network.floor.of_class(i).operation_number or self._step_name(product, i)
                if operation_number(stated) == number:
                    return i
        if text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(route):
            return route[int(text) - 1]
        raise InputError(
            f"the product {quote(product.name)} has no step {quote(text)}. "
            f"{suggestion(text, reversed(names))}"
        )

    def _step_name(self, product: Product, i: int) -> str:
        name = self.network.classes[i]
        if name.startswith(f"{product.name}/"):
            return name.removeprefix(f"{product.name}/")
        return name.partition("/")[2] or name

    def _route(self, first: int) -> list[int]:
        """The classes that a job can reach: those of its likeliest way, and then the others."""
        routing, ahead = self.network.routing, [first]
        route: dict[int, None] = {}  # an ordered set
        while ahead:
            i = ahead.pop()
            if i not in route:
                route[i] = None
                branches = slice(routing.start[i], routing.start[i + 1])
                ahead += routing.target[branches][np.argsort(routing.share[branches])].tolist()
        return list(route)
