"""Priority lists with safety-stock thresholds, and a tree of them for each server.

A fluid control can feed an empty buffer just fast enough to keep it empty. With whole, random jobs
that would starve the next server. The same choice becomes a *limited* entry, which applies only
while the buffer j that it feeds is short of a safety stock:

    x[j] < stock * sqrt(jobs in the network)

The stock grows with the backlog, so that a crowded network loses ever less capacity to starvation.
It grows more slowly than the backlog, so that large states still follow the fluid policy.

A server that helps another to keep a buffer empty would starve it too. Its entry takes only the
*surplus* above a safety stock, as in the threshold policy of Bell and Williams (2001).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool

from fluidq.control.rules import Rule
from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.downstream import Downstream
from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.ranking import no_ranking
from fluidq.dispatch.table import ENTRY, FORMULA, LIST, PART, TERM, Scores, Table, class_mask
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.messages import located
from fluidq.support.records import Count, Record
from fluidq.trees import Tree
from fluidq.trees.forest import flatten

# Priorities that agree to this many digits are tied, whatever rounding did to the rest.
_TIE_DIGITS = 12


class Entry(NamedTuple):
    """Serve an activity: always, or as a `limited` or `surplus` entry. The module explains both."""

    activity: int
    limited: bool = False
    surplus: bool = False


PriorityList = tuple[Entry, ...]


class ServerTree(NamedTuple):
    """One server's tree. Its label l stands for `lists[l]`."""

    tree: Tree
    lists: tuple[PriorityList, ...]


@dataclass(frozen=True, eq=False)
class PriorityTrees(DispatchRule):
    """A tree for each server, the factor in the safety stock, and where jobs go first."""

    servers: tuple[ServerTree, ...]
    stock: float
    overflow: Overflow

    @classmethod
    def fixed(cls, network: Network, lists: Iterable[PriorityList], overflow: Overflow) -> Self:
        """One list for each server, whatever the state."""
        tree = Tree.constant(0, len(network.classes))
        servers = tuple(ServerTree(tree, (ranked,)) for ranked in lists)
        return cls(network, servers, Downstream(network).stock, overflow)

    @classmethod
    def static(cls, network: Network, priority: ArrayLike = 0.0) -> Self:
        """The activity of highest priority first. Ties go to the one that is earlier.

        A job goes to the fastest server that takes it.
        """
        exact = np.broadcast_to(priority, network.server.shape)
        rounded = np.array([float(f"{p:.{_TIE_DIGITS}g}") for p in exact])
        ranked = (a[np.argsort(-rounded[a], kind="stable")] for a in network.server_activities)
        lists = (tuple(map(Entry, activities.tolist())) for activities in ranked)
        return cls.fixed(network, lists, Overflow.fastest_first(network))

    def compile(self) -> Table:
        """The rule as a `Table`.

        Its first lists hold each server's activities. Then comes a list for each node of each tree.
        """
        class_of = self.network.activity_class
        entries: list[tuple[int, int, int, bool, float]] = []
        lists: list[tuple[int, int, int]] = []

        def add(ranked: Iterable[Entry], depends_on: int) -> None:
            first = len(entries)
            for a, limited, surplus in ranked:
                buffer = self._buffer[a] if limited else class_of[a]
                entries.append((a, class_of[a], buffer, surplus, 1.0 if limited else np.inf))
                depends_on |= class_mask([class_of[a], buffer])
            lists.append((first, len(entries), depends_on))

        for activities in self.network.server_activities:
            add(map(Entry, activities), 0)
        for tree, tree_lists in self.servers:
            for label, tested in zip(tree.label, _tested_above(tree), strict=True):
                add(tree_lists[label] if label >= 0 else (), tested)
        forest = flatten([tree for tree, _ in self.servers])
        stocked = any(surplus or stocks < np.inf for *_, surplus, stocks in entries)
        return Table(
            forest._replace(label=np.arange(len(self.servers), len(lists))),
            np.array(lists, LIST),
            np.array(entries, ENTRY),
            self.overflow.compile(),
            Scores(*(np.zeros(0, kind) for kind in (FORMULA, TERM, PART))),
            limit=-1.0,  # so the trees decide in every state, and the scores in none
            stock=float(self.stock if stocked else 0),
            ranking=no_ranking(),
        )

    @property
    def terms(self) -> int:
        entries = [entry for _, lists in self.servers for ranked in lists for entry in ranked]
        thresholds = sum(entry.limited or entry.surplus for entry in entries)
        return int(sum(tree.terms for tree, _ in self.servers) + thresholds)

    def rules(self) -> list[Rule]:
        return [
            Rule(
                "whole jobs", (name,), tree, tuple(map(self._describe, lists)), for_whole_jobs=True
            )
            for name, (tree, lists) in zip(self.network.servers, self.servers, strict=True)
        ]

    def notes(self) -> list[str]:
        return self.overflow.notes()

    def to_data(self) -> dict[str, Any]:
        servers = [
            {"orders": [_list_data(ranked) for ranked in lists], "nodes": tree.to_data()}
            for tree, lists in self.servers
        ]
        overflow = {"overflow": self.overflow.to_data()} if self.network.is_flexible else {}
        return {"scores": None, "stock": self.stock, "servers": servers, **overflow}

    @classmethod
    def from_data(cls, data: object, network: Network) -> Self:
        """Read what `to_data` wrote, and raise `InputError` at any damage."""
        record, buffer = _TreesRecord.read(data), Downstream(network).buffer
        if len(record.servers) != len(network.servers):
            raise InputError("servers must hold one tree for each server")
        servers, overflow = [], Overflow.by(network)
        if network.is_flexible or record.overflow is not None:
            with located("overflow"):
                overflow = Overflow.from_data(record.overflow, network)
        for j, server in enumerate(record.servers):
            with located(f"servers[{j}]"):
                lists = tuple(
                    order.checked(network.server_activities[j]) for order in server.orders
                )
                entries = [entry for ranked in lists for entry in ranked]
                if any(limited and buffer[a] < 0 for a, limited, _ in entries):
                    raise InputError("a class that feeds no buffer cannot be limited")
                for ranked in lists:
                    if {a for a, _, surplus in ranked if not surplus} != {a for a, *_ in ranked}:
                        raise InputError("an order must also serve each class without a surplus")
                tree = Tree.from_data(server.nodes, len(network.classes), len(lists))
            servers.append(ServerTree(tree, lists))
        return cls(network, tuple(servers), record.stock, overflow)

    @cached_property
    def _buffer(self) -> list[int]:
        return Downstream(self.network).buffer.tolist()

    def _describe(self, ranked: PriorityList) -> str:
        """A phrase such as "serve 1 while x[3] < 0.7 sqrt(jobs), then 2"."""
        names, phrases = self.network.classes, []
        factor = "" if self.stock == 1 else f"{self.stock:g} "
        for a, limited, surplus in ranked:
            phrase = names[self.network.activity_class[a]]
            if surplus:
                phrase += f" beyond a queue of {factor}sqrt(jobs)"
            if limited:
                phrase += f" while x[{names[self._buffer[a]]}] < {factor}sqrt(jobs)"
            phrases.append(phrase)
        return "serve " + ", then ".join(phrases) if phrases else "idle"


