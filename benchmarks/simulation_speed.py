"""Events a second on one core, on the 21-class extended six-class network, beside Ciw.

An event is an arrival from outside or the end of a service. Times are processor seconds.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from ciw_model import ciw_simulation
from common import NETWORKS, header, network_in, parser, row

import fluidq

BASELINES = "FCFS", "cmu", "MaxPressure"
OTHERS = ("job-shop-85", "EDD"), ("hospital", "cmu"), ("five-by-five", "cmu")
TURNS = 3


def ciw_speed(network, horizon):
    simulation = ciw_simulation(network, seed=0)
    start = time.process_time()
    simulation.simulate_until_max_time(horizon)
    seconds = time.process_time() - start
    return (len(simulation.get_all_records()) + simulation.nodes[0].number_of_individuals) / seconds


def own_speed(network, policy):
    fluidq.simulate(network, policy, horizon=100, jobs=1)  # loads the compiled code
    start = time.process_time()
    events = fluidq.simulate(network, policy, replications=5, jobs=1).events
    return events / (time.process_time() - start)


def baseline_speeds():
    plain = [own_speed(fluidq.six_class_network(7), name) for name in BASELINES]
    return plain + [own_speed(network_in(NETWORKS, name), rule) for name, rule in OTHERS]


def against_earlier(source):
    """Each version takes turns in a process of its own, and counts its median."""
    code = "import simulation_speed; print(simulation_speed.baseline_speeds())"

    def speeds(folder):
        paths = os.pathsep.join(map(str, (folder, Path(__file__).parent)))
        environment = os.environ | {"PYTHONPATH": paths}
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))

    own = Path(fluidq.__file__).parents[1]
    earlier, now = np.median([[speeds(source), speeds(own)] for _ in range(TURNS)], axis=0)
    header("Policy", "Earlier", "Now", "Share")
    names = [*BASELINES, *(f"{rule} on {network}" for network, rule in OTHERS)]
    for name, before, after in zip(names, earlier, now, strict=True):
        row(name, f"{before:,.0f}", f"{after:,.0f}", f"{after / before:.0%}")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--policy", help="a tuned policy for the network, to save making one")
    arguments.add_argument("--effort", type=float, default=0.1, help="as in fluidq tune")
    arguments.add_argument("--earlier", metavar="FOLDER", help="compare with the fluidq in it")
    chosen = arguments.parse_args()
    if chosen.earlier:
        return against_earlier(chosen.earlier)
    network = fluidq.six_class_network(7)
    if chosen.policy:
        tuned = fluidq.load_policy(chosen.policy)
    else:
        tuned = fluidq.tune(fluidq.learn(network), effort=chosen.effort)
    trees = fluidq.Policy(network=network, robust=False, decider=tuned.decider)
    policies = {name: name for name in BASELINES}
    reference = ciw_speed(network, horizon=50_000)
    header("Simulator", "Policy", "Events a second", "Times Ciw")
    row("Ciw", "FCFS", f"{reference:,.0f}", 1)
    for name, policy in (policies | {"Learned trees": trees, "Tuned scores": tuned}).items():
        speed = own_speed(network, policy)
        row("fluidq", name, f"{speed:,.0f}", f"{speed / reference:.0f}")


if __name__ == "__main__":
    main()
