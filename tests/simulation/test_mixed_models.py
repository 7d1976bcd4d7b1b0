"""All features together. `benchmarks/mixed_models.py` runs many more of these models."""

import csv

import pytest
from simulation.log_checks import Log, check_deadlock_lasts, check_log
from simulation.mixed_models import mixed_model
from simulation.shops import shop

import fluidq


def check_model(seed, path):
    network, policy, options = mixed_model(seed)
    result = fluidq.simulate(network, policy, **options)
    result.write_log(path, interruptions=True)
    check_log(path, result, policy, options)
    if result.deadlocks:
        longer = fluidq.simulate(network, policy, **options | {"horizon": 3 * result.horizon})
        longer.write_log(path, interruptions=True)
        check_deadlock_lasts(Log(path, longer, options), result)


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_the_log_of_a_mixed_model_obeys_the_floor(first, tmp_path):
    for seed in range(first, first + 50):
        print("seed", seed)
        check_model(seed, tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("column", "value"),
    [("started", "0.5"), ("ended", "1.5"), ("machine", "2"), ("job", "9"), ("arrived", "0.5")],
)
def test_the_checks_notice_a_changed_cell(column, value, tmp_path):
    network = shop({"service_time": 1, "service_scv": 0, "initial": 3})
    options, path = {"preemptive": False, "horizon": 9, "replications": 1}, tmp_path / "log.csv"
    result = fluidq.simulate(network, "FCFS", **options)
    result.write_log(path, interruptions=True)
    check_log(path, result, "FCFS", options)
    rows = list(csv.DictReader(path.open()))
    rows[1][column] = value
    path.write_text("\n".join(map(",".join, [rows[0], *(row.values() for row in rows)])))
    with pytest.raises(AssertionError):
        check_log(path, result, "FCFS", options)
