"""`staff`: the cheapest machines or people for each shift that meet the service levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.formats.writing import FilePath
from fluidq.network import Network
from fluidq.objective import machine_cost
from fluidq.simulation.api import simulate_all
from fluidq.simulation.disciplines import Dispatching, discipline_of
from fluidq.simulation.results import Simulation
from fluidq.support.arguments import Progress, require_positive, require_whole
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote
from fluidq.support.threads import thread_pool
from fluidq.what_if.roster import Roster
from fluidq.what_if.service_levels import Sampler
from fluidq.what_if.staffing_search import cheapest_staffing

_MOST_EFFORT = 1000
# The runs for the figures beside the service levels, which decide nothing
_REPLICATIONS = 10


class ShiftLevel(NamedTuple):
    """The `share` of a class's arrivals in one shift that start in time, on fresh seeds.

    Attributes:
        before: That share with the machines as they were, or NaN if those cannot keep up.
    """

    job_class: str
    start: float
    end: float
    target: float
    share: float
    share_ci95: float
    before: float

    @property
    def is_borderline(self) -> bool:
        """Whether the target lies within the interval, or above it."""
        return self.share - self.share_ci95 < self.target


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Staffing:
    """
    Attributes:
        network: With the new machines.
        service_levels: For each class and shift with arrivals.
        simulation: The other figures of the new network.
        mean_machines, mean_machines_before: At each server, over time.
    """

    network: Network
    service_levels: list[ShiftLevel]
    simulation: Simulation
    mean_machines: Floats
    mean_machines_before: Floats
    roster: Roster

    def __repr__(self) -> str:
        return f"<Staffing of {quote(self.network.name)}: {self.machines}>"

    @property
    def machines(self) -> dict[str, int | list[list[float]]]:
        """By server, as in a network file: a number, or a schedule of [from time, number]."""
        machines = {s["name"]: s.get("machines", 1) for s in self.network.to_dict()["servers"]}
        return {name: int(n) if isinstance(n, float) else n for name, n in machines.items()}

    @property
    def machine_cost(self) -> float:
        """For a unit of time."""
        return machine_cost(self.network, self.mean_machines)

    @property
    def machine_cost_before(self) -> float:
        return machine_cost(self.network, self.mean_machines_before)

    def to_dict(self) -> dict[str, Any]:
        """The fields of `staff --json`."""
        levels = [level._asdict() for level in self.service_levels]
        for level in levels:
            level["class"] = level.pop("job_class")
            if self.roster.is_steady:
                level["end"] = None
        return {
            "machines": self.machines,
            "staffed": [self.network.servers[j] for j in self.roster.servers],
            "machine_cost": self.machine_cost,
            "machine_cost_before": self.machine_cost_before,
            "service_levels": levels,
            "policy": self.simulation.policy,
            "seed": self.simulation.seed,
            "time_unit": self.network.time_unit,
        }

    def report(self, path: FilePath) -> None:
        """Write the answer as one HTML page."""
        from fluidq.what_if.answer import write_page
        from fluidq.what_if.staffing_words import answer_of

        write_page(answer_of(self), path)


def staff(
    network: Network,
    policy: Dispatching | str | Sequence[str] = "FCFS",
    *,
    shift_length: float | None = None,
    shift_start: float = 0.0,
    preemptive: bool | None = None,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Staffing:
    """Find the cheapest machines with which each class meets its service level in each shift.

    It staffs the servers of the classes that state a `service_level`. If some of those state a
    `machine_cost`, the others keep their machines. `policy`, `preemptive`, `seed` and `jobs` are as
    in `simulate`.

    Args:
        shift_length: By default a server keeps the shifts of its schedule. Without one, a shift
            begins whenever an arrival rate changes.
        shift_start: When one of the shifts of `shift_length` begins.
        effort: Simulate up to this many times as much as usual, to decide close calls.
    """
    if not isinstance(network, Network):
        raise InputError(f"a {type(network).__name__} is not a Network. Use load_network.")
    roster = Roster(network, shift_length, shift_start)
    effort = require_positive("effort", effort, _MOST_EFFORT)
    seed = require_whole("seed", seed, 0)
    discipline_on = partial(discipline_of, policy=policy)
    tuned_for = discipline_on(network).preemptive  # this also refuses a bad policy at once
    preemptive = tuned_for if preemptive is None else preemptive
    trials = count(1)

    def on_measured() -> None:
        if progress is not None:
            progress("Trying staffings", next(trials), None)

    with thread_pool(jobs) as pool_map:
        sampler = Sampler(roster, discipline_on, preemptive, seed, effort, pool_map, on_measured)
        staffing, (level, _) = cheapest_staffing(sampler)
        before = sampler.measure(network, lambda _: True).level
    staffed = roster.staffed(staffing)
    experiment = sampler.experiment(staffed)
    replications = max(_REPLICATIONS, experiment.replications // _REPLICATIONS)
    (simulation,) = simulate_all(experiment, [discipline_on(staffed)], replications, seed, jobs)
    shares = np.c_[level.mean, level.half_width, before.mean].tolist()
    service_levels = [
        ShiftLevel(network.classes[i], start, end, target, *shares[k])
        for k, (i, start, end, target) in enumerate(roster.targets)
        if not np.isnan(level.mean[k])
    ]
    return Staffing(
        network=staffed,
        service_levels=service_levels,
        simulation=simulation,
        mean_machines=experiment.mean_machines,
        mean_machines_before=sampler.experiment(network).mean_machines,
        roster=roster,
    )
