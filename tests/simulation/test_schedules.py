"""Arrival rates and machines that change with time."""

import numpy as np
import pytest
from scipy.linalg import expm
from simulation.shops import assert_covers, shop

import fluidq


def forward_equations(network, step, steps, size=40):
    """The mean jobs at each step in M(t)/M/c(t), where a job goes back to the queue off shift."""
    chance, jobs, means = np.eye(size)[0], np.arange(size), []
    for k in range(steps):
        means.append(chance @ jobs)
        (arrive,), (machines,) = network.rates_at((k + 0.5) * step)
        rates = np.diag(np.full(size - 1, arrive), 1)
        rates += np.diag(np.minimum(jobs[1:], machines) / network.service_time, -1)
        chance = chance @ expm(step * (rates - np.diag(rates.sum(axis=1))))
    return np.array([*means, chance @ jobs])


def test_a_day_follows_its_forward_equations():
    arrivals, shifts = [[0, 0], [1, 4], [3, 0], [4, 0.5]], [[0, 1], [2, 0], [2.5, 3], [6, 1]]
    network = shop({"arrival_rate": arrivals, "service_time": 1}, machines={"S": shifts})
    result = fluidq.simulate(network, "cmu", horizon=8, replications=2000)
    truth = forward_equations(network, 8 / 256, 256)
    assert_covers(result.jobs, np.trapezoid(truth) / 256, 0.03)
    assert result.queues_over_time[:, 0] == pytest.approx(truth, abs=0.2)
    assert (result.warmup, result.settled, result.unstable) == (0, None, False)


def test_a_repeating_schedule_is_shown_as_one_period():
    arrivals, shifts = [[0, 2], [2, 0.25]], [[1, 3], [3, 1]]
    network = shop({"arrival_rate": arrivals, "service_time": 1}, machines={"S": shifts}, period=4)
    result = fluidq.simulate(network, "cmu", horizon=8000, warmup=40, replications=20)
    truth = forward_equations(network, 1 / 24, 96 * 15)[-97:-1]
    assert result.times == pytest.approx(np.arange(96) / 24)
    assert result.queues_over_time[:, 0] == pytest.approx(truth, rel=0.05)
    assert_covers(result.jobs, truth.mean(), 0.02)
    assert_covers(result.utilisation, network.loads, 0.01)


@pytest.mark.parametrize(
    ("preemptive", "shift_end", "leave"),
    [
        (True, None, [7, 8, 12]),
        (False, None, [4, 4, 10]),
        (True, "finish", [4, 4, 10]),
        (False, "hand_over", [7, 8, 12]),
        (False, "pause", [7, 11, 21]),
    ],
)
@pytest.mark.parametrize("policy", ["FCFS", "cmu", "SPT"])
def test_what_happens_to_a_job_when_its_shift_ends(policy, preemptive, shift_end, leave):
    """Two machines work until time 3, and one from time 6, and two again from time 20."""
    shifts = {"S": {"machines": [[0, 2], [3, 0], [6, 1], [20, 2]], "shift_end": shift_end}}
    network = shop({"service_time": 4, "service_scv": 0, "initial": 3}, machines=shifts)
    result = fluidq.simulate(network, policy, preemptive=preemptive, replications=2)
    assert result.time_in_system.mean == pytest.approx(np.mean(leave))
    assert result.horizon == pytest.approx(max(leave))


def test_machines_in_overtime_count_towards_the_next_shift():
    """At time 4 two of three machines finish and leave, so the last two jobs go one by one."""
    shifts = {"S": [[0, 3], [1, 1]]}
    network = shop({"service_time": 4, "service_scv": 0, "initial": 5}, machines=shifts)
    assert fluidq.simulate(network, "FCFS", preemptive=False, replications=2).horizon == 12


def test_regular_arrivals_keep_their_place_through_a_pause():
    """Jobs come at 0 and 1. Half a gap has passed at 1.5, so the next come at 10.25 and 10.75."""
    arrivals = [[0, 1], [1.5, 0], [10, 2], [11, 0]]
    network = shop({"arrival_rate": arrivals, "service_time": 0.125, "arrival_scv": 0})
    result = fluidq.simulate(network.replace(service_scv=0), "FCFS", replications=2)
    assert result.horizon == pytest.approx(10.875)
    assert result.throughput.mean * result.horizon == pytest.approx(4)


def test_jobs_that_the_last_shift_leaves_end_the_run():
    shifts = {"S": [[0, 1], [2.5, 0]]}
    network = shop({"service_time": 1, "service_scv": 0, "initial": 5}, machines=shifts)
    result = fluidq.simulate(network, "FCFS", preemptive=False, replications=2)
    assert (result.horizon, result.queues_over_time[-1, 0], result.unstable) == (3, 2, False)


def test_a_surge_runs_for_twice_its_length_and_often():
    network = shop({"arrival_rate": [[0, 3], [50, 0.2]], "service_time": 1})
    result = fluidq.simulate(network, "FCFS")
    assert (result.warmup, result.horizon, result.unstable) == (0, 100, False)
    assert result.replications > 100
    assert result.queues_over_time.max() == pytest.approx(100, rel=0.03)


def test_the_plot_stacks_the_queues():
    network = shop({"arrival_rate": [[0, 3], [5, 0.2]], "service_time": 1}, time_unit="hours")
    axes = fluidq.simulate(network, "FCFS", replications=5).plot()
    assert axes.get_xlabel() == "time (hours)"
    assert [line.get_xdata()[0] for line in axes.lines] == [5]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["a"]
