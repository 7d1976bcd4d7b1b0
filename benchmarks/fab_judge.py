"""A tuned, exported rule on each SMT2020 fab, judged by PySCFabSim against its own FIFO and CR.

PySCFabSim (prosysscience/PySCFabSim-release, commit 77103ed) runs from a copy outside the project.
One of its runs takes about ten minutes, so `--keep` holds each rule and each result for reuse.
"""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import header, parser, peak_megabytes, row, timed

import fluidq
from fluidq.formats.smt2020 import read_smt2020

DAY, DAYS = 1440, (180, 365)
FLUID_TERMS = {"bottleneck", "bottleneck_congestion", "fluid_index"}


def tuned_rule(folder, chosen):
    """The policy, and the module that it was exported to."""
    policy, module = (chosen.keep / f"{folder.name}.{ending}" for ending in ("json", "py"))
    if not policy.exists():
        network = read_smt2020(folder).network
        tuned, seconds = timed(lambda: fluidq.tune(network, effort=chosen.effort, jobs=chosen.jobs))
        tuned.save(policy)
        print(f"{folder.name}: tuned in {seconds / 60:.1f} minutes and {peak_megabytes():.0f} MB")
    tuned = fluidq.load_policy(policy)
    tuned.export(module)
    return tuned, module


def judged(folder, name, rule, seed, chosen):
    result = chosen.keep / f"{folder.name}-{name}-{seed}.json"
    if not result.exists():
        worker = Path(__file__).with_name("pyscfabsim_worker.py")
        arguments = worker, chosen.pyscfabsim, folder, rule, seed, *DAYS
        result.write_bytes(subprocess.check_output([chosen.python, *map(str, arguments)]))
    return json.loads(result.read_text())


def in_pyscfabsim(folder, module, chosen):
    rules = {"fifo": "fifo", "cr": "cr", "tuned": module}
    lots, cells = [], []
    for name, rule in rules.items():
        runs = [judged(folder, name, rule, seed, chosen) for seed in chosen.seeds]
        own, on_time = (np.mean([run[key] for run in runs]) for key in ("lots", "on_time"))
        lots.append(own)
        cells.append(f"{own:,.0f} ({on_time:.1%})")
    row(folder.name, *cells, f"{1 - lots[-1] / min(lots[:-1]):.1%}")


def in_fluidq(tuned, chosen):
    """The same days in our own model, and the rule again without the fluid model's terms."""
    weights = {k: weight for k, weight in tuned.tuned.weights.items() if k not in FLUID_TERMS}
    plain = replace(tuned, tuned=replace(tuned.tuned, weights=weights))
    settings = {"warmup": DAYS[0] * DAY, "horizon": DAYS[1] * DAY, "seed": 1000, "replications": 4}
    *rivals, own, without = (
        fluidq.simulate(tuned.network, policy, jobs=chosen.jobs, **settings)
        for policy in ("FCFS+avoid-setups", "CR+avoid-setups", tuned, plain)
    )
    cells = (f"{run.jobs.mean:,.0f} ({run.on_time.mean:.1%})" for run in (*rivals, own))
    best = min(rivals, key=lambda run: run.jobs.mean)
    shares = (
        f"{above.mean / run.jobs.mean:.1%} ± {above.half_width / run.jobs.mean:.1%}"
        for run, above in ((run, run.cost_above(own)) for run in (best, without))
    )
    row(tuned.network.name, *cells, *shares)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("fabs", type=Path, nargs="+", metavar="FAB_FOLDER")
    arguments.add_argument("--keep", type=Path, required=True, metavar="FOLDER")
    arguments.add_argument(
        "--pyscfabsim", type=Path, metavar="FOLDER", help="without it, only ours"
    )
    arguments.add_argument("--python", default=sys.executable, help="what runs it, such as pypy3")
    arguments.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    arguments.add_argument("--effort", type=float, default=1.0, help="as in fluidq tune")
    arguments.add_argument("--jobs", type=int)
    chosen = arguments.parse_args()
    chosen.keep.mkdir(parents=True, exist_ok=True)
    rules = {folder: tuned_rule(folder, chosen) for folder in chosen.fabs}
    titles = "FIFO", "Critical ratio", "Tuned", "Fewer lots"
    header("In fluidq", *titles, "Of that, by the fluid terms")
    for tuned, _ in rules.values():
        in_fluidq(tuned, chosen)
    if chosen.pyscfabsim:
        header("In PySCFabSim", *titles)
        for folder, (_, module) in rules.items():
            in_pyscfabsim(folder, module, chosen)


if __name__ == "__main__":
    main()
