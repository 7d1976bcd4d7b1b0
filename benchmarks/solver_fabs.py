"""The solver on the SMT2020 fabs, beside a plain LP of 16 intervals in the same run.

FOLDER holds the fabs as published, in SMT2020_HVLM and SMT2020_LVHM, or as `fluidq convert` writes
them, in hvlm.toml and lvhm.toml or under fluid/. The times are processor time.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
from common import header, parser, peak_megabytes, row
from plain_grid import grid_cost

import fluidq
from fluidq.network.routing import main_routes

DAY = 1440
# For each problem: its fab, horizon and whether costs fall, the gaps to ask for, and a time limit
# as a multiple of the plain LP's time.
PROBLEMS = {
    "hvlm-empty": ("hvlm", None, False, (0.01, 0.001, 1e-5), None),
    "hvlm-day-falling": ("hvlm", DAY, True, (0.001,), 4),
    "hvlm-day-equal": ("hvlm", DAY, False, (0,), None),
    "lvhm-empty": ("lvhm", None, False, (0.01,), None),
}


def load_fab(folder, name):
    for path in folder / "fluid" / f"{name}.toml", folder / f"{name}.toml":
        if path.exists():
            return fluidq.load_network(path)
    from fluidq.formats.smt2020 import read_smt2020

    return read_smt2020(folder / f"SMT2020_{name.upper()}").network


def with_falling_costs(network):
    """A lot costs 1, plus the share of its route's service time that is still to come."""
    routing, left = network.routing, network.service_time
    for _ in range(10 * len(left)):
        ahead = np.bincount(routing.source, routing.share * left[routing.target], len(left))
        left = network.service_time + ahead
    cost = np.ones(len(left))
    for route in main_routes(routing, network.arrival_rate):
        cost[route] += left[route] / left[route[0]]
    return network.replace(holding_cost=cost)


def plain_lp(network, horizon):
    """Its breakpoints are at T (k / 16)^1.5. To drain, T is 1.05 times the least time needed."""
    work = network.replace(arrival_rate=network.initial).loads
    end = horizon or 1.05 * (work / (1 - network.loads)).max()
    times = end * np.linspace(0, 1, 17) ** 1.5
    return grid_cost(network, network.initial, times, crossover=False)


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def bottleneck_use(plan):
    network, j = plan.network, plan.network.loads.argmax()
    work = np.diff(plan.times) @ plan.effort[:, network.server == j].sum(axis=1)
    return work / (network.machines[j] * plan.times[-1])


def measure(folder, name):
    fab, horizon, falling, gaps, multiple = PROBLEMS[name]
    network = load_fab(folder, fab)
    network = with_falling_costs(network) if falling else network
    cost, unit = timed(partial(plain_lp, network, horizon))
    row(name, "the plain LP", f"{unit:.1f} s", "1×", f"{cost:.8g}", "", "", "")
    requests = [{"gap": gap} for gap in gaps]
    requests += [{"time_limit": round(multiple * unit, 1)}] if multiple else []
    for request in requests:
        plan, seconds = timed(partial(fluidq.solve, network, horizon=horizon, **request))
        row(
            "",
            *(f"`{key}={value:g}`" for key, value in request.items()),
            f"{seconds:.1f} s",
            f"{seconds / unit:.2g}×",
            f"{plan.cost:.8g}",
            "exact" if plan.exact else f"{plan.gap:.1e}",
            f"{bottleneck_use(plan):.0%}",
            f"{peak_megabytes():.0f} MB",
        )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, metavar="FOLDER")
    arguments.add_argument("--problems", nargs="+", choices=PROBLEMS, default=[*PROBLEMS])
    chosen = arguments.parse_args()
    fluidq.solve(fluidq.load_network("five-by-five-surge"), time_limit=60)  # to compile
    titles = "Time", "Over the LP's", "Cost", "Gap", "Bottleneck at work", "Peak memory so far"
    header("Problem", "Asked for", *titles)
    for name in chosen.problems:
        measure(chosen.folder, name)
