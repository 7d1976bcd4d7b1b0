"""Two simulated years of each SMT2020 fab, against the data set's reference results.

DATA holds the folders SMT2020_HVLM, SMT2020_LVHM and reference. The reference ran HVLM under FIFO
and LVHM under critical ratio. Its utilisation is work and setups as a share of the time that a tool
is up, so ours is too.
"""

import time
from pathlib import Path

import numpy as np
from common import header, parser, peak_megabytes, row

import fluidq
from fluidq.formats.smt2020 import read_smt2020

DAY = 1440
RULES = {"HVLM": "FCFS+avoid-setups", "LVHM": "CR+avoid-setups"}


def reference(data, kind, fab):
    """The rows of a reference file, by name."""
    _, *lines = (data / "reference" / f"{kind}_SMT2020_{fab}.txt").read_text().splitlines()
    return {name: np.array(cells, float) for name, *cells in map(str.split, lines)}


def compare(data, fab, replications, days):
    network = read_smt2020(data / f"SMT2020_{fab}").network
    fluidq.simulate(network, RULES[fab], horizon=1, replications=1)  # loads the compiled code
    began = time.process_time()
    result = fluidq.simulate(
        network, RULES[fab], horizon=days * DAY, warmup=0, replications=replications
    )
    seconds = (time.process_time() - began) / replications * 365 / days
    lots, tools = reference(data, "lots", fab), reference(data, "machines", fab)
    own = [result.products[name] for name in lots]
    weight, (count, stay, on_time) = [p.finished.mean for p in own], np.array([*lots.values()]).T
    cycle_time = np.average([p.time_in_system.mean / DAY for p in own], weights=weight)
    used = 100 * (result.utilisation.mean + result.setup_share.mean) / (1 - result.downtime.mean)
    # One name in the reference lacks its first letter.
    places = (next(j for j, own in enumerate(network.servers) if own.endswith(k)) for k in tools)
    errors = np.abs(used[[*places]] - [tool[1] for tool in tools.values()])
    theirs = np.average(stay, weights=count)
    row(
        *(fab, RULES[fab], f"{cycle_time:.2f}", f"{theirs:.2f}", f"{cycle_time / theirs - 1:+.1%}"),
        *(f"{result.on_time.mean:.1%}", f"{np.average(on_time, weights=count):.1f}%"),
        *(f"{(errors <= 3).sum()} of {len(errors)}", f"{errors.max():.1f}", f"{seconds:.1f}"),
    )
    return result


def main():
    arguments = parser(__doc__)
    arguments.add_argument("data", type=Path, metavar="DATA")
    arguments.add_argument("--replications", type=int, default=2)
    arguments.add_argument("--days", type=float, default=730)
    chosen = arguments.parse_args()
    header(
        *("Fab", "Rule", "Cycle time (days)", "Reference", "Error", "On time", "Reference"),
        *("Tool groups within 3 points", "Worst (points)", "A year (s)"),
    )
    for fab in RULES:
        compare(chosen.data, fab, chosen.replications, chosen.days)
    print(f"\nPeak memory: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
