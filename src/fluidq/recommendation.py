"""`recommend`: learn, tune and test, and keep a plain rule unless something clearly beats it."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import cast

from fluidq.api.policy import Policy
from fluidq.dispatch.baselines import AVOIDING_SETUPS
from fluidq.dispatch.baselines.named import Baseline
from fluidq.dispatch.downstream import Downstream
from fluidq.errors import InputError
from fluidq.learning import learn
from fluidq.network import Network
from fluidq.network.products import Routes
from fluidq.network.stability import is_overloaded
from fluidq.objective import Objective
from fluidq.policy import BasePolicy
from fluidq.policy.records import TuningRecord
from fluidq.scheduling.backlog import cost_of_following
from fluidq.simulation.api import simulate
from fluidq.simulation.disciplines import Discipline, discipline_of
from fluidq.simulation.experiment import JobsRounded, experiment_of
from fluidq.simulation.time_scales import event_rate, runs_once
from fluidq.support.arguments import Progress
from fluidq.support.messages import counted, listed
from fluidq.tuning.api import (
    final_test,
    shares_a_formula,
    tells_jobs_apart,
    tuned_in,
    unlearned_policy,
    with_outcome,
)
from fluidq.tuning.class_scores.finalists import TooLittleEffort
from fluidq.tuning.figures import Result
from fluidq.tuning.outcome import NOT_KEPT, Outcome, nearly_best
from fluidq.tuning.study import Study

# The values below are judgements, and benchmarks/recommend.py measures them as a whole.
# Tuning gets its usual effort from this many activities on, and a smaller network gets less.
_ACTIVITIES_FOR_FULL_EFFORT = 40
_LEAST_SHARE_OF_EFFORT = 0.1
# The fluid policy only starts the search and covers large backlogs, so it gets few solves: this
# many over the number of activities, within the two bounds.
_SOLVES = 60_000
_FEWEST_SOLVES = 300
_MOST_SOLVES = 6000
# The fluid policy is printed on the cards, and so must be short.
_RULES_A_SERVER = 3
_TERMS_A_RULE = 3
# Any network may have this many rules in all: three a server cost a small shop 12%.
_RULES_ALWAYS_ALLOWED = 16
_TEST_STATES = 500
# The rules that need no count of the queues, from the plainest
_PLAINEST = ("FCFS", "FSF", "cmu", "LBFS", "cmu/theta")
# An overloaded network is run until this many jobs have arrived,
_OVERLOAD_ARRIVALS = 1000
# and for at least this many times the work of its longest route.
_OVERLOAD_ROUTE_TIMES = 20
# A backlog gets this multiple of the time that FCFS needs to clear it.
_CLEARING_MARGIN = 1.25
# The trial that tells whether a shop floor can keep up
_TRIAL_EVENTS = 10_000
_TRIAL_REPLICATIONS = 3
# The most events in one run at an effort of 1, which suffices for a real fab
_RUN_EVENTS = 10_000_000
_LEAST_RUN_EVENTS = 200_000
# The effort that a message asks for is raised by this factor, so that rounding keeps it enough.
_ROUNDING_MARGIN = 1.05


def recommend(
    network: Network,
    *,
    objective: str = "cost",
    preemptive: bool = False,
    avoid_setups: bool | None = None,
    horizon: float | None = None,
    tune_cap: bool = False,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Policy:
    """The rule to run on whole, random jobs: learned, tuned, and tested beside the baselines.

    It is a plain rule unless tuning clearly beats them all. The policy's `report` writes the page.
    Its `tuning` has the test, with the `cost`, the `best_baseline`, the `saving` as a share of that
    baseline's objective, and a sentence on each step that was `skipped`.

    Args:
        network: Any that `simulate` takes.
        objective: "cost", the sum of the costs that the network states, or "tardiness". Meeting
            its service levels comes before either.
        preemptive: Whether a machine may set a job aside, and resume it later.
        avoid_setups: Whether a shorter setup goes before the rule's own choice. By default,
            whichever is better in a trial.
        horizon: Lower the cost from the initial jobs up to this time, and not in the long run. A
            network that has no long run gets one by default.
        tune_cap: Whether the rule may also cap the jobs on the floor. Its cap is `wip_cap` in
            `tuning`. One that the network states holds too, so remove that to try higher ones.
        effort: A factor on the work of learning, tuning and testing.
        seed: Fixes the result on one kind of processor, whatever `jobs` is.
        jobs: The number of threads; by default one a core.
        progress: Called as `progress(stage, done, total)`.
    """
    if not isinstance(network, Network):
        raise InputError(
            f"the network is a {type(network).__name__}. Give a Network, from load_network."
        )
    study = Study(
        network=network,
        objective=objective,
        preemptive=bool(preemptive),
        avoid_setups=avoid_setups,
        horizon=horizon,
        tune_cap=bool(tune_cap),
        effort=effort,
        seed=seed,
        jobs=jobs,
        progress=progress,
    )
    # This refuses what cannot be simulated, and warns once of any initial jobs that it rounds.
    experiment_of(network, preemptive, None, horizon)
    steps = _Steps(study)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JobsRounded)  # the check above has said so
        warnings.simplefilter("ignore", TooLittleEffort)  # `skipped` says so instead
        policy = steps.run()
    plan_saving = steps.plan_saving(policy) if horizon is None else {}
    if tune_cap and _outcome(policy).wip_cap is None:
        below = "" if network.floor.wip_cap is None else " below the network's own"
        steps.skipped.append(f"A cap on the jobs on the floor: none{below} clearly helps.")
    skipped = list(dict.fromkeys(steps.skipped))
    record = {**policy.tuning, **_headline(_outcome(policy)), **plan_saving, "skipped": skipped}
    return Policy.of(replace(policy, tuning=cast(TuningRecord, record)))


@dataclass
class _Steps:
    """The steps of one recommendation, and the reasons for those that it leaves out."""

    study: Study
    skipped: list[str] = field(default_factory=list)

    def run(self) -> BasePolicy:
        if self.study.horizon is None and not runs_once(self.study.network):
            self._choose_horizon()
        if reason := self._nothing_to_gain():
            self.skipped.append(f"Learning and tuning: {reason}.")
            first_come = next(filter(self.study.allows, self.study.baselines))
            policy = self._as_baseline(unlearned_policy(self.study.network), first_come.name)
            return self._plainest(policy)
        learned = self._learned()
        policy = self._tuned(learned)
        if self.study.horizon is None and _outcome(policy).verdict.winner is None:
            self._set_overload_horizon("no rule kept up with the arrivals")
            policy = self._tuned(learned)
        return self._plainest(policy)

    def plan_saving(self, policy: BasePolicy) -> dict[str, float]:
        """What following the fluid plan saves over the rule, if the aim is to clear a backlog."""
        study, rule = self.study, _outcome(policy).subject
        if study.network.arrival_rate.any() or study.objective != "cost" or not rule.value:
            return {}
        try:
            following = cost_of_following(study.network, study.seed, study.jobs)
        except InputError as error:
            self.skipped.append(f"Following the fluid plan: {error}")
            return {}
        if following is None or study.horizon is None:
            return {}
        ratio = following.mean / (rule.value * study.horizon)
        spread = math.hypot(
            following.half_width / following.mean, (rule.value_ci95 or 0) / rule.value
        )
        return {"plan_saving": float(1 - ratio), "plan_saving_ci95": float(ratio * spread)}

    def _choose_horizon(self) -> None:
        """Set a horizon if there is no long run, or if the effort is too little to reach it."""
        study, network = self.study, self.study.network
        # A cap may prevent the deadlock that a trial without one would end in.
        needs_trial = not network.floor.is_plain and not study.tune_cap
        if not network.arrival_rate.any():
            cleared = simulate(network, "FCFS", seed=study.seed, jobs=study.jobs)
            self.study = replace(study, horizon=_two_digits(_CLEARING_MARGIN * cleared.horizon))
            self.skipped.append(
                "The long run: no jobs arrive, so the aim is the cost of clearing the initial jobs."
            )
        elif is_overloaded(network):
            servers, load = listed(network.bottleneck()[0]), network.loads.max()
            self._set_overload_horizon(f"{servers} cannot keep up, at a load of {load:.4g}")
        elif needs_trial and all(map(self._falls_behind, study.baselines[::-1])):
            self._set_overload_horizon("no plain rule kept up with the arrivals in a trial")
        elif shares_a_formula(network):
            rate = event_rate(network)
            needed = rate * study.shortest_shared_run
            afforded = max(study.effort * _RUN_EVENTS, _LEAST_RUN_EVENTS)
            if needed > afforded:
                self.study = replace(study, horizon=_two_digits(afforded / rate))
                effort = _two_digits(_ROUNDING_MARGIN * needed / _RUN_EVENTS)
                self.skipped.append(
                    f"The long run: it needs an effort of {effort:g} on this network. So the aim "
                    f"is the cost up to time {self.study.horizon:g}, which can favour a "
                    "short-sighted rule."
                )

    def _falls_behind(self, baseline: Discipline) -> bool:
        """A short trial, since setups can overload a server whose load is below 1."""
        study = self.study
        trial = simulate(
            study.network,
            baseline.name,
            preemptive=study.preemptive,
            horizon=_TRIAL_EVENTS / event_rate(study.network),
            replications=_TRIAL_REPLICATIONS,
            seed=study.seed,
            jobs=study.jobs,
        )
        return trial.unstable or not study.allows(baseline)

    def _set_overload_horizon(self, cause: str) -> None:
        network = self.study.network
        arrivals = max(_OVERLOAD_ARRIVALS, network.initial.sum()) / network.arrival_rate.sum()
        horizon = _two_digits(
            max(arrivals, _OVERLOAD_ROUTE_TIMES * Routes.of(network).remaining.max())
        )
        if network.is_scheduled and network.period:
            horizon = network.period * max(round(horizon / network.period), 1)
        self.study = replace(self.study, horizon=horizon)
        self.skipped.append(
            f"The long run: {cause}. So the aim is the cost up to time {horizon:g}."
        )

    def _nothing_to_gain(self) -> str | None:
        network = self.study.network
        objective = Objective(network, self.study.objective)
        if objective.is_indifferent:
            return "every cost is 0, so no rule costs more than another"
        due_dates_matter = objective.depends_on_single_jobs and network.floor.has("lead_time")
        if not Downstream(network).choosing and not (due_dates_matter or self.study.tune_cap):
            return "each server has one class, and gains nothing by holding a job back"
        return None

    def _learned(self) -> BasePolicy | None:
        """The fluid policy, where it can help."""
        study, network = self.study, self.study.network
        if tells_jobs_apart(network):
            reason = "the fluid model leaves out batches, setups, ties, priorities and due dates"
        elif shares_a_formula(network):
            reason = f"with {counted(len(network.classes), 'class')}, it would take hours"
        elif not network.steady.is_stable():
            reason = "the fluid model needs servers that keep up in the long run"
        else:
            solves = min(_SOLVES / len(network.server), _MOST_SOLVES)
            try:
                return learn(
                    network,
                    seed=study.seed,
                    samples=max(round(study.effort * solves), _FEWEST_SOLVES),
                    max_rules=max(_RULES_A_SERVER * len(network.servers), _RULES_ALWAYS_ALLOWED),
                    max_terms=_TERMS_A_RULE,
                    test_states=_TEST_STATES,
                    jobs=study.jobs,
                    progress=study.progress,
                )
            except InputError as error:
                reason = str(error).rstrip(".")
        self.skipped.append(
            f"Learning a fluid policy: {reason}. Tuning went on with one formula for all servers."
        )
        return None

    def _tuned(self, learned: BasePolicy | None) -> BasePolicy:
        policy = tuned_in(self._tuning_study(shared=learned is None), learned, for_cards=True)
        if not _outcome(policy).events:
            self.skipped.append("The search in tuning: it needs more effort on this network.")
        return policy

    def _plainest(self, policy: BasePolicy) -> BasePolicy:
        """The plainest rule that the tuned one does not clearly beat."""
        outcome, network = _outcome(policy), self.study.network
        allowed = {rule.name for rule in self.study.baselines if self.study.allows(rule)}
        good = nearly_best([result for result in outcome.results if result.policy in allowed])
        if not good:
            return policy
        rival = min(good, key=_plainness)
        if rival.policy == outcome.kept:
            return policy
        # A priority list is plainer than a baseline that reads the queues or the clock.
        is_list = discipline_of(network, policy).rule.terms == 0 and outcome.wip_cap is None
        is_plainer = is_list and _plainness(rival) == len(_PLAINEST)
        if not outcome.is_baseline and outcome.is_worth_more_than(rival, is_plainer):
            return policy
        return self._as_baseline(policy, rival.policy, outcome)

    def _as_baseline(
        self, policy: BasePolicy, name: str, earlier: Outcome | None = None
    ) -> BasePolicy:
        """The policy with a baseline for its rule. What tuning found stays among the results."""
        learned = earlier is not None and earlier.learned
        policy = replace(policy, tuned=Baseline.of(self.study.network, name))
        outcome = final_test(self._tuning_study(shared=not learned), policy, kept=name)
        outcome.learned = learned
        if earlier is not None:
            outcome.events = earlier.events
            if not earlier.is_baseline:
                outcome.results.append(_not_kept(earlier, name))
        return with_outcome(policy, outcome)

    def _tuning_study(self, shared: bool) -> Study:
        size = len(self.study.network.server) / _ACTIVITIES_FOR_FULL_EFFORT
        share = min(max(size, _LEAST_SHARE_OF_EFFORT), 1)
        return replace(self.study, shared=shared, effort=share * self.study.effort)


def _outcome(policy: BasePolicy) -> Outcome:
    return Outcome.model_validate(policy.tuning)


def _plainness(result: Result) -> int:
    name = result.policy.removesuffix(AVOIDING_SETUPS)
    return _PLAINEST.index(name) if name in _PLAINEST else len(_PLAINEST)


def _not_kept(outcome: Outcome, replaced_by: str) -> Result:
    """A tuned rule's result, with its difference taken from the baseline that replaces it."""
    baseline = next(result for result in outcome.results if result.policy == replaced_by)
    changes = {
        "policy": NOT_KEPT,
        "above_first": baseline.above_first and -baseline.above_first,
        "above_first_ci95": baseline.above_first_ci95,
    }
    return outcome.subject.model_copy(update=changes)


def _headline(outcome: Outcome) -> dict[str, float | str | None]:
    """The figures that `tuning` repeats at its top level, where a program finds them at once."""
    figures: dict[str, float | str | None] = {}
    for name in "cost", "holding_cost", "tardiness":
        for key in name, f"{name}_ci95":
            figures[key] = getattr(outcome.subject, key)
    figures["wip_cap"] = outcome.wip_cap
    best = outcome.best_baseline
    figures["best_baseline"] = None if best is None else best.policy
    for name, other in ("saving", best), ("saving_over_fcfs", outcome.fcfs):
        figures[name], figures[f"{name}_ci95"] = outcome.saving_over(other) or (None, None)
    return figures


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")
