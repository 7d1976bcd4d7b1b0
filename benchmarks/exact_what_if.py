"""`staff` and `compare` against exact values. Times are processor seconds, on one core."""

import sys
import time
from pathlib import Path

import numpy as np
from common import parser

import fluidq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from what_if.exact_queues import call_centre, fewest_agents, shift_levels, steady_level

STEADY_CASES = 20
TRIALS = 200
HORIZONS = 5_000, 25_000


def steady() -> None:
    """Random cases from 2 to 200 erlangs. Every second one has callers who give up."""
    random, agreeing = np.random.default_rng(0), 0
    for case in range(STEADY_CASES):
        load = round(2 * 100 ** random.random(), 1)
        within, share = random.choice([0.05, 0.1, 0.3]), random.choice([0.7, 0.8, 0.9, 0.95])
        patience = random.choice([0.5, 1, 3]) if case % 2 else None
        start = time.process_time()
        found = fluidq.staff(call_centre(load, within, share, patience), jobs=1).machines["agents"]
        seconds, exact = time.process_time() - start, fewest_agents(load, within, share, patience)
        agreeing += found == exact
        below, at = (steady_level(n, load, within, patience) for n in (exact - 1, exact))
        print(
            f"load {load}, {share:.0%} within {within}, patience {patience}: {found} found and "
            f"{exact} exact ({below:.2%} with one fewer, {at:.2%} with it), in {seconds:.1f} s",
            flush=True,
        )
    print(f"{agreeing} of {STEADY_CASES} agree.")


def peak() -> None:
    """A day of 5-minute calls, from 3 to 30 erlangs, with 80% to start within 30 seconds."""
    within, share, day = 0.1, 0.8, 288
    for shifts, effort in (6, 1), (24, 1), (24, 4):
        length = day / shifts
        middles = (np.arange(shifts) + 0.5) / shifts
        loads = (3 + 27 * np.exp(-(((middles - 0.5) / 0.18) ** 2))).round(1)
        arrivals = [[k * length, load] for k, load in enumerate(loads.tolist())]
        network = call_centre(arrivals, within, share, period=day, shift_end="hand_over")
        start = time.process_time()
        staffing = fluidq.staff(network, effort=effort, jobs=1)
        agents = np.array(staffing.machines["agents"])[:, 1].astype(int)
        seconds, levels = time.process_time() - start, shift_levels(agents, loads, length, within)
        spare = []
        for k, one in enumerate(np.eye(shifts, dtype=int)):
            fewer = shift_levels(agents - one, loads, length, within)
            if fewer.min() >= share:
                spare.append(f"{fewer[k]:.2%}")
        print(
            f"{shifts} shifts at effort {effort}, in {seconds:.0f} s: {agents.tolist()}\n"
            f"  {(levels >= share).sum()} meet the target, and the lowest has {levels.min():.2%}.\n"
            f"  {len(spare)} can lose a person, and would then have: {', '.join(spare)}",
            flush=True,
        )


def differences() -> None:
    """A change of about 2% in the jobs of an M/M/1 queue, and of a line with rework."""

    def step(name: str, time: float, **keys: object) -> dict:
        return {"name": name, "server": name, "service_time": time, **keys}

    queue = [step("a", 0.7, arrival_rate=1)]
    line = [
        step("a", 0.6, arrival_rate=1, next="b"),
        step("b", 0.5, next="c"),
        step("c", 0.4, next={"b": 0.2}),
    ]
    for name, classes, change, before, after in (
        ("M/M/1", queue, "a.service_time=0.7042", [0.7], [0.7042]),
        ("line", line, "b.service_time=0.509", [0.6, 0.625, 0.5], [0.6, 0.63625, 0.5]),
    ):
        # A Jackson network holds ρ / (1 − ρ) jobs at each server.
        old, new = (sum(load / (1 - load) for load in loads) for loads in (before, after))
        network = fluidq.Network.from_dict({"classes": classes})
        print(f"{name}, with {new / old - 1:.1%} more jobs:")
        for horizon in HORIZONS:
            trials(network, change, new - old, horizon)


def trials(network: fluidq.Network, change: str, truth: float, horizon: float) -> None:
    covered = found = paired = apart = 0
    for seed in range(TRIALS):
        comparison = fluidq.compare(network, set=change, horizon=horizon, seed=seed, jobs=1)
        first, other = comparison.scenarios
        difference = other.difference
        covered += abs(difference.mean - truth) <= difference.half_width
        found += difference.mean > difference.half_width
        paired += difference.samples.var()
        apart += first.cost.samples.var() + other.cost.samples.var()
    print(
        f"  horizon {horizon}: found in {found} of {TRIALS} trials, and covered in {covered}. "
        f"Separate runs need {apart / paired:.0f} times as many.",
        flush=True,
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steady, peak, differences)}
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=parts)
    parts[arguments.parse_args().part]()
