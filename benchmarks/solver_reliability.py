"""How often the solver is exact: on the reference cases, and on random ones."""

import json
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import NETWORKS, header, network_in, parser, reference_cases, row
from random_cases import flexible_case, is_robust, random_case

import fluidq

# A case that takes more seconds than this is named, as is one that is not exact.
SLOW = 10


def reference_table(name):
    cases = reference_cases(name)
    networks = {case["network"]: network_in(NETWORKS, case["network"]) for case in cases}
    plans = [fluidq.solve(networks[c["network"]], c["state"], c["robust"]) for c in cases]
    errors = [abs(plan.cost / case["cost"] - 1) for plan, case in zip(plans, cases, strict=True)]
    header("Reference cases", "Worst error in cost", "Worst gap")
    row(len(cases), f"{max(errors):.1e}", f"{max(plan.gap for plan in plans):.1e}")


def outcome(draw, seed):
    """The seed, whether its case is robust, its gap (NaN for an error) and its processor time."""
    network, state, robust = draw(seed)
    started = time.process_time()
    try:
        plan = fluidq.solve(network, state, robust)
    except Exception as error:
        print(f"seed {seed}: {error!r}", flush=True)
        return seed, robust, np.nan, np.nan
    seconds = time.process_time() - started
    if not plan.exact or seconds > SLOW:
        print(f"seed {seed}: gap {plan.gap:.1e} in {seconds:.0f} s", flush=True)
    return seed, robust, plan.gap, seconds


def outcomes(draw, seeds, jobs, record):
    """Each seed's outcome. Those in the record are not solved again, and new ones join it."""
    with record.open("a+", encoding="utf-8") as file:
        file.seek(0)
        known = {found[0]: found for found in map(json.loads, file)}
        with ProcessPoolExecutor(jobs) as pool:
            new = [seed for seed in seeds if seed not in known]
            for found in (pool.map if jobs > 1 else map)(partial(outcome, draw), new):
                known[found[0]] = found
                print(json.dumps(found), file=file, flush=True)
    return [known[seed] for seed in seeds]


def random_table(outcomes):
    _, robust, gaps, seconds = np.transpose(outcomes)
    times = "Median time", "Longest time", f"Over {SLOW} s"
    header("Random cases", "Count", "Errors", "Exact", "Worst gap", *times)
    for kind, own in (("nominal", robust == 0), ("robust", robust == 1)):
        if not own.any():
            continue
        row(
            kind,
            own.sum(),
            np.isnan(gaps[own]).sum(),
            (gaps[own] <= 1e-9).sum(),
            f"{np.nanmax(gaps[own]):.1e}",
            f"{np.nanmedian(seconds[own]) * 1e3:.0f} ms",
            f"{np.nanmax(seconds[own]):.1f} s",
            (seconds[own] > SLOW).sum(),
        )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--cases", type=int, default=10_000)
    arguments.add_argument("--first-seed", type=int, default=0)
    arguments.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments.add_argument(
        "--record", type=Path, default=os.devnull, help="a file from which a run resumes"
    )
    kinds = arguments.add_mutually_exclusive_group()
    kinds.add_argument("--nominal", action="store_true", help="skip the slower, robust half")
    kinds.add_argument("--robust", action="store_true", help="skip the nominal half")
    kinds.add_argument("--flexible", action="store_true", help="give classes several servers")
    options = arguments.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.cases)
    seeds = [seed for seed in seeds if not (options.nominal and is_robust(seed))]
    seeds = [seed for seed in seeds if is_robust(seed) or not options.robust]
    reference_table("flexible-costs" if options.flexible else "optimal-costs")
    draw = flexible_case if options.flexible else random_case
    random_table(outcomes(draw, seeds, options.jobs, options.record))
