"""What a run of a network costs. Simulation, tuning and reports all price a rule here."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.limits import loses_arrivals
from fluidq.support.arrays import Floats
from fluidq.support.messages import quote, suggestion

# Each objective, and what it is called in a sentence
OBJECTIVES = {"cost": "cost", "tardiness": "mean tardiness"}
SCHEDULE_OBJECTIVES = {"cost": "cost", "tardiness": "weighted tardiness", "makespan": "makespan"}

# In a search, missing a service level by one point doubles a rule's value.
_SHORTFALL_PENALTY = 100


class Averages(NamedTuple):
    """What the job records of one run come to, over its measured time.

    Attributes:
        jobs: The mean jobs in each class.
        waiting: The mean jobs in each class whose service has not started.
        giving_up: The jobs of each class that give up or are lost in a unit of time.
        overdue: The mean jobs of each product, by name, that are past their due date.
        tardiness: The mean time past the due date.
    """

    jobs: Floats
    waiting: Floats
    giving_up: Floats
    overdue: Mapping[str, float]
    tardiness: float


class Costs(NamedTuple):
    """The parts of the cost, each for a unit of time."""

    holding_cost: float
    waiting_cost: float
    abandonment_cost: float
    tardiness_cost: float


class Loss(NamedTuple):
    """How rules are ranked: by their shortfall in service, and then by their value."""

    shortfall: float
    value: float

    @property
    def as_number(self) -> float:
        """Nearly the same order as one number, for a search. No final choice rests on it."""
        return self.value + self.shortfall * (1 + _SHORTFALL_PENALTY * self.value)


@dataclass(frozen=True, eq=False)
class Objective:
    """What to minimise on a network, subject to the service levels that it states."""

    network: Network
    name: str = "cost"

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in OBJECTIVES:
            hint = suggestion(str(self.name), OBJECTIVES)
            raise InputError(f"{quote(self.name)} is not an objective for random jobs. {hint}")
        if self.name == "tardiness" and not self.network.floor.has("lead_time"):
            raise InputError(
                "the objective is tardiness, and no job has a due date. Give a product a lead_time."
            )

    def costs(self, averages: Averages) -> Costs:
        products = self.network.floor.products
        return Costs(
            holding_cost=float(averages.jobs @ self.network.holding_cost),
            waiting_cost=float(averages.waiting @ self._waiting_cost),
            abandonment_cost=float(averages.giving_up @ self._abandonment_cost),
            tardiness_cost=sum(
                (p.tardiness_cost * averages.overdue[p.name] for p in products), 0.0
            ),
        )

    def value(self, averages: Averages) -> float:
        return averages.tardiness if self.name == "tardiness" else sum(self.costs(averages))

    def shortfall(self, service_level: Floats, lost: float = 0.0) -> float:
        """By how much the classes miss their service levels, in sum, and the share that is lost."""
        missed = np.nansum((self.target_shares - service_level).clip(min=0))
        return float(missed + (np.nan_to_num(lost) if self.ranks_by_lost_jobs else 0))

    @cached_property
    def ranks_by_lost_jobs(self) -> bool:
        """Whether a lost job has no price, so that turning jobs away would lower the value."""
        is_priced = (self._abandonment_cost > 0) & (self.name == "cost")
        return bool((loses_arrivals(self.network) & ~is_priced).any())

    @cached_property
    def target_shares(self) -> Floats:
        """The share that each class's service level asks for, or NaN."""
        shares = np.full(len(self.network.classes), np.nan)
        for i, details in self.network.floor.classes.items():
            if details.service_level is not None:
                shares[i] = details.service_level.share
        return shares

    @property
    def has_service_levels(self) -> bool:
        return not np.isnan(self.target_shares).all()

    @property
    def parts(self) -> list[str]:
        """The fields of `Costs` that the network states."""
        stated = Costs(
            self.network.holding_cost.sum(),
            self._waiting_cost.sum(),
            self._abandonment_cost.sum(),
            sum(product.tardiness_cost for product in self.network.floor.products),
        )
        return [part for part, total in stated._asdict().items() if total > 0]

    @property
    def is_indifferent(self) -> bool:
        """Whether every rule has the same loss."""
        has_goals = self.parts or self.has_service_levels or self.ranks_by_lost_jobs
        return self.name == "cost" and not has_goals

    @property
    def depends_on_single_jobs(self) -> bool:
        """Whether the loss needs the jobs' own times, and not just the queues."""
        return self.name == "tardiness" or "tardiness_cost" in self.parts or self.has_service_levels

    @property
    def left_out_of_plan(self) -> list[str]:
        """The goals that have no fluid form. A plan counts all the other costs."""
        left_out = []
        if self.name == "tardiness" or "tardiness_cost" in self.parts:
            left_out.append("tardiness")
        if self.has_service_levels:
            left_out.append("service levels")
        return left_out

    @property
    def warning(self) -> str | None:
        """Why a lower value may not be what the user wants."""
        floor, n = self.network.floor, len(self.network.classes)
        is_free = (floor.column("patience", n) > 0) & (self._abandonment_cost == 0)
        is_free &= np.isnan(self.target_shares)
        if not is_free.any():
            return None
        return (
            f"Giving up costs nothing in class {quote(self.network.classes[is_free.argmax()])}, so "
            "a rule can look good by letting its jobs leave. Give it an abandonment_cost."
        )

    @cached_property
    def _waiting_cost(self) -> Floats:
        return self.network.floor.column("waiting_cost", len(self.network.classes))

    @cached_property
    def _abandonment_cost(self) -> Floats:
        return self.network.floor.column("abandonment_cost", len(self.network.classes))


def machine_cost(network: Network, machines: Floats) -> float:
    """What so many machines at each server cost in a unit of time. No rule can change it."""
    return float(sum(cost * machines[j] for j, cost in network.floor.machine_costs.items()))
