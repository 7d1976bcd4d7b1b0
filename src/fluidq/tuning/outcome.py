"""The judge: which rule won a comparison, by how much, how surely, and what gets worse under it.

An `Outcome` holds the figures of several rules that served the same jobs. The first rule is the
*subject*, which is judged against the baselines among the others. Stability comes first, then the
stated service levels and the lost jobs that have no price, and then the value of the objective.

`Outcome.of` makes one from simulations, and `Outcome.model_validate` from a policy's `tuning`.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, Self

from pydantic import Field

from fluidq.dispatch.baselines import AVOIDING_SETUPS, entry_of
from fluidq.objective import Objective
from fluidq.simulation.floor import preempting
from fluidq.simulation.occupancy import Occupancy, occupancy_of
from fluidq.simulation.results import Simulation
from fluidq.tuning.drawbacks import Drawback, drawbacks_of
from fluidq.tuning.figures import Figures, Result

# A rule must save this share of the objective to be preferred to a plainer one.
WORTHWHILE = 0.002
# Rules that miss the service levels by shares of jobs this close together miss them equally.
_SAME_SHORTFALL = 0.002
# A share this small is a rounding error.
_ROUNDING = 1e-9
# The name among the results of a tuned rule that a baseline replaced
NOT_KEPT = "not kept"


class Saving(NamedTuple):
    """A share of another rule's value, with the half-width of its 95% interval."""

    share: float
    half_width: float

    @property
    def is_clear(self) -> bool:
        """Whether its sign is more than chance, and more than rounding."""
        return abs(self.share) > max(self.half_width, _ROUNDING)


class Standing(Enum):
    """How the subject stands against a rival."""

    IS_THE_RIVAL = auto()  # the subject is that very baseline
    BETTER = auto()  # its value is lower, beyond the 95% interval
    TIED = auto()
    WORSE = auto()
    BETTER_SERVICE = auto()  # it is nearer to the stated service levels, whatever it costs
    WORSE_SERVICE = auto()
    ONLY_STABLE = auto()  # it keeps up with the arrivals, and the rival does not
    UNSTABLE = auto()  # the rival keeps up, and it does not
    NONE_STABLE = auto()

    @property
    def loses(self) -> bool:
        return self in (Standing.WORSE, Standing.WORSE_SERVICE, Standing.UNSTABLE)


class Verdict(NamedTuple):
    """The subject against the best baseline.

    Attributes:
        rival: The best baseline, or None if none is stable.
        winner: The rule to use: the subject, unless it loses. None if no rule is stable.
        saving: The subject's saving over the rival, or None if either is unstable.
        drawbacks: What is worse under the winner than under FCFS or the rival, and the service
            levels that it misses. The gravest come first.
    """

    standing: Standing
    rival: Result | None
    winner: Result | None
    saving: Saving | None
    drawbacks: list[Drawback]


class Length(Figures):
    """One length of rule that tuning tried, and its value as a share above the best one's."""

    rule: str
    terms: int
    excess: float
    kept: bool


class ShortCards(Figures):
    """What the cards give up against the scores that they were shortened from, as shares of those.

    Attributes:
        excess: In the runs that were tuned for.
        backlog_excess: The most in clearing any of a few backlogs, each of `backlog` jobs.
    """

    excess: float
    excess_ci95: float
    backlog: int
    backlog_excess: float


