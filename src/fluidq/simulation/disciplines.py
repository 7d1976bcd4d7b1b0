"""What the simulator runs: a dispatch rule under a name."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.baselines import AVOIDING_SETUPS, baseline, baseline_named, baselines_for
from fluidq.dispatch.baselines.static import in_order_of
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.messages import quote, suggestion


class Discipline(NamedTuple):
    """`preemptive` is the kind of service that the rule is meant for, as in an `Experiment`."""

    name: str
    rule: DispatchRule
    preemptive: bool | None = None

    def named(self, name: str) -> "Discipline":
        return self._replace(name=name)

    def avoiding_setups(self, avoid: bool | None) -> "Discipline":
        """With that part of the rule on or off, which its name then shows. None leaves it."""
        if avoid is None or avoid == self.rule.avoid_setups:
            return self
        name = self.name + AVOIDING_SETUPS if avoid else self.name.removesuffix(AVOIDING_SETUPS)
        return self._replace(name=name, rule=replace(self.rule, avoid_setups=bool(avoid)))


@runtime_checkable
class Dispatching(Protocol):
    """What a simulation needs of a `Policy`."""

    def discipline_on(self, network: Network) -> Discipline:
        """Its rule for whole jobs, on a network that may differ from its own in its numbers."""


def discipline_of(network: Network, policy: Dispatching | str | Sequence[str]) -> Discipline:
    """The discipline for a policy, a baseline's name, or class names in order of priority."""
    if isinstance(policy, Dispatching):
        return policy.discipline_on(network)
    if isinstance(policy, str):
        if (name := baseline_named(policy)) is None:
            hint = suggestion(policy, baselines_for(network))
            raise InputError(f"{quote(policy)} is not a baseline. {hint}")
        return Discipline(name, baseline(name, network))
    if not isinstance(policy, Sequence):
        raise InputError(
            f"the policy is a {type(policy).__name__}. "
            "Give a Policy, a baseline's name, or a list of class names in order of priority."
        )
    return Discipline("priority", in_order_of(network, policy))
