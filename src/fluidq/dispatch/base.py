"""The interface of a dispatch rule: whole machines for whole jobs."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidq.control.rates import moment_of
from fluidq.control.rules import Rule
from fluidq.dispatch.table import Table, dispatch_all
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.checks import as_floats, check_amounts, require_whole_jobs
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import counted, quote

TAKING_OVER = (
    "A machine that would idle takes over a job from another server, if that server can then start "
    "a job which would wait."
)


@dataclass(frozen=True, eq=False)
class DispatchRule(ABC):
    """Only `compile` is required. The simulator, the cards and the exports follow its table.

    Attributes:
        avoid_setups: Whether a shorter setup goes before the rule's own choice.
        takes_over: Whether a machine that would idle takes a job from another server, if that lets
            the other start a job which would wait.
        wip_cap: Arrivals await release while so many jobs are on the floor. The network's own cap
            holds too.
    """

    network: Network
    _: KW_ONLY
    avoid_setups: bool = False
    takes_over: bool = False
    wip_cap: int | None = None

    @abstractmethod
    def compile(self) -> Table:
        """The rule as the arrays that compiled code reads."""

    def rules(self) -> list[Rule]:
        """The rule in words."""
        return []

    def notes(self) -> list[str]:
        """What a reader needs beside those words."""
        return []

    def to_data(self) -> dict[str, Any]:
        """Plain data for the policy file, for a kind that `tune` can return."""
        raise NotImplementedError

    @property
    def terms(self) -> int:
        """Its length: the terms of its scores, splits and thresholds. A plain list has none."""
        return 0

    @property
    def on_single_jobs(self) -> "DispatchRule | None":
        """The rule as a formula on each job's own data, or None if counts are all that it needs."""
        return None

    def assumptions(self) -> list[str]:
        """What `dispatch` must take for granted, since counts do not show it."""
        assumed = []
        if self.network.floor.has_priorities:
            assumed.append("all jobs have the same priority")
        if self.network.floor.has("same_machine_as"):
            assumed.append("no job is tied to a machine")
        if self.avoid_setups and self.network.floor.has_setups:
            assumed.append("all jobs need equally long setups")
        if self.network.floor.has("buffer_size"):
            assumed.append("no machine is blocked, and every job counted has found room")
        if self.network.floor.controls_release or self.wip_cap is not None:
            assumed.append("every job counted has been released")
        return assumed

    @property
    def options(self) -> dict[str, Any]:
        return {"avoid_setups": self.avoid_setups, "takes_over": self.takes_over}

    def option_notes(self) -> list[str]:
        """The options in words, where they matter."""
        notes = []
        if self.network.floor.has_setups:
            notes.append(
                "The rule avoids setups: a shorter setup goes before its own choice."
                if self.avoid_setups
                else "The rule does not avoid setups."
            )
        if self.takes_over:
            notes.append(TAKING_OVER)
        return notes + self.release_notes()

    def release_notes(self) -> list[str]:
        """The rule's own cap in words, if it has one."""
        if self.wip_cap is None:
            return []
        order = "by priority, and then " if self.network.floor.has_priorities else ""
        return [
            f"Keep at most {counted(self.wip_cap, 'job')} on the whole floor. Hold later arrivals "
            f"back, count them in no queue, and release them {order}in their order of arrival."
        ]

    @cached_property
    def table(self) -> Table:
        return self.compile()._replace(**self.options)

    def dispatch(
        self, queues: Floats, busy: Ints, machines: Ints | None = None, loads: Floats | None = None
    ) -> Ints:
        """The machines on each activity, for valid (k, n) queues. Those in `busy` stay put.

        `machines` are those on shift, and by default the most that each server has. `loads` are the
        machines that each class's jobs can fill, and by default one for each job.
        """
        given, on_shift = busy.copy(), self.network.most_machines if machines is None else machines
        dispatch_all(self.table, on_shift.copy(), queues, queues if loads is None else loads, given)
        return given


def on_shift(network: Network, time: float | None) -> Ints:
    """Each server's machines at a time, which only a network with shifts needs."""
    return network.rates_at(moment_of(network, time, stacklevel=3) or 0.0)[1]


def batch_sizes(network: Network) -> tuple[Floats, Floats]:
    """The most and the fewest jobs of each class that a machine starts on."""
    sizes = network.floor.column("batch_size", len(network.classes))
    least = network.floor.column("min_batch_size", len(network.classes))
    return sizes, np.where(least > 0, least, sizes)


def checked_busy(network: Network, queues: Floats, busy: ArrayLike | None) -> Ints:
    """The machines that must finish their jobs, a row for each of the states in `queues`."""
    shape, names = (len(queues), len(network.server)), network.activity_names
    if busy is None:
        return np.zeros(shape, np.int64)
    busy = np.atleast_2d(as_floats(busy, "busy"))
    if busy.shape != shape:
        each = "class on each of its servers" if network.is_flexible else "class"
        raise InputError(f"busy must have the shape of queues, with one number for each {each}.")
    check_amounts(busy, lambda k: f"busy: the value for {quote(names[k % len(names)])}")
    require_whole_jobs(names, busy, "busy")
    in_service, working = np.zeros(queues.T.shape), np.zeros((len(network.servers), len(busy)))
    np.add.at(in_service, network.activity_class, busy.T)
    np.add.at(working, network.server, busy.T)
    if (too_few := (queues < in_service.T).any(axis=0)).any():
        name = quote(network.classes[too_few.argmax()])
        raise InputError(
            f"class {name} has more busy machines than jobs. "
            "Count the jobs in service in queues too."
        )
    if (too_many := (network.most_machines < working.T).any(axis=0)).any():
        name = quote(network.servers[too_many.argmax()])
        raise InputError(f"server {name} has more busy machines than it owns.")
    return busy.astype(np.int64)
