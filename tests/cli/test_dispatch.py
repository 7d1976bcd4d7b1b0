from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from simulation.shops import greedy_policy, shop

import fluidq

SHOP = {
    "servers": [{"name": "lathe", "machines": 3}],
    "classes": [
        {"name": "gear", "server": "lathe", "service_time": 1, "arrival_rate": 1},
        {"name": "shaft", "server": "lathe", "service_time": 1, "holding_cost": 5},
        {"name": "tray", "server": "oven", "service_time": 1},
    ],
}


@pytest.fixture
def policy(cli):
    policy = greedy_policy(fluidq.Network.from_dict(SHOP))
    policy.save("p.json")
    return policy


def test_a_batch_is_called_a_batch(cli):
    oven = shop({"service_time": 1, "batch_size": 4}, machines={"S": 3})
    greedy_policy(oven).save("p.json")
    assert "2 batches of up to 4 jobs of a" in cli("dispatch", "p.json", "--state", "9").out


@pytest.mark.parametrize(("state", "listed"), [("c=1,e=2", ["S2", "S4"]), ("c=0", [])])
def test_a_large_plant_lists_only_the_servers_that_have_jobs(cli, state, listed):
    plant = shop(*({"server": f"S{k}", "service_time": 1} for k in range(24)))
    greedy_policy(plant).save("p.json")
    result = cli("dispatch", "p.json", "--state", state)
    assert [line.split()[0] for line in result.out.splitlines()[2:]] == listed
    assert "no jobs are left out" in result.err


def test_dear_jobs_start_first_on_the_machines_that_are_free(cli, policy):
    assert cli("dispatch", "p.json", "--state", "4,2,0", "--json").records == [
        {"machines": [1, 2, 0], "start": [1, 2, 0], "idle": [0, 1]}
    ]
    busy = "dispatch", "p.json", "--state", "4,2,0", "--busy", "gear=2"
    assert cli(*busy, "--json").records == [
        {"machines": [2, 1, 0], "start": [0, 1, 0], "idle": [0, 1]}
    ]
    assert cli(*busy).out.splitlines()[2:] == [
        "lathe   1 job of shaft  2 jobs of gear              0",
        "oven    nothing         nothing                     1",
    ]


def test_many_states_agree_with_python(cli, policy):
    states = np.random.default_rng(0).integers(4, size=(20, 3))
    busy = np.minimum(states, 1) * [1, 0, 1]
    for name, rows in ("states.csv", states), ("busy.csv", busy):
        np.savetxt(name, rows, "%d", ",")
    command = "dispatch", "p.json", "--states", "states.csv", "--busy-states", "busy.csv"
    machines = [record["machines"] for record in cli(*command, "--json").records]
    assert machines == policy.dispatch(states, busy).tolist()
    assert len(cli(*command).out.splitlines()) == 2 + 2 * 20


def test_a_tuned_policy_dispatches_by_its_own_rules_and_decide_points_there(cli, policy):
    assert cli("decide", "p.json", "--state", "4,4,0").err.count("dispatch") == 0
    opposite = greedy_policy(policy.network.replace(holding_cost=[5, 1, 1]))
    replace(policy, tuned=opposite.dispatcher).save("t.json")
    decided = cli("decide", "t.json", "--state", "4,4,0", "--json")
    assert decided.records[0]["effort"] == [0, 3, 0]
    assert "fluidq dispatch t.json" in decided.err
    assert cli("dispatch", "t.json", "--state", "4,4,0", "--json").records[0]["start"] == [3, 0, 0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--state", "1.5,0,0"), "whole number"),
        (("--state", "1,0,0", "--busy", "2,0,0"), "more busy machines than jobs"),
        (("--state", "9,0,0", "--busy", "4,0,0"), "than it owns"),
        (("--state", "1,0,0", "--busy", "gaer=1"), '--busy: unknown class "gaer"'),
        (("--state", "1,0,0", "--busy-states", "two.csv"), "2 rows for 1 state"),
        (("--busy", "0,0,0", "--busy-states", "two.csv"), "cannot be used together"),
    ],
)
def test_bad_input(cli, policy, options, cause):
    Path("two.csv").write_text("0,0,0\n1,0,0\n")
    result = cli("dispatch", "p.json", *options)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_shifts_and_the_busy_machines_of_a_class_with_two_servers(cli):
    network = shop(
        {"service_time": {"S": 1, "T": 1}, "arrival_rate": 0.1},
        machines={"S": [[0, 2], [8, 0]], "T": 1},
        period=24,
    )
    greedy_policy(network).save("shifts.json")
    options = "dispatch", "shifts.json", "--state", 5, "--json", "--time"
    assert cli(*options, 25).records[0]["machines"] == [2, 1]
    (record,) = cli(*options, 9, "--busy", "a@S=1").records
    assert record == {"machines": [1, 1], "start": [0, 1], "idle": [0, 0]}
