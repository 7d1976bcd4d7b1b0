"""One rule's figures in a comparison, in the form in which a policy file stores them."""

import math
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, model_validator

from fluidq.objective import Costs
from fluidq.simulation.estimate import Estimate
from fluidq.simulation.results import ProductResults, Simulation


class Figures(BaseModel):
    """A stored record. A figure is None if it was not measured, and `_ci95` marks a half-width."""

    model_config = ConfigDict(allow_inf_nan=False)


class ProductFigures(Figures):
    time_in_system: float | None = None
    time_in_system_ci95: float | None = None
    time_in_system_p95: float | None = None
    on_time: float | None = None
    on_time_ci95: float | None = None
    abandoned: float | None = None
    abandoned_ci95: float | None = None
    unfinished: float | None = None

    @classmethod
    def of(cls, product: ProductResults) -> Self:
        figures: dict[str, float] = {}
        for name in "time_in_system", "time_in_system_p95", "on_time", "abandoned", "unfinished":
            figures |= _measured(name, getattr(product, name))
        return cls.model_validate(figures)


class ServiceLevelFigures(Figures):
    """The `share` of a class's arrivals that started `within` so long, beside its `target`."""

    share: float
    share_ci95: float | None = None
    target: float
    within: float


class Rank(NamedTuple):
    """Sorts rules from the best to the worst."""

    unstable: bool
    shortfall: float
    value: float


class Result(Figures):
    """One rule's figures. An unstable rule has none, unless they are only up to a horizon.

    Attributes:
        value: Of the objective.
        above_first: That value less the first rule's, paired run by run.
        shortfall: How far the stated service levels are missed, as a share of jobs, and the share
            that is lost at no price.
        deadlock: In words, if a run had one.
        lost, wip, release_wait: Only where there are limits on the work in the system.
        cost: The sum of the four costs that follow, for a unit of time.
        tardiness: A job's mean time past its due date.
        service_levels: By the name of each class that states one.
    """

    policy: str
    unstable: bool = False
    value: float | None = None
    value_ci95: float | None = None
    above_first: float | None
    above_first_ci95: float | None
    shortfall: float = 0.0
    cost: float | None = None
    cost_ci95: float | None = None
    holding_cost: float | None
    holding_cost_ci95: float | None
    waiting_cost: float | None = None
    waiting_cost_ci95: float | None = None
    abandonment_cost: float | None = None
    abandonment_cost_ci95: float | None = None
    tardiness_cost: float | None = None
    tardiness_cost_ci95: float | None = None
    tardiness: float | None = None
    tardiness_ci95: float | None = None
    on_time: float | None = None
    on_time_ci95: float | None = None
    abandoned: float | None = None
    abandoned_ci95: float | None = None
    lost: float | None = None
    lost_ci95: float | None = None
    wip: float | None = None
    wip_ci95: float | None = None
    release_wait: float | None = None
    release_wait_ci95: float | None = None
    deadlock: str | None = None
    service_levels: dict[str, ServiceLevelFigures] = {}
    products: dict[str, ProductFigures] | None = None

    @model_validator(mode="after")
    def _read_earlier_releases(self) -> Self:
        """Their only objective was the holding cost."""
        if self.value is None and self.cost is None and self.holding_cost is not None:
            self.value = self.cost = self.holding_cost
            self.value_ci95 = self.cost_ci95 = self.holding_cost_ci95
        return self

    @classmethod
    def of(cls, simulation: Simulation, first: Simulation) -> Self:
        """A simulation's figures, beside those of the first in its comparison."""
        above_first = simulation.cost_above(first)  # refuses simulations that are not paired
        figures: dict[str, Any] = dict.fromkeys(_ALWAYS_STORED)
        products = {}
        if simulation.deadlock is not None:
            figures["deadlock"] = simulation.deadlock
        if _has_figures(simulation):
            has_limits = simulation.network.floor.limit_keys or first.controls_release
            for name in _ESTIMATES + _LIMIT_ESTIMATES if has_limits else _ESTIMATES:
                figures |= _measured(name, getattr(simulation, name))
            figures["shortfall"], figures["value"] = simulation.loss
            figures["service_levels"] = _service_levels(simulation)
            if _has_figures(first):
                figures |= _measured("above_first", above_first)
            for name, product in simulation.products.items():
                products[name] = ProductFigures.of(product)
        return cls(
            policy=simulation.policy, unstable=simulation.unstable, products=products, **figures
        )

    @property
    def rank(self) -> Rank:
        return Rank(
            self.value is None, self.shortfall, math.inf if self.value is None else self.value
        )


_ALWAYS_STORED = "holding_cost", "holding_cost_ci95", "above_first", "above_first_ci95"
_ESTIMATES = "value", "cost", *Costs._fields, "tardiness", "on_time", "abandoned"
_LIMIT_ESTIMATES = "lost", "wip", "release_wait"


def _service_levels(simulation: Simulation) -> dict[str, ServiceLevelFigures]:
    network, levels = simulation.network, {}
    for i, details in sorted(network.floor.classes.items()):
        share = _measured("share", Estimate(simulation.service_level.samples[:, i]))
        if details.service_level is not None and share:
            target, within = details.service_level.share, details.service_level.within
            levels[network.classes[i]] = ServiceLevelFigures(**share, target=target, within=within)
    return levels


def _has_figures(simulation: Simulation) -> bool:
    """Queues that keep growing have no long-run cost, but they have one up to a horizon."""
    if not math.isfinite(simulation.holding_cost.mean):
        return False
    return not simulation.unstable or simulation.warmup == 0


def _measured(name: str, estimate: Estimate) -> dict[str, float]:
    """The mean and the half-width, without either if there was nothing to measure."""
    return {key: number for key, number in estimate.fields(name).items() if math.isfinite(number)}
