"""Short and accurate policies: each measure over several seeds, and on fresh networks.

Every finished run is added to the record, so the same command resumes, and a long table can be
made in pieces. Remove the record after a change to the code. Times are the processor's.
"""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from common import NETWORKS, header, network_in, parser, row
from paper.printed import CELLS

import fluidq

TEST_STATES = 4000
# A few starts cost far more than the rest, so small lines, whose paths are quick, get many.
STARTS, STARTS_IF_SMALL, SMALL = 200, 3000, 21
# Each measure's lines by their servers, and its options
LINES = {
    "interior": ([7], {"region": "interior", "max_rules": 14, "max_terms": 5}),
    "capped": ([7], {"max_rules": 25, "max_terms": 4}),
    "capped-33": ([33], {"max_rules": 100, "max_terms": 5, "time_limit": 1800}),
    "uncapped": ([7, 33], {}),
    "long": ([7], {"samples": 300_000, "depths": [14]}),
}
# These take the 21 cells of the paper's table, and one seed unless more are asked for.
ON_CELLS = {"cells": {"time_limit": 600}, "accuracy": {"time_limit": 600, "accuracy": 0.999}}


def line(servers: int, fresh: int | None, family: str = "reentrant") -> fluidq.Network:
    if fresh is None:
        return network_in(NETWORKS, f"{family}-{servers}")
    network = fluidq.reentrant_network(servers, seed=fresh)
    return network.replace(service_time_deviation=0.25 * network.service_time, uncertainty_budget=1)


def cases(measure: str, chosen) -> Iterator[tuple[str, fluidq.Network, dict]]:
    lines, options = LINES.get(measure) or ([], ON_CELLS[measure])
    for servers, size in [(own, None) for own in lines] or CELLS:
        if {str(servers), f"{servers}/{size}"} & set(chosen.only or [str(servers)]):
            network = line(servers, chosen.fresh, "reentrant" if size is None else "paper")
            if size is None:
                yield network.name, network, options
            else:  # the cell that benchmarks/paper/reentrant.py takes
                order = np.random.default_rng([servers, size]).permutation(network.classes)
                cell = {"region": order[:size].tolist()}
                yield f"{network.name}, {size} non-empty", network, options | cell


def run(network: fluidq.Network, **options) -> dict:
    start = time.process_time()
    policy = fluidq.learn(network, test_states=TEST_STATES * ("region" in options), **options)
    result = {"seconds": time.process_time() - start}
    result |= {"rules": policy.decider.leaves, "terms": policy.decider.terms}
    if policy.scores:
        return result | policy.scores[0].model_dump(exclude_none=True)
    starts = STARTS_IF_SMALL if len(network.classes) <= SMALL else STARTS
    judged = fluidq.evaluate(policy, starts=starts, test_states=0, jobs=options["jobs"]).excess
    own = judged["policy"]
    return result | {
        "excess": own.mean,
        "undrained": own.undrained,
        "greedy": judged["greedy"].mean,
    }


def cell(runs: list[dict], key: str, form: str) -> str:
    """The median, and then every run's value if they are shares that differ."""
    values = [own[key] for own in runs if key in own]
    each = ", ".join(format(value, form) for value in values)
    spread = f" ({each})" if "%" in form and len(set(values)) > 1 else ""
    return format(median(values), form) + spread if values else "–"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("measures", nargs="+", choices=[*LINES, *ON_CELLS])
    arguments.add_argument("--seeds", type=int, help="by default 3, or 1 for the 21 cells")
    arguments.add_argument("--fresh", type=int, metavar="SEED", help="take random lines instead")
    arguments.add_argument("--only", nargs="+", metavar="SERVERS[/CLASSES]", help="such as 9/27")
    arguments.add_argument("--time-limit", type=float, help="in place of the measure's own")
    arguments.add_argument("--samples", type=int)
    arguments.add_argument("--jobs", type=int)
    arguments.add_argument("--record", type=Path, default=Path("build/short-policies.jsonl"))
    chosen = arguments.parse_args()
    chosen.record.parent.mkdir(parents=True, exist_ok=True)
    chosen.record.touch()
    done = dict(map(json.loads, chosen.record.read_text(encoding="utf-8").splitlines()))
    given = {key: own for key in ("time_limit", "samples") if (own := vars(chosen)[key])}
    for region in "interior", "all":  # compiles
        fluidq.learn(line(3, None), region, samples=200, test_states=0, jobs=1)
    columns = {
        "Rules": ("rules", ".0f"),
        "Terms": ("terms", ".0f"),
        "Trees' accuracy": ("accuracy", ".2%"),
        "Sent to the solver": ("solver_share", ".1%"),
        "With the solver": ("accuracy_with_solver", ".2%"),
        "Mean excess": ("excess", ".3%"),
        "Undrained": ("undrained", ".0f"),
        "Greedy": ("greedy", ".1%"),
        "Seconds": ("seconds", ".0f"),
    }
    header("Measure", "Network", *columns)
    for measure in chosen.measures:
        for name, network, options in cases(measure, chosen):
            runs = []
            for seed in range(chosen.seeds or (1 if measure in ON_CELLS else 3)):
                key = json.dumps([measure, name, seed, given])
                if key not in done:
                    done[key] = run(network, seed=seed, jobs=chosen.jobs, **options | given)
                    with chosen.record.open("a", encoding="utf-8") as record:
                        print(json.dumps([key, done[key]]), file=record)
                runs.append(done[key])
            row(measure, name, *(cell(runs, *column) for column in columns.values()))


if __name__ == "__main__":
    main()
