"""What the benchmarks of tuning share."""

from pathlib import Path

from common import timed

import fluidq
from fluidq.control.baselines import greedy_rule


def add_tuning(arguments):
    arguments.add_argument("--greedy", action="store_true", help="start from it, and learn nothing")
    arguments.add_argument("--effort", type=float, default=1.0, help="as in fluidq tune")
    arguments.add_argument("--max-terms", type=int, help="as in fluidq tune")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--jobs", type=int)
    arguments.add_argument("--keep", type=Path, metavar="FOLDER", help="save each policy there")


def learned_and_tuned(network, chosen):
    """The tuned policy, and the seconds that tuning took, with its final test."""
    options = {"seed": chosen.seed, "jobs": chosen.jobs}
    if chosen.greedy:
        greedy = greedy_rule(network.steady, False)
        fluid = fluidq.Policy(network=network, robust=False, decider=greedy)
    else:
        fluid = fluidq.learn(network, **options)
    options |= {"effort": chosen.effort, "max_terms": chosen.max_terms}
    tuned, seconds = timed(lambda: fluidq.tune(fluid, **options))
    if chosen.keep:
        chosen.keep.mkdir(parents=True, exist_ok=True)
        tuned.save(chosen.keep / f"{network.name}.json")
    return tuned, seconds


def cost_of(result):
    """One of the results in `policy.tuning`, with its 95% interval."""
    if result["unstable"]:
        return "unstable"
    return f"{result['holding_cost']:.4g} ± {result['holding_cost_ci95']:.2g}"


def terms_in(policy):
    return policy.tuned.terms
