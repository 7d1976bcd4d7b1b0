"""A baseline as the rule of a policy, for where nothing beats it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from fluidq.control.rules import Rule
from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.baselines import AVOIDING_SETUPS, BASELINES, baseline
from fluidq.dispatch.table import Table
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.support.arrays import Floats, Ints
from fluidq.support.messages import quote, suggestion
from fluidq.support.records import Record


@dataclass(frozen=True, eq=False)
class Baseline(DispatchRule):
    """A file stores only its `name`, a key of `BASELINES`, and its options."""

    name: str

    @classmethod
    def of(cls, network: Network, name: str) -> Self:
        """With the options that the name stands for."""
        return cls(network, name.removesuffix(AVOIDING_SETUPS), **baseline(name, network).options)

    @cached_property
    def rule(self) -> DispatchRule:
        return replace(baseline(self.name, self.network), wip_cap=self.wip_cap, **self.options)

    def compile(self) -> Table:
        return self.rule.table

    def dispatch(
        self, queues: Floats, busy: Ints, machines: Ints | None = None, loads: Floats | None = None
    ) -> Ints:
        return self.rule.dispatch(queues, busy, machines, loads)

    @property
    def terms(self) -> int:
        return self.rule.terms

    @property
    def on_single_jobs(self) -> DispatchRule | None:
        return self.rule.on_single_jobs

    def assumptions(self) -> list[str]:
        return self.rule.assumptions()

    def rules(self) -> list[Rule]:
        return self.rule.rules()

    def notes(self) -> list[str]:
        return [f"These are the rules of {self.name}.", *self.rule.notes()]

    def to_data(self) -> dict[str, Any]:
        return {"baseline": self.name}

    @classmethod
    def from_data(cls, data: object, network: Network) -> Self:
        name = _BaselineRecord.read(data).baseline
        if name not in BASELINES:
            raise InputError(f"{quote(name)} is not a baseline. {suggestion(name, BASELINES)}")
        return cls(network, name)


class _BaselineRecord(Record):
    baseline: str
