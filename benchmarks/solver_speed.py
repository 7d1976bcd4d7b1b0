"""The solver's speed on one core beside a rival's on the same states, and on two cores.

The rival is IBM's SCLPsolver (commit 9942885) if you give the folder of a built copy, and a time
grid otherwise. Both count processor time: ours with every retry, the rival's on the states that it
solves. With --earlier, it is another version of fluidq. Warm starts are timed beside cold solves.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from common import add_networks, header, network_in, parser, peak_megabytes, row, timed
from rival_solvers import EarlierVersion, SCLPsolver, TimeGrid

import fluidq

# The rivals need a horizon: this multiple of the time to drain, as in the paper.
HORIZON_MARGIN = 1.2
PATIENCE = 8
ROUNDS = 5
# Networks, and how many states of each
SIZES = {"reentrant-7": 60, "reentrant-14": 30, "reentrant-33": 20}


def states_of(network, count):
    return np.random.default_rng(0).uniform(0, 10, (count, len(network.classes)))


def compare(network, states, rival, horizon=None, patience=PATIENCE, rounds=ROUNDS):
    """The two take turns, since the machine's pace varies. Each state counts its median time."""

    def ours(state):
        return processor_time(network, state, horizon=horizon)

    def theirs(state, plan):
        return rival(network, state, horizon or HORIZON_MARGIN * plan.times[-1], patience)

    fluidq.solve(network, states[0], horizon=horizon and horizon / 100)  # loads the compiled code
    plans, our_first = zip(*map(ours, states), strict=True)
    their_first, costs = np.array(list(map(theirs, states, plans)), float).T
    solved = np.flatnonzero(~np.isnan(costs))
    our_rounds, their_rounds = [our_first], [their_first[solved]]
    for _ in range(rounds - 1):
        our_rounds.append([ours(state)[1] for state in states])
        their_rounds.append([theirs(states[k], plans[k])[0] for k in solved])
    our_times, their_times = np.median(our_rounds, axis=0), np.median(their_rounds, axis=0)

    cells = [network.name, len(network.classes), f"{sum(p.exact for p in plans)} of {len(plans)}"]
    cells += [f"{np.median(our_times) * 1e3:.3g} ms", rival.name, f"{len(solved)} of {len(plans)}"]
    if len(solved):
        errors = np.abs(costs / [plan.cost for plan in plans] - 1)[solved]
        cells += [f"{np.median(their_times) * 1e3:.0f} ms", f"{np.median(errors):.0e}"]
        cells += [f"{their_times.sum() / our_times[solved].sum():.0f}×"]
    row(*cells)
    return plans[0]


def against_earlier(network, states, earlier):
    """Processor time, in turns. Each state counts its median."""
    rounds = [
        (earlier.seconds(network, states), [processor_time(network, x)[1] for x in states])
        for _ in range(ROUNDS)
    ]
    theirs, ours = np.median(rounds, axis=0).mean(axis=1)
    row(network.name, len(network.classes), *map(ms, (theirs, ours)), f"{theirs / ours:.2f}×")


def processor_time(network, state, start=None, horizon=None):
    started = time.process_time()
    plan = fluidq.solve(network, state, horizon=horizon, start=start)
    return plan, time.process_time() - started


def ms(seconds):
    return f"{seconds * 1e3:.3g} ms"


def warm_starts(network, count):
    rng, size = np.random.default_rng(1), len(network.classes)

    def towards(share):
        return lambda plan: (1 - share) * plan.states[0] + share * rng.uniform(0, 10, size)

    def later(noise):
        return lambda plan: plan.state_at(plan.times[-1] / 50) * rng.normal(1, noise, size)

    moves = {
        "5% of the way to another random state": towards(0.05),
        "Another random state": towards(1),
        "Where the plan leads after 2% of its time": later(0),
        "The same, with each buffer off by about 5%": later(0.05),
    }
    plans = list(fluidq.solve_many(network, states_of(network, count), jobs=1))
    for name, move in moves.items():
        seconds, exact = [], 0
        for plan in plans:
            state = move(plan)
            turns = [[processor_time(network, state, s) for s in (None, plan)] for _ in range(3)]
            seconds.append(np.median([[taken for _, taken in turn] for turn in turns], axis=0))
            exact += turns[0][1][0].exact
        cold, warm = np.mean(seconds, axis=0)
        row(name, f"{exact} of {count}", ms(cold), ms(warm), f"{cold / warm:.1f}×")


def batch(network, states, jobs=1):
    return timed(lambda: sum(plan.cost for plan in fluidq.solve_many(network, states, jobs)))[1]


def scaling(network, count):
    """Alternate the settings, so that a change in the machine's pace affects all alike.

    Two processes with half the batch each share nothing, and so show what the machine allows.
    """
    states = states_of(network, count)
    with ProcessPoolExecutor(2) as pool:

        def apart():
            return np.mean(list(pool.map(batch, [network] * 2, [states[::2], states[1::2]])))

        rounds = [(batch(network, states), batch(network, states, 2), apart()) for _ in range(9)]
    one, two, processes = np.transpose(rounds)
    times = (f"{np.median(seconds):.2f} s" for seconds in (one, two))
    row(network.name, count, *times, *(f"{np.median(one / t):.2f}×" for t in (two, processes)))


def rivals_table(networks, options):
    rivals = [TimeGrid()]
    if options.sclpsolver:
        copy = options.sclpsolver, options.sclpsolver_python
        rivals = [SCLPsolver(*copy, watches_memory) for watches_memory in (True, False)]
    theirs = "Rival", "It solved", "Its median", "Its median error", "Its total time over ours"
    header("Network", "Classes", "Exact", "Median", *theirs)
    for name, count in SIZES.items():
        for rival in rivals:
            compare(networks[name], states_of(networks[name], count), rival)
    if options.large:
        large = fluidq.load_network(options.large)
        plan = compare(large, [large.initial], rivals[0], options.horizon, patience=600, rounds=1)
        print(f"\n{large.name}: cost {plan.cost:.4f}, with {peak_megabytes():.0f} MB at the peak")
    for rival in rivals:
        rival.close()


if __name__ == "__main__":
    arguments = parser(__doc__)
    add_networks(arguments)
    arguments.add_argument("--sclpsolver", metavar="FOLDER")
    arguments.add_argument("--sclpsolver-python", default=sys.executable, help="one with NumPy 1")
    arguments.add_argument("--large", type=Path, help="a network file with its `initial` state")
    arguments.add_argument("--horizon", type=float, default=1800, help="for the large network")
    arguments.add_argument("--earlier", metavar="FOLDER", help="another version's src folder")
    arguments.add_argument("--only", choices=["rivals", "earlier", "warm", "batch"])
    options = arguments.parse_args()
    networks = {name: network_in(options.networks, name) for name in SIZES}
    if options.only in (None, "rivals"):
        rivals_table(networks, options)
    if options.earlier and options.only in (None, "earlier"):
        header("Network", "Classes", "Earlier", "Now", "Ratio")
        with EarlierVersion(options.earlier) as earlier:
            for name, count in SIZES.items():
                against_earlier(networks[name], states_of(networks[name], count), earlier)
    if options.only in (None, "warm"):
        header("The new state, on reentrant-33", "Exact", "Cold", "Warm", "Ratio")
        warm_starts(networks["reentrant-33"], SIZES["reentrant-33"])
    if options.only in (None, "batch"):
        header("Batch", "States", "One core", "Two cores", "Ratio", "Two processes")
        scaling(networks["reentrant-7"], 3000)
        scaling(networks["reentrant-33"], 80)