def _tested_above(tree: Tree) -> list[int]:
    """For each node, the mask of the classes that the splits on the way to it read."""
    tested = [0] * len(tree.left)
    for node in np.flatnonzero(tree.left >= 0):
        below = tested[node] | class_mask(np.flatnonzero(tree.weights[node]))
        tested[tree.left[node]] = tested[tree.right[node]] = below
    return tested


def _list_data(ranked: PriorityList) -> dict[str, Any]:
    """A priority list for the policy file, which calls it an order and its activities classes."""
    data: dict[str, Any] = {
        "classes": [entry.activity for entry in ranked],
        "limited": [entry.limited for entry in ranked],
    }
    if any(entry.surplus for entry in ranked):
        data["surplus"] = [entry.surplus for entry in ranked]
    return data


class _ListRecord(Record):
    classes: list[Count]
    limited: list[StrictBool]
    surplus: list[StrictBool] | None = None

    def checked(self, activities: Iterable[int]) -> PriorityList:
        surplus = [False] * len(self.classes) if self.surplus is None else self.surplus
        if not len(self.classes) == len(self.limited) == len(surplus):
            raise InputError("an order must say of each of its classes whether it is limited")
        if set(self.classes) != set(activities):
            raise InputError("an order must list all the classes of its server, and no others")
        return tuple(map(Entry, self.classes, self.limited, surplus))


class _ServerRecord(Record):
    orders: Annotated[list[_ListRecord], Field(min_length=1)]
    nodes: list[Any]


class _TreesRecord(Record):
    scores: dict[str, Any] | None
    # The limit is far beyond any tuned factor, and keeps a stock finite.
    stock: Annotated[float, Field(strict=True, ge=0, le=1e6)]
    servers: list[_ServerRecord]
    overflow: dict[str, Any] | None = None
