"""Flexible servers and schedules: their files, and their loads against closed forms and cuts."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from common import NETWORKS, network_in

from fluidq import InputError, Network, load_network, save_network


def ward(first=(), second=(), nurse=(), **top):
    classes = [
        {"name": "urgent", "service_time": {"nurse": 0.5, "doctor": 0.25}, "arrival_rate": 4},
        {"name": "minor", "server": "nurse", "service_time": 1, "arrival_rate": 1},
    ]
    classes = [classes[0] | dict(first), classes[1] | dict(second)]
    servers = [{"name": "nurse", "machines": 3} | dict(nurse)]
    return {"servers": servers, "classes": classes, **top}


def test_activities_are_listed_by_class_and_then_as_written():
    network = Network.from_dict(ward(first={"service_time": {"doctor": 0.25, "nurse": 0.5}}))
    assert network.activities == (("urgent", "doctor"), ("urgent", "nurse"), ("minor", "nurse"))
    assert network.activity_names == ("urgent@doctor", "urgent@nurse", "minor")
    assert network.service_time.tolist() == [0.25, 0.5, 1]


def test_the_n_network_has_its_published_load():
    network = network_in(NETWORKS, "n-model")
    assert network.loads == pytest.approx([0.95, 0.95])
    assert network.activity_throughput == pytest.approx([0.95, 0.285, 0.38])


@pytest.mark.parametrize("seed", range(20))
def test_loads_match_the_worst_cuts(seed):
    """With equal speeds, the highest load is that of the densest set of servers (Hall)."""
    rng = np.random.default_rng(seed)
    skills = [set(rng.choice(5, rng.integers(1, 4), replace=False)) for _ in range(7)]
    rates, machines = rng.random(7), rng.integers(1, 4, 5)
    network = Network.from_dict(
        {
            "servers": [{"name": j, "machines": int(m)} for j, m in enumerate(machines)],
            "classes": [
                {"name": i, "service_time": {str(j): 1 for j in able}, "arrival_rate": rates[i]}
                for i, able in enumerate(skills)
            ],
        }
    )
    expected, settled = np.zeros(5), set()

    def density(cut):
        confined = [able <= settled | {*cut} and not able <= settled for able in skills]
        return rates @ confined / machines[list(cut)].sum()

    while rest := set(range(5)) - settled:
        cut = max((c for size in range(1, 6) for c in combinations(rest, size)), key=density)
        expected[list(cut)] = density(cut)
        settled |= {*cut}
    assert network.loads == pytest.approx(expected)


def test_worst_case_loads_have_a_split_of_their_own():
    # A flow f on the doctor gives loads of 0.5 f at worst, and (1 + 0.5 (4 - f)) / 3.
    description = ward(first={"service_time_deviation": {"doctor": 0.25}})
    network = Network.from_dict(description).replace(uncertainty_budget=1)
    assert network.loads == pytest.approx([0.6, 0.6])
    assert network.worst_case_loads == pytest.approx([0.75, 0.75])


def test_an_overload_names_its_classes_and_servers():
    hospital = network_in(NETWORKS, "hospital")
    assert hospital.is_stable()
    with pytest.raises(InputError, match='"S2", "S7", "S11" are overloaded by "5", "6", which'):
        hospital.replace(arrival_rate=1.01 * hospital.arrival_rate).require_stable()


def shifts(**top):
    second = {"arrival_rate": [[0, 2], [6, 0]]}
    return Network.from_dict(ward(second=second, nurse={"machines": [[0, 0], [8, 5]]}, **top))


def test_loads_are_averages_over_a_period_or_else_for_the_last_values():
    # With a flow f on the doctor: 0.25 f = (minor + 0.5 (4 - f)) / nurses
    assert shifts().loads == pytest.approx([2 / 7] * 2)
    assert shifts(period=24).loads == pytest.approx([15 / 32] * 2)
    assert shifts(period=24).steady.loads == pytest.approx([15 / 32] * 2)


def test_rates_follow_the_clock():
    network = shifts(period=24)
    assert network.change_times(31).tolist() == [0, 6, 8, 24, 30]
    assert [rates.tolist() for rates in network.rates_at(8)] == [[4, 0], [5, 1]]
    assert [rates.tolist() for rates in network.rates_at(29)] == [[4, 2], [0, 1]]
    assert shifts().rates_at(29)[1].tolist() == [5, 1]


def test_a_night_shift_runs_on_into_the_next_period():
    network = Network.from_dict(ward(nurse={"machines": [[6, 4], [22, 1]]}, period=24))
    assert network.rates_at(3)[1][0] == 1 and network.machines[0] == 3


def test_a_class_that_nobody_serves_in_the_end_cannot_drain():
    network = Network.from_dict(ward(nurse={"machines": [[0, 3], [8, 0]]}))
    with pytest.raises(InputError, match='no machine serves "minor" after the last shift'):
        network.require_stable()


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_everything_survives_a_file_and_a_pickle(ending, tmp_path):
    network = shifts(period=24).replace(service_time_deviation=[0, 0.1, 0.2])
    save_network(network, tmp_path / f"ward.{ending}")
    for again in load_network(tmp_path / f"ward.{ending}"), pickle.loads(pickle.dumps(network)):
        assert again.to_dict() == network.to_dict()
        assert again.service_time_deviation.tolist() == [0, 0.1, 0.2]
        assert again.machine_schedules == network.machine_schedules
    assert pickle.loads(pickle.dumps(network.steady)).machines[0] == pytest.approx(10 / 3)


def test_replace_scales_arrivals_and_replaces_shifts():
    network = shifts(period=24)
    assert network.replace(arrival_rate=2 * network.arrival_rate).rates_at(0)[0].tolist() == [8, 4]
    assert network.replace(holding_cost=2).machine_schedules == network.machine_schedules
    assert network.replace(machines=[4, 1]).rates_at(0)[1].tolist() == [4, 1]
    with pytest.raises(InputError, match="ends at a rate of 0"):
        shifts().replace(arrival_rate=1)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        (ward(first={"service_time": {}}), '"urgent": service_time is empty.* no server'),
        (ward(first={"service_time": 1}), '"urgent": the key "server" is missing'),
        (ward(first={"server": "nurse"}), "leave out the key server"),
        (ward(first={"service_time": {"nurse": "1"}}), 'service_time on "nurse" is "1"'),
        (ward(first={"service_time": {"nurse": 0, "doctor": 1}}), "service_time is 0"),
        (ward(first={"service_time": {"nursse": 1, "doctor": 1}}), 'unknown server "nursse"'),
        (ward(servers=[{"name": "nurse"}, {"name": "aide"}]), 'unknown server "doctor"'),
        (ward(first={"service_time_deviation": {"aide": 1}}), 'unknown server "aide"'),
        (ward(first={"arrival_rate": [[0, 1], [5, 2], [3, 1]]}), "out of order"),
        (ward(first={"arrival_rate": [[0, 1], [0, 2]]}), "out of order"),
        (ward(first={"arrival_rate": [[0, 1], [24, 2]]}, period=24), "longer than the period"),
        (ward(first={"arrival_rate": [[2, 1]]}), "starts at 2"),
        (ward(first={"arrival_rate": [[0, -1]]}), "0 or more"),
        (ward(first={"arrival_rate": [[0, 1], [3]]}), "entry 2 must be two numbers"),
        (ward(first={"arrival_rate": [0, 1]}), "entry 1 must be two numbers"),
        (ward(first={"arrival_rate": []}), "has 0 entries"),
        (ward(first={"arrival_rate": [[k, 1] for k in range(10_001)]}), "1 to 10,000"),
        (ward(nurse={"machines": [[0, 1.5]]}), "machines is 1.5"),
        (ward(nurse={"machines": [[0, 0], [8, 0]]}), "0 on every shift"),
        (ward(period=0), "period is 0"),
    ],
)
def test_bad_input(description, message):
    with pytest.raises(InputError, match=message):
        Network.from_dict(description)


def test_the_limit_on_activities():
    table = {f"s{j}": 1 for j in range(1000)}
    with pytest.raises(InputError, match=r"101,000 activities.*limit is 100,000"):
        Network.from_dict({"classes": [{"name": i, "service_time": table} for i in range(101)]})
