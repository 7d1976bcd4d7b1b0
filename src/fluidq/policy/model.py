"""A policy: the effort to apply in each state."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from fluidq.control.base import FluidControl
from fluidq.control.unsure import UnsureStates
from fluidq.errors import InputError
from fluidq.network import Network
from fluidq.network.checks import LARGEST, as_floats, require_whole_jobs
from fluidq.policy.records import LearningRecord, RegionAccuracy, TreeSize, TuningRecord
from fluidq.support.arguments import require_positive
from fluidq.support.arrays import Bools, Floats, Ints
from fluidq.support.compiled import kernel
from fluidq.support.messages import counted, located, quote

if TYPE_CHECKING:
    from fluidq.dispatch.base import DispatchRule
    from fluidq.simulation.disciplines import Discipline


class Answer(NamedTuple):
    """Decisions, and where they came from. For one state, the last two are scalars.

    Attributes:
        effort: The machines at work on each activity.
        by_solver: Whether the solver answered: outside the learned region, or for unsure trees.
        inexact: Whether the solver answered from a plan that it could not prove optimal.
    """

    effort: Floats
    by_solver: Bools
    inexact: Bools


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BasePolicy:
    """A policy's data and decisions. `fluidq.Policy` adds the methods that show and save it.

    Attributes:
        robust: Whether it was learned from robust plans.
        decider: The fluid control that `decide` follows.
        learning: The settings that it was learned with, and the work that took.
        scores: Its results on fresh states, one for each region tested.
        unsure: The states that `decide` hands to the solver, if it was learned with `accuracy=`.
        tuned: The rules for whole jobs that `tune` found, if it was run.
        tuning: The settings of that run, and its results on fresh seeds.
    """

    network: Network
    robust: bool
    decider: FluidControl
    learning: LearningRecord = field(default_factory=lambda: LearningRecord())
    scores: tuple[RegionAccuracy, ...] = ()
    unsure: UnsureStates | None = None
    tuned: "DispatchRule | None" = None
    tuning: TuningRecord = field(default_factory=lambda: TuningRecord())

    def __repr__(self) -> str:
        name = f"{'Robust policy' if self.robust else 'Policy'} for {quote(self.network.name)}"
        tested = "" if self.accuracy is None else f", accuracy {self.accuracy:.2%}"
        return f"<{name}: {counted(len(self.decider.rules()), 'tree')}{tested}>"

    @property
    def accuracy(self) -> float | None:
        """The share of all the fresh states tested where the trees' own decision is optimal."""
        tested = sum(score.states for score in self.scores)
        right = sum(score.accuracy * score.states for score in self.scores)
        return right / tested if tested else None

    @property
    def tree_sizes(self) -> list[TreeSize]:
        """The sizes that learning compared. There are none if that record is damaged."""
        try:
            return TypeAdapter(list[TreeSize]).validate_python(self.learning.get("trade_off", []))
        except ValidationError:
            return []

    def decide(
        self,
        state: ArrayLike,
        *,
        network: Network | None = None,
        time: float | None = None,
        use_spare: bool = False,
        review: float | None = None,
    ) -> Floats:
        """The effort to apply now to each activity: a row, or one for each of many states.

        It never overdraws a server or drains an empty buffer. The solver answers for a state
        outside the learned region, with a warning; `answer` reports that state by state instead.
        It also answers, without a warning, where the trees are `unsure`. With `review`, or for a
        moment of a schedule, the trees decide there too.

        Args:
            network: The network that really holds, if its numbers differ from those learned.
            time: The moment in the schedule, whose machines and arrival rates the effort fits.
                Without it, a network with shifts warns and takes time 0, and any other has its
                long-run rates.
            use_spare: Let a robust policy use the capacity that it keeps for slow service.
            review: The time until the next decision. The effort is then the policy's mean over
                that time, which can be held until then. The rates are taken to stay as they are.
                Without `network`, a nominal policy also allows for `service_time_deviation`.
        """
        states, single = self._checked(state)
        effort = self._long_run_effort(states)
        if self.unsure is not None:
            self._solve_outside(states, effort, self._unsure_states(states, network, time, review))
        effort = self._adapted(states, effort, network, time, use_spare, review)
        return effort[0] if single else effort

    def answer(
        self,
        state: ArrayLike,
        *,
        network: Network | None = None,
        time: float | None = None,
        use_spare: bool = False,
        review: float | None = None,
    ) -> Answer:
        """`decide`, with the source of each decision in place of a warning."""
        states, single = self._checked(state)
        effort, outside = self.decider.decide(states)
        outside |= self._unsure_states(states, network, time, review)
        inexact = self._solve_outside(states, effort, outside)
        effort = self._adapted(states, effort, network, time, use_spare, review)
        answer = Answer(effort, outside, inexact)
        return Answer(*(column[0] for column in answer)) if single else answer

    def dispatch(
        self, queues: ArrayLike, busy: ArrayLike | None = None, *, time: float | None = None
    ) -> Ints:
        """How many machines work on each activity, for whole jobs: a row, or one for each state.

        No class gets more machines than it has jobs, and no server gives more than are on shift.
        If the queues are the network's initial jobs, their due dates and priorities count too.

        Args:
            queues: The jobs in each class, with those in service.
            busy: The machines on each activity that must finish their jobs. They count in the
                answer.
            time: The moment in the schedule, if the network has shifts.
        """
        from fluidq.dispatch.base import batch_sizes, checked_busy, on_shift
        from fluidq.dispatch.table import machine_loads
        from fluidq.dispatch.translation import Translator

        network = self.network
        states, single = self._checked(queues)
        require_whole_jobs(network.classes, states, "queues")
        given, machines = checked_busy(network, states, busy), on_shift(network, time)
        if self.dispatcher is not None and self.knows_jobs(states, given, time):
            from fluidq.simulation.first_decision import first_decision

            given[0] = first_decision(self.dispatcher)
            return given[0] if single else given
        loads = states
        if network.floor.classes:
            loads = machine_loads(states, given, network.activity_class, *batch_sizes(network))
        if self.dispatcher is not None:
            given = self.dispatcher.dispatch(states, given, machines, loads)
        else:
            translator = Translator(network.steady)
            for k, effort in enumerate(self._long_run_effort(states)):
                rule = translator.rule_for(effort)
                given[k] = rule.dispatch(states[[k]], given[[k]], machines, loads[[k]])[0]
        return given[0] if single else given

    @cached_property
    def dispatcher(self) -> "DispatchRule | None":
        """The rules that `dispatch` follows, or None if the policy leaves out some states."""
        from fluidq.dispatch.translation import translate

        rule = self.tuned or translate(self.decider)
        if rule is None or rule is self.tuned:
            return rule
        # The fluid model knows nothing of setups, and its rules would change them at every job.
        return replace(rule, avoid_setups=True)

    def knows_jobs(self, states: Floats, busy: ArrayLike | None, time: float | None) -> bool:
        """Whether the one state is the network's own, with due dates or priorities for its jobs."""
        network = self.network
        is_initial = len(states) == 1 and (states[0] == network.initial).all() and states.any()
        has_job_data = network.floor.has("lead_time") or network.floor.has_priorities
        all_free = busy is None or not np.any(busy)
        return bool(is_initial and has_job_data and all_free and not time)

    @property
    def is_learned(self) -> bool:
        """Whether it has learned fluid trees. One that was only tuned has the greedy rule."""
        return self.tuning.get("learned") is not False

    @property
    def preemptive(self) -> bool | None:
        """The kind of service that it was tuned for, as `simulate` takes it."""
        if self.tuning.get("preemptive") is False:
            return False
        return True if self.tuning.get("preempts_everywhere") else None

    def discipline_on(self, network: Network) -> "Discipline":
        """What the simulator runs, on a network that may differ from its own in its numbers."""
        from fluidq.simulation.disciplines import Discipline

        if (self.network.activities, self.network.servers) != (network.activities, network.servers):
            raise InputError(
                f"the policy is for {quote(self.network.name)}, whose classes or servers differ "
                f"from those of {quote(network.name)}. Give a network with the same ones, in the "
                "same order."
            )
        if self.dispatcher is None:
            raise InputError(
                "the policy has rules for some cells only, and random jobs visit all of them. "
                "Learn it with --region all."
            )
        name = "fluid" if self.tuned is None else "tuned"
        return Discipline(name, self.dispatcher, self.preemptive)

    def _checked(self, state: ArrayLike) -> tuple[Floats, bool]:
        """Valid states, one a row, and whether just one was given."""
        jobs = state if isinstance(state, np.ndarray) else as_floats(state, "a state")
        if _is_ready_to_use(jobs, len(self.network.classes)):
            return (jobs, False) if jobs.ndim > 1 else (jobs[None], True)
        if jobs.ndim > 1:
            return self.network.check_states(jobs), False
        return self.network.check_state(jobs)[None], True

    def _long_run_effort(self, states: Floats) -> Floats:
        effort, outside = self.decider.decide(states)
        if np.count_nonzero(outside):
            inexact = self._solve_outside(states, effort, outside)
            warnings.warn(outside_notice(outside, inexact), stacklevel=3)
        return effort

    def _unsure_states(
        self, states: Floats, network: Network | None, time: float | None, review: float | None
    ) -> Bools:
        """Those to hand to the solver: none for a review period or a shift, which need trees."""
        actual = network or self.network
        on_shift = actual.machine_schedules or (time is not None and actual.is_scheduled)
        if self.unsure is None or review is not None or on_shift:
            return np.zeros(len(states), dtype=bool)
        return self.unsure.holds(states)

    def _adapted(
        self,
        states: Floats,
        effort: Floats,
        network: Network | None,
        time: float | None,
        use_spare: bool,
        review: float | None,
    ) -> Floats:
        """The effort for the learned rates, adapted to the options of `decide`."""
        plain = network is None and time is None and review is None and not use_spare
        if plain and not self.network.machine_schedules:
            return effort
        from fluidq.control.rates import moment_of, with_rates_of
        from fluidq.control.transfer import Transferred, require_same_layout

        stated = network or self.network
        with located("network"):
            require_same_layout(self.network, stated)
        time = moment_of(stated, time, stacklevel=3)
        if time is not None and stated.is_scheduled:
            shift = with_rates_of(self.network, stated, time)
            actual = None if network is None else with_rates_of(network, network, time)
        else:
            shift = None
            actual = None if network is None else network.steady
        control = Transferred(self.decider, actual, shift, use_spare)
        if review is None:
            return control.carry(states, effort)
        from fluidq.control.review import held_effort, stocked_effort

        require_positive("review", review)
        if network is None and not self.robust:  # service may be slower than the policy assumes
            return stocked_effort(control, states, review)
        return held_effort(control, states, review)

    def _solve_outside(self, states: Floats, effort: Floats, outside: Bools) -> Bools:
        """Fill in the effort of the states outside, and return which plans were not exact."""
        inexact = np.zeros(len(states), dtype=bool)
        if outside.any():
            from fluidq.solver import solve_many

            plans = solve_many(self.network.steady, states[outside], robust=self.robust)
            for row, plan in zip(np.flatnonzero(outside), plans, strict=True):
                effort[row], inexact[row] = plan.effort_at(0), not plan.exact
        return inexact


def outside_notice(outside: Bools, inexact: Bools, unsure: bool = False) -> str:
    """A sentence that says which decisions the trees did not make."""
    count, doubtful = np.count_nonzero(outside), np.count_nonzero(inexact)
    subject = "the state is" if len(outside) == 1 else f"{count:,} of {len(outside):,} states are"
    doubt = f" {counted(int(doubtful), 'plan')} could not be proved optimal." if doubtful else ""
    where = "where the trees are unsure, or " if unsure else ""
    return f"{subject} {where}outside the learned region, so the solver answered.{doubt}"


def _is_ready_to_use(jobs: np.ndarray, classes: int) -> bool:
    """A quick test for valid states. The full one copies them, and outlasts a decision."""
    return (
        type(jobs) is np.ndarray
        and jobs.dtype == np.float64
        and jobs.flags.carray
        and 1 <= jobs.ndim <= 2
        and jobs.shape[-1] == classes
        and _within(jobs.ravel(), LARGEST)
    )


@kernel
def _within(values: Floats, most: float) -> bool:
    count = 0  # counting has no branch, and so is vectorised
    for k in range(len(values)):
        count += (values[k] >= 0) & (values[k] <= most)
    return count == len(values)
