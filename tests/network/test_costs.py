"""The keys that state costs, service levels and what happens at the end of a shift."""

import re

import pytest

import fluidq
from fluidq.network.durations import readable_duration


def centre(gold=(), agents=(), rush=()):
    return {
        "period": 24,
        "servers": [{"name": "agents", "machines": [[0, 2], [8, 5]], **dict(agents)}],
        "classes": [
            {"name": "gold", "server": "agents", "service_time": 1, "arrival_rate": 1, **dict(gold)}
        ],
        "products": [{"name": "rush", "enters": "gold", **dict(rush)}],
    }


COSTS = {"waiting_cost": 10, "abandonment_cost": 100, "service_level": {"within": 0, "share": 0.8}}
LATE = {"lead_time": 8, "tardiness_cost": 5}


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_costs_survive_a_file(tmp_path, ending):
    described = centre(
        COSTS | {"patience": 3}, {"shift_end": "hand_over", "machine_cost": 30}, LATE
    )
    fluidq.save_network(fluidq.Network.from_dict(described), tmp_path / f"a.{ending}")
    floor = fluidq.load_network(tmp_path / f"a.{ending}").floor
    gold = floor.of_class(0)
    assert (gold.waiting_cost, gold.abandonment_cost) == (10, 100)
    assert (gold.service_level.within, gold.service_level.share) == (0, 0.8)
    assert floor.of_server(0).shift_end == "hand_over"
    assert floor.products[0].tardiness_cost == 5
    assert floor.machine_costs == {0: 30}


def test_a_machine_cost_changes_no_run():
    free, priced = (fluidq.Network.from_dict(centre((), {"machine_cost": c})) for c in (0, 30))
    assert priced.floor.is_plain and not priced.floor.servers
    assert priced.fluid.to_dict() == free.fluid.to_dict()


def test_fluid_bears_the_costs_of_waiting_and_giving_up():
    assert fluidq.Network.from_dict(centre(COSTS)).fluid.holding_cost == [1 + 10]
    impatient = fluidq.Network.from_dict(centre(COSTS | {"patience": 4}))
    assert impatient.steady.fluid.holding_cost == [1 + 10 + 100 / 4]
    assert impatient.holding_cost == [1]


def test_costs_make_no_shop_floor():
    floor = fluidq.Network.from_dict(centre(COSTS, {"shift_end": "pause"}, LATE)).floor
    assert floor.is_plain
    assert not floor.has_outages
    floor = fluidq.Network.from_dict(centre((), {"time_to_failure": 9, "time_to_repair": 1})).floor
    assert not floor.is_plain
    assert floor.has_outages


@pytest.mark.parametrize(
    ("described", "message"),
    [
        (centre({"waiting_cost": -1}), "waiting_cost is -1, and must be 0 or more"),
        (centre({"service_level": 0.8}), "as in { within = 20, share = 0.8 }"),
        (centre({"service_level": {"within": 20, "share": 80}}), "is 80, and must be at most 1"),
        (centre({"service_level": {"within": 20}}), 'service_level: the key "share" is missing'),
        (centre({"service_level": {"witin": 2, "share": 1}}), 'Did you mean "within"'),
        (centre({"tardiness_cost": 1}), 'It belongs in an entry of "products"'),
        (centre((), {"machine_cost": -1}), "machine_cost is -1, and must be 0 or more"),
        (centre((), {"machine_cost": 1, "machines": "unlimited"}), "have no machine_cost"),
        (centre((), {"shift_end": "stop"}), 'must be "pause", "finish" or "hand_over"'),
        (centre((), (), {"tardiness_cost": 1}), "needs a lead_time"),
    ],
)
def test_bad_costs_are_explained(described, message):
    with pytest.raises(fluidq.InputError, match=re.escape(message)):
        fluidq.Network.from_dict(described)


@pytest.mark.parametrize(
    ("described", "message"),
    [
        (centre({"abandonment_cost": 1}), "no patience"),
        (centre((), {"machines": 2, "shift_end": "pause"}), "no shift ends"),
    ],
)
def test_a_key_that_cannot_act_gives_a_warning(tmp_path, described, message):
    fluidq.save_network(fluidq.Network.from_dict(described), tmp_path / "a.toml")
    with pytest.warns(UserWarning, match=message):
        fluidq.load_network(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("duration", "unit", "text"),
    [
        (0.0038, "hours", "14 s"),
        (0.5, "Hours", "30 min"),
        (1.54, "h", "1.5 h"),
        (0.25, "days", "6 h"),
        (1, "days", "1 day"),
        (1234.5, "minutes", "1,234 min"),
        (0.02, "seconds", "20 ms"),
        (0, "hours", "0 h"),
        (-0.5, "minutes", "-30 s"),
        (0.25, "shifts", "0.25 shifts"),
        (0.0038, None, "0.0038"),
    ],
)
def test_durations_read_well(duration, unit, text):
    assert readable_duration(duration, unit) == text
