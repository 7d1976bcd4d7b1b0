"""First come, first served, with three ways to choose among free servers."""

from dataclasses import replace

from fluidq.control.rules import Rule
from fluidq.dispatch.base import DispatchRule
from fluidq.dispatch.overflow import Overflow
from fluidq.dispatch.priorities import PriorityTrees
from fluidq.dispatch.table import Table
from fluidq.trees import Tree


class FirstComeFirstServed(DispatchRule):
    """A free machine takes the job that has waited longest. A job tries its servers as listed."""

    def compile(self) -> Table:
        listed = replace(PriorityTrees.static(self.network), overflow=Overflow.by(self.network))
        return listed.table._replace(first_come=True)

    @property
    def on_single_jobs(self) -> DispatchRule:
        from fluidq.dispatch.job_scores import JobScores  # which imports SciPy

        return JobScores(self.network, {"wait": 1.0}, **self.options)

    def assumptions(self) -> list[str]:
        return ["jobs came in the order in which their classes are listed", *super().assumptions()]

    def rules(self) -> list[Rule]:
        leaf = Tree.constant(0, len(self.network.classes))
        return [
            Rule(
                "whole jobs",
                self.network.servers,
                leaf,
                ("serve in order of arrival",),
                for_whole_jobs=True,
            )
        ]


class FastestServerFirst(FirstComeFirstServed):
    """A job goes to the free server that is quickest at it (Armony, 2005)."""

    def compile(self) -> Table:
        return PriorityTrees.static(self.network).table._replace(first_come=True)


class LongestIdleServerFirst(FirstComeFirstServed):
    """A job goes to the machine that has been idle longest, of those that can serve it."""

    def compile(self) -> Table:
        return super().compile()._replace(longest_idle=True)
