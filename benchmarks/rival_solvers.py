"""The solvers that fluidq's is timed against. Each returns processor time, and a cost or None."""

import json
import os
import sys
import time
from pathlib import Path
from select import select
from subprocess import PIPE, Popen

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

# SCLPsolver needs every arrival rate above zero. This is the paper's choice.
LEAST_ARRIVAL_RATE = 1e-6
GRID_INTERVALS = 100


def matrices(network):
    classes, routing = len(network.classes), network.routing
    G = np.eye(classes)
    G[routing.target, routing.source] -= routing.share
    H = np.zeros((len(network.servers), classes))
    H[network.server, np.arange(classes)] = network.service_time
    return G, H


class SCLPsolver:
    """IBM's solver, in a process that is replaced when it hangs or crashes.

    By default it looks at the free memory at every step. That can be turned off.
    """

    def __init__(self, folder, python, watches_memory):
        self.name = "SCLPsolver" if watches_memory else "SCLPsolver, memory management off"
        script = Path(__file__).with_name("sclpsolver_worker.py")
        self.command = [python, script, folder, str(watches_memory)]
        self.worker = None

    def __call__(self, network, state, horizon, patience):
        if self.worker is None:
            self.worker = Popen(self.command, stdin=PIPE, stdout=PIPE, text=True)
            if not self.worker.stdout.readline():
                raise SystemExit("SCLPsolver did not start.")
        arrivals = np.maximum(network.arrival_rate, LEAST_ARRIVAL_RATE)
        parts = *matrices(network), arrivals, network.machines, network.holding_cost, state
        request = json.dumps([*(part.tolist() for part in parts), horizon])
        print(request, file=self.worker.stdin, flush=True)
        started, answered = time.perf_counter(), select([self.worker.stdout], [], [], patience)[0]
        if answered and (answer := self.worker.stdout.readline()):
            return json.loads(answer)
        self.close()
        return time.perf_counter() - started, None

    def close(self):
        if self.worker:
            self.worker.kill()
            self.worker.wait()
        self.worker = None


class EarlierVersion(Popen):
    """Another version of fluidq, in a process of its own."""

    SCRIPT = """
import json, sys, time, fluidq
for line in sys.stdin:
    description, states = json.loads(line)
    network, clock = fluidq.Network.from_dict(description), []
    for state in [states[0], *states]:
        fluidq.solve(network, state)
        clock.append(time.process_time())
    print(json.dumps(clock), flush=True)
"""

    def __init__(self, folder):
        if not Path(folder, "fluidq").is_dir():
            raise SystemExit(f"{folder} does not hold the package fluidq.")
        command, environment = [sys.executable, "-c", self.SCRIPT], {"PYTHONPATH": folder}
        super().__init__(command, stdin=PIPE, stdout=PIPE, text=True, env=os.environ | environment)

    def seconds(self, network, states):
        """The processor time of each state's solve."""
        print(json.dumps([network.to_dict(), states.tolist()]), file=self.stdin, flush=True)
        return np.diff(json.loads(self.stdout.readline()))


class TimeGrid:
    """A linear program on an even time grid, solved by HiGHS."""

    name = f"A {GRID_INTERVALS}-interval grid"

    def __call__(self, network, state, horizon, patience):
        started, count = time.process_time(), GRID_INTERVALS
        G, H = (sparse.kron(sparse.eye(count), matrix) for matrix in matrices(network))
        classes, step = len(state), horizon / count
        change = sparse.eye(G.shape[0]) - sparse.eye(G.shape[0], k=-classes)
        supply = np.tile(step * network.arrival_rate, count)
        supply[:classes] += state
        weights = np.kron(np.r_[np.ones(count - 1), 0.5], step * network.holding_cost)
        found = linprog(
            np.r_[0 * weights, weights],
            sparse.hstack([H, sparse.csr_array(H.shape)]),
            np.tile(step * network.machines, count),
            sparse.hstack([G, change]),
            supply,
            method="highs-ipm",
            options={"time_limit": patience},
        )
        first_half_step = step * network.holding_cost @ state / 2
        return time.process_time() - started, found.fun + first_half_step if found.success else None

    def close(self):
        pass
