"""The common draws of an evaluation: starts, each on the network that really holds."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fluidq.control.base import FluidControl
from fluidq.control.baselines import BASELINES
from fluidq.control.closed_loop import simulate_fluid
from fluidq.control.review import reviewed_cost
from fluidq.control.transfer import Transferred
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.solver import solve_many
from fluidq.support.arrays import Floats, Ints
from fluidq.support.deadline import stop_if_cancelled

# Paths are simulated this many at a time, which bounds the memory.
_BATCH = 128


class Scenario(NamedTuple):
    """Some starts on one network. With no horizon, costs count until the network is empty."""

    network: Network
    starts: Floats
    horizon: float | None


def scenarios_of(
    network: Network, starts: Floats, delays: Floats | None, horizon: float | None
) -> Iterator[Scenario]:
    """Each row of `delays` lengthens the service times by those shares, for that start alone.

    The horizon applies only where the network is overloaded.
    """
    size = _BATCH if delays is None else 1
    for first in range(0, len(starts), size):
        actual = network
        if delays is not None:
            actual = network.replace(service_time=network.service_time * (1 + delays[first]))
        until = None if actual.is_stable() else horizon
        yield Scenario(actual, starts[first : first + size], until)


def run_scenario(
    scenario: Scenario,
    policies: Mapping[str, BasePolicy],
    robust: bool = False,
    jobs: int | None = None,
    advance: Callable[[float], None] = lambda share: None,
    use_spare: bool = False,
    review: float | None = None,
) -> tuple[Floats, dict[str, Floats]]:
    """The optimal costs, and those of each policy and baseline. Baselines know the true rates.

    `advance` is told what share of the scenario is done.
    """
    network, starts, horizon = scenario
    controls: dict[str, FluidControl] = {}
    for name, policy in policies.items():
        actual = None if policy.network.steady is network else network
        controls[name] = Transferred(policy.decider, actual, use_spare=use_spare)
    for name, build in BASELINES.items():
        if baseline := build(network, robust):
            controls[name] = baseline
    costs: dict[str, Floats] = {}
    optimal, parts = np.empty(len(starts)), len(controls) + 1
    for k, plan in enumerate(solve_many(network, starts, jobs, robust, horizon)):
        optimal[k] = plan.cost
        advance((k + 1) / len(starts) / parts)

    def watch(rows: Ints, *_: Floats) -> None:
        """The paths that have ended are the only measure of the work that is left."""
        stop_if_cancelled()
        advance((len(costs) + 2 - len(rows) / len(starts)) / parts)

    for name, control in controls.items():
        if review is None:
            costs[name] = simulate_fluid(control, starts, horizon, observer=watch).cost
        else:
            costs[name] = reviewed_cost(control, starts, review, horizon, watch)
    return optimal, costs