class Outcome(Figures):
    """The settings and the results of one comparison, as a policy's `tuning` stores them.

    Attributes:
        objective: What each result's `value` measures: "cost" or "tardiness".
        preemptive: Whether a machine could set a job aside.
        preempts_everywhere: Whether it could also where that is not the default.
        counts_lost_jobs: Whether the share that is lost is a part of some result's `shortfall`.
        wip_cap: The subject's own cap on the jobs on the floor.
        kept: What kind of rule the subject is, which may be a baseline's name.
        events: Those that the search simulated.
        learned: Whether there is a learned fluid policy behind the rule.
        skipped: The steps that `recommend` left out, each with its reason.
        plan_saving: For a backlog, the share of the rule's cost that following the plan saves.
        occupancy, service_level_times, service_level_over_time: Under the subject.
    """

    objective: str = "cost"
    preemptive: bool
    preempts_everywhere: bool = False
    counts_lost_jobs: bool = False
    wip_cap: int | None = None
    seed: int = 0
    horizon: float | None = None
    warmup: float | None = None
    replications: int
    settled: bool | None = None
    kept: str = ""
    effort: float | None = None
    events: int = 0
    trade_off: list[Length] = Field(default_factory=list)
    short_cards: ShortCards | None = None
    learned: bool = True
    skipped: list[str] = Field(default_factory=list)
    plan_saving: float | None = None
    plan_saving_ci95: float | None = None
    occupancy: dict[str, Occupancy] = Field(default_factory=dict)
    service_level_times: list[float] = Field(default_factory=list)
    service_level_over_time: dict[str, list[float | None]] = Field(default_factory=dict)
    results: list[Result] = Field(min_length=1)

    @classmethod
    def of(cls, simulations: Sequence[Simulation], **settings: Any) -> Self:
        """Judge the first of some simulations on common random numbers."""
        subject = simulations[0]
        assert subject.experiment is not None
        preemptive = preempting(subject.network, subject.experiment.preemptive)
        by_default = preempting(subject.network, None, subject.table)
        asked = preempting(subject.network, subject.experiment.preemptive, subject.table)
        if any(Objective(run.network, run.objective).ranks_by_lost_jobs for run in simulations):
            settings["counts_lost_jobs"] = True
        if subject.experiment.rule_cap is not None:
            settings["wip_cap"] = subject.experiment.rule_cap
        return cls(
            objective=subject.objective,
            preemptive=bool(preemptive.any()),
            preempts_everywhere=bool(
                (asked > by_default).any() or (preemptive > preempting(subject.network, None)).any()
            ),
            seed=int(subject.seed),
            horizon=subject.horizon,
            warmup=subject.warmup,
            replications=subject.replications,
            settled=subject.settled,
            results=[Result.of(simulation, subject) for simulation in simulations],
            occupancy=occupancy_of(subject),
            **_service_levels_over_time(subject),
            **settings,
        )

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    @property
    def subject(self) -> Result:
        return self.results[0]

    @property
    def is_baseline(self) -> bool:
        """Whether the subject is itself a plain rule."""
        return entry_of(self.kept) is not None

    @property
    def baselines(self) -> list[Result]:
        """Of a rule with and without avoiding setups, only the better, and the subject's own."""
        better: dict[str, Result] = {}
        for result in self.results[1:]:
            if entry_of(result.policy) is None:
                continue
            name = result.policy.removesuffix(AVOIDING_SETUPS)
            if name not in better or result.rank < better[name].rank:
                better[name] = result
        return [
            r
            for r in self.results[1:]
            if (self.is_baseline and r.policy == self.kept) or r in better.values()
        ]

    @property
    def fcfs(self) -> Result | None:
        """What most plants do today."""
        variants = [r for r in self.results[1:] if r.policy.removesuffix(AVOIDING_SETUPS) == "FCFS"]
        return min(variants, key=lambda result: result.rank, default=None)

    @property
    def best_baseline(self) -> Result | None:
        """The best stable one. If the subject is a baseline that is nearly as good, it is that."""
        good = nearly_best(self.baselines)
        for result in good:
            if result.policy == self.kept:
                return result
        return min(good, key=lambda result: result.rank.value, default=None)

    def saving_over(self, other: Result | None) -> Saving | None:
        """What the subject saves. None if either rule has no value."""
        if other is None or other.value is None or other.above_first is None:
            return None
        scale = other.value or self.subject.value or 1.0
        half_width = math.inf if other.above_first_ci95 is None else other.above_first_ci95
        return Saving(other.above_first / scale, half_width / scale)

    def standing_against(self, rival: Result | None) -> Standing:
        """A rival of None stands for one that is unstable."""
        if rival is None or rival.value is None:
            return Standing.NONE_STABLE if self.subject.value is None else Standing.ONLY_STABLE
        saving = self.saving_over(rival)
        if saving is None:
            return Standing.UNSTABLE
        if rival.policy == self.kept and self.is_baseline:
            return Standing.IS_THE_RIVAL
        service_lead = rival.shortfall - self.subject.shortfall
        if abs(service_lead) > _SAME_SHORTFALL:
            return Standing.BETTER_SERVICE if service_lead > 0 else Standing.WORSE_SERVICE
        if not saving.is_clear:
            return Standing.TIED
        return Standing.BETTER if saving.share > 0 else Standing.WORSE

    def is_worth_more_than(self, rival: Result, is_plainer: bool) -> bool:
        """Whether to keep the subject. A plainer one need only tie, and another must matter."""
        standing, saving = self.standing_against(rival), self.saving_over(rival)
        if saving is None or standing in (Standing.BETTER_SERVICE, Standing.WORSE_SERVICE):
            return not standing.loses
        if is_plainer:
            return saving.share >= -WORTHWHILE
        return standing is Standing.BETTER and saving.share > WORTHWHILE

    @property
    def verdict(self) -> Verdict:
        rival = self.best_baseline
        standing = self.standing_against(rival)
        if standing is Standing.NONE_STABLE:
            return Verdict(standing, None, None, None, [])
        winner = rival if rival is not None and standing.loses else self.subject
        references = [rule for rule in (self.fcfs, rival) if rule is not None]
        drawbacks = drawbacks_of(winner, references)
        return Verdict(standing, rival, winner, self.saving_over(rival), drawbacks)


def _service_levels_over_time(simulation: Simulation) -> dict[str, Any]:
    """Only where a schedule makes one hour differ from another."""
    network, levels = simulation.network, simulation.service_level_over_time
    if not network.is_scheduled or levels is None or simulation.service_level_times is None:
        return {}
    by_class = {
        name: [None if math.isnan(share) else share for share in shares]
        for i, (name, shares) in enumerate(zip(network.classes, levels.T.tolist(), strict=True))
        if network.floor.of_class(i).service_level is not None
    }
    times = simulation.service_level_times.tolist()
    return {"service_level_times": times, "service_level_over_time": by_class} if by_class else {}


def best_in_service(results: Sequence[Result]) -> list[Result]:
    """The stable rules that come nearest to the stated service levels."""
    stable = [result for result in results if result.value is not None]
    least = min((result.shortfall for result in stable), default=0.0)
    return [result for result in stable if result.shortfall <= least + _SAME_SHORTFALL]


def nearly_best(results: Sequence[Result]) -> list[Result]:
    """The rules over which no other saves enough to matter."""
    contenders = best_in_service(results)
    least = min((result.rank.value for result in contenders), default=0.0)
    return [result for result in contenders if result.rank.value <= (1 + WORTHWHILE) * least]
