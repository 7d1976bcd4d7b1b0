"""`tune`: from a fluid policy to rules that suit whole, random jobs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from fluidq.control.baselines import greedy_rule
from fluidq.errors import InputError
from fluidq.learning.workers import workers
from fluidq.network import Network
from fluidq.policy import BasePolicy
from fluidq.policy.records import TuningRecord
from fluidq.simulation.disciplines import discipline_of
from fluidq.support.arguments import Progress
from fluidq.tuning import job_scores
from fluidq.tuning.choice import shortest_good
from fluidq.tuning.class_scores import finalists as class_scores
from fluidq.tuning.class_scores.short_cards import shortest_cards
from fluidq.tuning.outcome import Outcome
from fluidq.tuning.release import best_cap, best_plain_rule, capped
from fluidq.tuning.study import CHOICE, SCREENING, SEARCH_KEY, TEST, Study
from fluidq.tuning.wording import verdict_sentence

# Above this many classes, learning a fluid policy first would take hours.
_MOST_CLASSES = 100
# What only a rule that ranks single jobs takes into account
_JOB_KEYS = "batch_size", "setup", "setup_time", "same_machine_as", "priority", "lead_time"


def tune(
    policy: BasePolicy | Network,
    *,
    objective: str = "cost",
    preemptive: bool | None = None,
    avoid_setups: bool | None = None,
    horizon: float | None = None,
    shared: bool | None = None,
    max_terms: int | None = None,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> BasePolicy:
    """Adapt a policy to whole, random jobs, so as to lower its long-run cost.

    The result has the same `decide`, and a new `dispatch`. Its `tuning` compares it with the fluid
    rules and the baselines, on random numbers that played no part in the tuning.

    Args:
        policy: It must cover all states. Any earlier tuning is replaced. For a shared formula a
            network will do, and `decide` is then the greedy rule.
        objective: "cost", the sum of the costs that the network states, or "tardiness". Meeting
            its service levels comes before either.
        preemptive: Whether a machine may set a job aside, and resume it later. By default it may
            where a server chooses among classes, as in `simulate`.
        avoid_setups: Whether a shorter setup goes before the rule's own choice. By default,
            whichever is better in a trial.
        horizon: Lower the cost from the network's initial jobs up to this time instead. A schedule
            that does not repeat is always tuned so, by default for the horizon of `simulate`.
        shared: Whether to find one formula that ranks the jobs at every server, or one for each
            class. By default it is shared where there are batches, setups, ties, priorities or due
            dates, and for a network of over 100 classes.
        max_terms: The most terms in all the scores together. With or without it, the shortest rule
            that is nearly as good as the best is kept, and 0 gives a plain priority list.
        effort: A factor on the amount of simulation, and so on the time taken.
        seed: Fixes the result, whatever `jobs` is.
        jobs: The number of threads; by default one a core.
        scheduler: The address of a Dask scheduler, whose workers then run the search.
        progress: Called as `progress(stage, done, total)`.
    """
    if shared is None:
        shared = isinstance(policy, BasePolicy | Network) and shares_a_formula(policy)
    if not (isinstance(policy, BasePolicy) or (shared and isinstance(policy, Network))):
        raise InputError(
            f"the policy is a {type(policy).__name__}. Give a Policy, from learn or load_policy, "
            "or a network with shared=True."
        )
    study = Study(
        network=policy.network if isinstance(policy, BasePolicy) else policy,
        objective=objective,
        preemptive=preemptive,
        avoid_setups=avoid_setups,
        horizon=horizon,
        shared=shared,
        max_terms=max_terms,
        effort=effort,
        seed=seed,
        jobs=jobs,
        progress=progress,
    )
    return tuned_in(study, policy if isinstance(policy, BasePolicy) else None, scheduler)


def tuned_in(
    study: Study, learned: BasePolicy | None, scheduler: str | None = None, for_cards: bool = False
) -> BasePolicy:
    """Search, choose among the finalists on new jobs, and test the choice on others again.

    A rule `for_cards` gives up a little more, to be one that a person can follow.
    """
    fluid = [] if learned is None else [discipline_of(study.network, replace(learned, tuned=None))]
    random = np.random.default_rng(np.random.SeedSequence(study.seed, spawn_key=SEARCH_KEY))
    search = job_scores.finalists if study.shared else class_scores.finalists
    # The cap and the rule take turns: a cap for the best plain rule, a search under that cap, and
    # a cap for what the search found.
    plain = best_plain_rule(study) if study.tune_cap else None
    first_cap = None if plain is None else best_cap(study, plain)
    searching = study if first_cap is None else replace(study, search_cap=first_cap)
    with workers(study.jobs, scheduler) as pool_map:
        finalists, events = search(searching, fluid, random, pool_map)
    if plain is not None:
        found = next(iter(searching.ranked(finalists, SCREENING)))
        caps = dict.fromkeys([None, first_cap, best_cap(study, found)])
        finalists = [capped(finalist, cap) for cap in caps for finalist in finalists]
        if first_cap is not None:
            finalists.append(capped(plain, first_cap))
    kept, trade_off = shortest_good(study.ranked(finalists, CHOICE), study.most_terms)
    kept, short_cards = shortest_cards(study, kept) if for_cards else (kept, None)
    if short_cards is not None:
        trade_off = []  # it compared the scores, of which none was kept
    results = study.run([kept.named("tuned"), *fluid, *study.baselines], TEST)
    outcome = Outcome.of(
        results,
        kept=kept.name,
        effort=float(study.effort),
        events=events,
        trade_off=trade_off,
        learned=learned is not None,
    )
    if short_cards is not None:
        outcome.short_cards = short_cards
    policy = learned or unlearned_policy(study.network)
    return with_outcome(replace(policy, tuned=kept.rule), outcome)


def final_test(
    study: Study, policy: BasePolicy, baselines: Sequence[str] | None = None, kept: str = ""
) -> Outcome:
    """The last step of `tune` alone: a policy as it stands, beside some baselines or all."""
    rivals = [d for d in study.baselines if baselines is None or d.name in baselines]
    results = study.run([discipline_of(study.network, policy), *rivals], TEST)
    return Outcome.of(results, kept=kept, effort=float(study.effort))


def with_outcome(policy: BasePolicy, outcome: Outcome) -> BasePolicy:
    record = outcome.to_data() | {"verdict": verdict_sentence(outcome)}
    return replace(policy, tuning=cast(TuningRecord, record))


def unlearned_policy(network: Network) -> BasePolicy:
    """The policy of a network for which none was learned. Its `decide` is the greedy rule."""
    greedy = greedy_rule(network.steady, False)
    return BasePolicy(network=network, robust=False, decider=greedy, tuning={"learned": False})


def shares_a_formula(subject: BasePolicy | Network) -> bool:
    """Whether `tune` by default finds one formula for all the classes."""
    if isinstance(subject, BasePolicy):
        return tells_jobs_apart(subject.network)
    return len(subject.classes) > _MOST_CLASSES or tells_jobs_apart(subject)


def tells_jobs_apart(network: Network) -> bool:
    return network.floor.has(*_JOB_KEYS)
