"""A multiclass queueing network, as arrays in the order of its classes and servers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluidq.errors import InputError
from fluidq.network import checks
from fluidq.network.floor import (
    UNLIMITED,
    ServiceLevel,
    ShopFloor,
    effective_times,
    fluid_holding_cost,
)
from fluidq.network.floor_checks import check_floor
from fluidq.network.loads import StaticPlan, server_groups
from fluidq.network.names import key_suggestion
from fluidq.network.routing import Routing, solve_traffic
from fluidq.network.schedule import Schedule, change_times
from fluidq.network.schema import (
    ACTIVITY_NUMBERS,
    CLASS_NUMBERS,
    SERVER_NUMBERS,
    describe,
    read_fields,
)
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import counted, quote

_NUMBERS = ACTIVITY_NUMBERS + CLASS_NUMBERS + SERVER_NUMBERS


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network:
    """Classes of jobs, the servers that work on them, and where jobs go next.

    Build one with `load_network` or `from_dict`, and vary it with `replace`. A network is valid
    and never changes, so its arrays are read-only. It equals only itself: to compare contents,
    compare `to_dict()`.

    An activity is a class on one of its servers. They are listed by class, so where each class has
    one server, both are numbered alike.

    Where there is a schedule, `arrival_rate` and `machines` hold its long-run value: the average
    over the `period` or, without one, the last.
    """

    name: str
    classes: tuple[str, ...]
    servers: tuple[str, ...]
    routing: Routing
    # The unit of every time and rate, such as "hours". It labels output, and converts nothing.
    time_unit: str | None = None

    # One entry an activity
    server: Ints
    service_time: Floats
    service_time_deviation: Floats
    # Its class, as a position in `classes`. By default, each class has one activity.
    activity_class: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    # One entry a class
    arrival_rate: Floats
    holding_cost: Floats
    initial: Floats
    # Squared coefficients of variation: 1 is exponential, and 0 is deterministic.
    service_scv: Floats = field(default_factory=lambda: np.ones(()))
    arrival_scv: Floats = field(default_factory=lambda: np.ones(()))

    # One entry a server
    machines: NDArray  # whole numbers, unless they are averages over shifts
    uncertainty_budget: Floats

    # By the position of the class or the server
    arrival_schedules: Mapping[int, Schedule] = field(default_factory=dict)
    machine_schedules: Mapping[int, Schedule] = field(default_factory=dict)
    period: float | None = None
    # Whether this is the `steady` copy of a network with shifts, whose machines are averages
    averaged: bool = False
    floor: ShopFloor = field(default_factory=ShopFloor)

    def __post_init__(self) -> None:
        checks.check_names(self.classes, "class")
        checks.check_names(self.servers, "server")
        checks.check_time_unit(self.time_unit)
        activity_class = checks.checked_activity_classes(self.activity_class, self.classes)
        class_names = [self.classes[i] for i in activity_class]
        numbers: dict[str, NDArray] = {
            "activity_class": activity_class,
            "server": checks.checked_servers(self.server, class_names, self.servers),
        }
        for keys, noun, names in (
            (ACTIVITY_NUMBERS, "class", class_names),
            (CLASS_NUMBERS, "class", self.classes),
            (SERVER_NUMBERS, "server", self.servers),
        ):
            numbers |= {k: checks.checked_column(getattr(self, k), k, noun, names) for k in keys}
        checks.check_period(self.period)
        for key, attribute, noun, names in (
            ("arrival_rate", "arrival_schedules", "class", self.classes),
            ("machines", "machine_schedules", "server", self.servers),
        ):
            given = getattr(self, attribute)
            schedules = checks.checked_schedules(given, self.period, key, noun, names)
            vars(self)[attribute] = schedules  # The class is frozen.
            for k, schedule in schedules.items():
                numbers[key][k] = schedule.long_run(self.period)
        numbers["machines"][list(self.floor.unlimited)] = UNLIMITED
        if not self.averaged:
            checks.check_machines(numbers["machines"], self.machine_schedules, self.servers)
        checks.check_routing(self.routing, self.classes)
        if not (numbers["machines"] % 1).any():
            numbers["machines"] = numbers["machines"].astype(np.int64)
        vars(self).update({key: _read_only(column) for key, column in numbers.items()})
        vars(self)["routing"] = Routing(*(_read_only(part.copy()) for part in self.routing))
        if any(self.floor):
            check_floor(self)

    def __repr__(self) -> str:
        size = f"{counted(len(self.classes), 'class')}, {counted(len(self.servers), 'server')}"
        return f"<Network {quote(self.name)}: {size}>"

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writable again, and an older pickle lacks the newer fields.
        type(self).__init__(self, **state)

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> "Network":
        """Build a network from a dictionary in the shape of a network file."""
        return cls(**read_fields(description))

    def to_dict(self) -> dict[str, Any]:
        """The network in the shape of its file, without loss. Defaults are left out."""
        return describe(self)

    def replace(
        self, *, name: str | None = None, time_unit: str | None = None, **numbers: ArrayLike
    ) -> "Network":
        """A copy with other numbers, such as `service_time=1.1 * network.service_time`.

        Each keyword takes one number for each activity, class or server, or one number for all. A
        new `time_unit` converts no number. A schedule of arrivals is scaled to its new long-run
        rate, and another number of machines replaces a server's shifts.
        """
        if unknown := [key for key in numbers if key not in _NUMBERS]:
            hint = key_suggestion(unknown[0], _NUMBERS)
            raise InputError(f"{quote(unknown[0])} is not a number of a network. {hint}")
        labels = {"name": name, "time_unit": time_unit}
        changes: dict[str, Any] = {key: text for key, text in labels.items() if text is not None}
        changes.update(numbers)
        if "arrival_rate" in numbers:
            changes["arrival_schedules"] = self._scaled_arrivals(numbers["arrival_rate"])
        if "machines" in numbers:
            new = checks.checked_column(numbers["machines"], "machines", "server", self.servers)
            shifts = self.machine_schedules.items()
            changes["machine_schedules"] = {j: s for j, s in shifts if new[j] == self.machines[j]}
            unlimited = tuple(j for j in self.floor.unlimited if new[j] == UNLIMITED)
            changes["floor"] = self.floor._replace(unlimited=unlimited)
        return type(self)(**self.__getstate__() | changes)

    @property
    def is_flexible(self) -> bool:
        """Whether some class has several servers."""
        return len(self.server) > len(self.classes)

    @cached_property
    def activities(self) -> tuple[tuple[str, str], ...]:
        """The (class, server) names of each activity: the order of every vector of effort."""
        pairs = zip(self.activity_class.tolist(), self.server.tolist(), strict=True)
        return tuple((self.classes[i], self.servers[j]) for i, j in pairs)

    @cached_property
    def activity_names(self) -> tuple[str, ...]:
        """A short name for each activity: its class, or class@server if the class has several."""
        several = np.bincount(self.activity_class)[self.activity_class] > 1
        pairs = zip(self.activities, several, strict=True)
        return tuple("@".join(names) if shared else names[0] for names, shared in pairs)

    @cached_property
    def activity_routing(self) -> Routing:
        """The routing with a row for each activity: that of its class."""
        return self.routing.rows(self.activity_class)

    @cached_property
    def server_activities(self) -> tuple[Ints, ...]:
        """The activities of each server."""
        order = _read_only(np.argsort(self.server, kind="stable"))
        ends = np.bincount(self.server, minlength=len(self.servers)).cumsum()
        return tuple(np.split(order, ends[:-1]))

    @cached_property
    def server_group(self) -> Ints:
        """A number for each server. Those that are linked by shared classes have the same."""
        return _read_only(server_groups(self.activity_class, self.server, len(self.servers)))

    @cached_property
    def service_levels(self) -> dict[str, ServiceLevel]:
        """The target of each class that states one, by its name."""
        levels = {name: self.floor.of_class(i).service_level for i, name in enumerate(self.classes)}
        return {name: level for name, level in levels.items() if level is not None}

    @property
    def is_scheduled(self) -> bool:
        """Whether an arrival rate or a number of machines changes with time."""
        return bool(self.arrival_schedules or self.machine_schedules)

    @cached_property
    def fluid(self) -> "Network":
        """The network of loads and plans.

        Its service times count batches and downtime, and its holding costs count the costs of
        waiting and of giving up.
        """
        if not any(self.floor):
            return self
        time, deviation = effective_times(self)
        return replace(
            self,
            service_time=time,
            service_time_deviation=deviation,
            holding_cost=fluid_holding_cost(self),
            floor=ShopFloor(),
        )

    @cached_property
    def steady(self) -> "Network":
        """The `fluid` network, with each schedule replaced by its long-run value."""
        if not self.is_scheduled:
            return self.fluid
        return replace(
            self.fluid, arrival_schedules={}, machine_schedules={}, period=None, averaged=True
        )

    @cached_property
    def most_machines(self) -> Ints:
        """Each server's machines on its fullest shift."""
        most = np.ceil(self.machines).astype(np.int64)
        for j, schedule in self.machine_schedules.items():
            most[j] = max(schedule.values)
        return _read_only(most)

    def change_times(self, until: float) -> Floats:
        """Time 0, and each later time before `until` at which a schedule has an entry."""
        schedules = *self.arrival_schedules.values(), *self.machine_schedules.values()
        return change_times(schedules, self.period, until)

    def rates_at(self, time: float) -> tuple[Floats, NDArray]:
        """The arrival rates and the machines at a time. At a change, they are the new ones."""
        arrivals, machines = self.arrival_rate.copy(), self.most_machines.copy()
        for column, schedules in (
            (arrivals, self.arrival_schedules),
            (machines, self.machine_schedules),
        ):
            for k, schedule in schedules.items():
                column[k] = schedule.at(time, self.period)
        return arrivals, machines if self.machine_schedules else self.machines

    @cached_property
    def throughput(self) -> Floats:
        """Each class's total arrival rate: from outside, and from other classes."""
        return _read_only(solve_traffic(self.routing, self.arrival_rate))

    @cached_property
    def activity_throughput(self) -> Floats:
        """The jobs that each activity serves in a unit of time, in the long run."""
        return _read_only(self._plan.flow)

    @cached_property
    def loads(self) -> Floats:
        """The share of each server's machine time that arrivals take up.

        Flexible servers split their classes so that the highest load is as low as it can be.
        """
        return _read_only(self._plan.loads)

    @cached_property
    def worst_case_loads(self) -> Floats:
        """The loads when each server's uncertainty budget is spent on its costliest delays."""
        return _read_only(self._robust_plan.loads)

    def steady_effort(self, robust: bool = False) -> Floats:
        """The effort on each activity that gives `loads`, or if robust `worst_case_loads`."""
        return self._static_plan(robust).flow * self.fluid.service_time

    def is_stable(self, robust: bool = False) -> bool:
        """Whether every load, or every worst-case load, is below 1, and every class is served."""
        return self._static_plan(robust).overload is None

    def require_stable(self, robust: bool = False) -> None:
        """Raise `InputError` unless the network can be drained."""
        if overload := self._static_plan(robust).overload:
            raise InputError(overload)

    def bottleneck(self, robust: bool = False) -> tuple[list[str], list[str]]:
        """The servers that share the highest load, and the classes that have no other."""
        return self._static_plan(robust).bottleneck

    def check_state(self, state: ArrayLike) -> Floats:
        """Return a valid state, the jobs in each class, as a new array of shape (n,)."""
        jobs = checks.as_floats(state, "a state")
        if jobs.ndim != 1:
            raise InputError(f"a state must be a flat list of numbers, not of shape {jobs.shape}.")
        self._check_length(len(jobs), "the state")
        checks.check_amounts(jobs, lambda i: f"the state's value for {self._class(i)}")
        return jobs

    def check_states(self, states: ArrayLike) -> Floats:
        """Return valid states, one a row, as a new array of shape (k, n)."""
        n = len(self.classes)
        jobs = checks.as_floats(states, "the states")
        if jobs.shape == (0,):
            return jobs.reshape(0, n)
        if jobs.ndim != 2:
            raise InputError(f"states must be one a row, of shape (k, {n}), not {jobs.shape}.")
        self._check_length(jobs.shape[1], "each state")
        checks.check_amounts(
            jobs, lambda i: f"state {i // n + 1}: the value for {self._class(i % n)}"
        )
        return jobs

    def _class(self, index: int) -> str:
        return f"class {quote(self.classes[index])}"

    def _check_length(self, length: int, subject: str) -> None:
        if length != len(self.classes):
            raise InputError(
                f"{subject} has {counted(length, 'value')}, but the network has "
                f"{counted(len(self.classes), 'class')}. Give one for each, in the network's order."
            )

    def _static_plan(self, robust: bool) -> StaticPlan:
        return self._robust_plan if robust else self._plan

    @cached_property
    def _plan(self) -> StaticPlan:
        return StaticPlan(self.fluid, robust=False)

    @cached_property
    def _robust_plan(self) -> StaticPlan:
        return StaticPlan(self.fluid, robust=True)

    def _scaled_arrivals(self, rates: ArrayLike) -> dict[int, Schedule]:
        new = checks.checked_column(rates, "arrival_rate", "class", self.classes)
        scaled = {}
        for i, (times, values) in self.arrival_schedules.items():
            if self.arrival_rate[i] == 0:
                raise InputError(
                    f"{self._class(i)}: its schedule ends at a rate of 0, so no long-run rate can "
                    "scale it. Change the schedule in to_dict(), and use from_dict."
                )
            scaled[i] = Schedule(times, tuple(v * (new[i] / self.arrival_rate[i]) for v in values))
        return scaled


def _read_only(array: NDArray) -> NDArray:
    array.flags.writeable = False
    return array
