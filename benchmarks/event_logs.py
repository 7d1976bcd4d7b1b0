"""Networks fitted to their own job logs, and the time and memory that a long log takes.

python benchmarks/event_logs.py            # 50,000 jobs of each network, or a million rows
python benchmarks/event_logs.py --million  # a million rows, with numbers and with dates
"""

import csv
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from common import NETWORKS, header, network_in, parser, row

import fluidq

JOBS = 50_000
ROWS = 1_000_000
# The true network's time in the system comes from so many runs as long as the log.
REFERENCE_RUNS = 20
# cμ interrupts jobs, which the log does not show.
CASES = [
    ("criss-cross", "FCFS"),
    ("criss-cross", "cmu"),
    ("mini-fab", "FCFS"),
    ("n-model", "FCFS"),
    ("hospital", "FCFS"),
    ("reentrant-7-busy", "FCFS"),
    ("rework-30", "FCFS"),
    ("job-shop-85", "FCFS"),
    ("call-centre", "FCFS"),
]


def means(network: fluidq.Network) -> dict[tuple[str, str], float]:
    """Each mean that the network states or implies, by its kind and its class."""
    found = {
        (f"service at {server}", name): time
        for (name, server), time in zip(network.activities, network.service_time, strict=True)
    }
    for i, name in enumerate(network.classes):
        found["arrival rate", name] = network.arrival_rate[i]
        found["throughput", name] = network.throughput[i]
        found["delay", name] = network.floor.of_class(i).delay
        found["patience", name] = network.floor.of_class(i).patience
    return {name: mean for name, mean in found.items() if mean and np.isfinite(mean)}


def own_logs(log: Path, cases: list[tuple[str, str]], seed: int) -> None:
    header(
        "Network", "Rule", "Means within 3%", "The worst", "Visits to its class",
        "Time in system, against the log", "Against the true network", "Agrees",
    )  # fmt: skip
    for name, rule in cases:
        network = network_in(NETWORKS, name)
        horizon = min(JOBS / network.arrival_rate.sum(), ROWS / network.throughput.sum())
        truth = fluidq.simulate(
            network, rule, horizon=horizon, replications=REFERENCE_RUNS, seed=seed, jobs=1
        )
        truth.write_log(log)
        fit = fluidq.fit(log, network.time_unit, jobs=1)
        fitted = means(fit.network)
        errors = {key: fitted.get(key, 0) / mean - 1 for key, mean in means(network).items()}
        worst = max(errors, key=lambda key: abs(errors[key]))
        time = fit.comparison.time_in_system
        row(
            name,
            rule,
            f"{sum(abs(error) <= 0.03 for error in errors.values())} of {len(errors)}",
            f"{errors[worst]:+.1%}, {worst[0]}",
            f"{fit.comparison.visits.get(worst[1], 0):,}",
            f"{time.model / time.log - 1:+.1%} ± {time.log_ci95 / time.log:.1%}",
            f"{time.model / truth.time_in_system.mean - 1:+.1%}",
            {True: "yes", False: "no", None: "cannot tell"}[fit.agrees],
        )


def write_with_dates(log: Path, dated: Path, style: str) -> None:
    """The same log as a plant's export, with its hours as dates."""
    monday = datetime(2001, 1, 1)
    with log.open(encoding="utf-8") as source, dated.open("w", newline="") as target:
        writer = csv.writer(target)
        writer.writerow(
            ["case_id", "activity", "resource", "enable_time", "start_time", "end_time"]
        )
        for visit in csv.DictReader(source):
            dates = [
                visit[key] and (monday + timedelta(hours=float(visit[key]))).strftime(style)
                for key in ("arrived", "started", "ended")
            ]
            machine = visit["machine"] and f"{visit['server']} {visit['machine']}"
            writer.writerow([visit["job"], visit["class"], machine, *dates])


def cost_of_fit(log: Path) -> tuple[str, str]:
    """The processor time and the peak memory of the whole command."""
    command = [sys.executable, "-m", "fluidq", "fit", str(log), "--jobs", "1"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{usage.ru_utime + usage.ru_stime:.0f} s", f"{usage.ru_maxrss * unit / 1e9:.2f} GB"


def long_logs(log: Path, seed: int) -> None:
    network = fluidq.load_network("mini-fab")
    horizon = ROWS / network.throughput.sum()
    fluidq.simulate(network, "FCFS", horizon=horizon, replications=1, seed=seed).write_log(log)
    header("A million rows, with times as", "Processor time", "Memory")
    row("Numbers", *cost_of_fit(log))
    dated = log.with_name("dated.csv")
    for style in "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S":
        write_with_dates(log, dated, style)
        row(datetime(2026, 3, 24, 8, 15).strftime(style), *cost_of_fit(dated))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("names", nargs="*", help="only these networks")
    arguments.add_argument("--million", action="store_true")
    arguments.add_argument("--seed", type=int, default=1)
    given = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        if given.million:
            long_logs(log, given.seed)
        else:
            cases = [case for case in CASES if case[0] in given.names or not given.names]
            own_logs(log, cases, given.seed)


if __name__ == "__main__":
    main()
