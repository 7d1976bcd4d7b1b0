"""The test on fresh jobs that a report leads with: as stored, or else run for it."""

import warnings
from dataclasses import replace

from pydantic import ValidationError

from fluidq.errors import InputError
from fluidq.policy import BasePolicy
from fluidq.support.arguments import Progress
from fluidq.tuning.api import final_test, shares_a_formula
from fluidq.tuning.outcome import Outcome
from fluidq.tuning.study import Study
from fluidq.tuning.wording import rivals_of

# A policy that was never tested gets the shortest test of `tune`, which takes about a second.
_EFFORT = 0.025


def outcome_of(
    policy: BasePolicy, may_run: bool, seed: int, jobs: int | None, progress: Progress | None
) -> Outcome | None:
    """None if there is no test, and none can be run."""
    stored = _stored(policy)
    has_lead_times = stored is not None and any(
        rule.products is not None for rule in stored.results
    )
    if has_lead_times or not may_run or policy.dispatcher is None:
        return stored
    study = Study(
        network=policy.network,
        preemptive=policy.preemptive,
        shared=not policy.is_learned or shares_a_formula(policy),
        effort=_EFFORT,
        seed=seed,
        jobs=jobs,
        progress=progress,
    )
    try:
        if stored is None:
            return final_test(study, policy)
        return _with_products(stored, study, policy)
    except InputError:  # as for a network with no long run
        return stored


def _stored(policy: BasePolicy) -> Outcome | None:
    if "results" not in policy.tuning:
        return None
    try:
        return Outcome.model_validate(policy.tuning)
    except ValidationError:
        warnings.warn("the policy's tuning results are damaged, and are left out.", stacklevel=5)
        return None


def _with_products(outcome: Outcome, study: Study, policy: BasePolicy) -> Outcome:
    """The first format kept no lead times, so the rules that are shown serve its jobs again."""
    horizon = None if outcome.warmup else outcome.horizon
    study = replace(study, horizon=horizon, effort=outcome.effort or _EFFORT, seed=outcome.seed)
    rivals = {rule.policy: rule for rule in rivals_of(outcome)}
    subject, *others = final_test(study, policy, list(rivals)).results
    outcome.subject.products = subject.products
    for again in others:
        rivals[again.policy].products = again.products
    return outcome
