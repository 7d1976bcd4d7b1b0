"""Run IBM's SCLPsolver on each line of JSON, and answer with [processor time, cost or null].

It runs under an interpreter of its own, since SCLPsolver needs NumPy 1 and can hang or crash.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np


def solve(G, H, arrivals, machines, cost, state, horizon):
    none, free = np.empty((len(cost), 0)), np.zeros(len(cost))
    with tempfile.TemporaryDirectory() as dumps, contextlib.redirect_stdout(io.StringIO()):
        watch = sys.argv[2] == "True"
        settings = SCLP_settings(tmp_path=dumps, memory_management=watch, suppress_printing=True)
        problem = G, H, none, arrivals, machines, cost @ G, np.empty(0), state, free, float(horizon)
        started = time.process_time()
        try:
            solution, _, _, failed = SCLP(*problem, settings)
            saved = solution.get_final_solution(False)[6]
        except Exception:  # it fails in many ways
            failed = True
        seconds = time.process_time() - started
    # It maximises the cost that it saves over serving nothing.
    return seconds, None if failed else cost @ (state + arrivals * horizon / 2) * horizon - saved


if __name__ == "__main__":
    sys.path[:0] = [sys.argv[1], str(Path(sys.argv[1]) / "SCLPsolver")]
    from SCLP import SCLP, SCLP_settings

    warnings.simplefilter("ignore")
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(solve(*(np.array(part, float) for part in json.loads(line)))), flush=True)
