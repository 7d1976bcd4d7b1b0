"""A shop floor in a route table, against the network file that says the same."""

import pytest
from formats.sheets import as_folder, as_workbook, read

from fluidq import InputError, Network

PLANT = {
    "name": "shop",
    "time_unit": "hours",
    "servers": [
        {"name": "mill", "time_to_failure": 48, "time_to_repair": 2},
        {"name": "oven"},
        {"name": "rack", "machines": "unlimited"},
    ],
    "classes": [
        {"name": "A/cut", "server": "mill", "service_time": 0.2, "arrival_rate": 1}
        | {"setup": "steel", "setup_time": 0.5, "delay": 0.25, "next": "A/bake"},
        {"name": "A/bake", "server": "oven", "service_time": 2, "service_scv": 0}
        | {"batch_size": 4, "min_batch_size": 2, "next": "A/cool"},
        {"name": "A/cool", "server": "rack", "service_time": 3},
        {"name": "B/cut", "server": "mill", "service_time": 0.1, "arrival_rate": 2}
        | {"setup": "brass", "setup_time": 0.25, "patience": 4}
        | {"service_distribution": "lognormal"},
    ],
    "products": [
        {"name": "A", "enters": "A/cut", "lead_time": 24},
        {"name": "B", "enters": "B/cut", "priority": 1, "lead_time": 12},
    ],
}
BY_KEYS = """\
product,step,server,service_time (h),arrival_rate,machines,setup,setup_time,batch_size,\
min_batch_size,delay,patience,service_distribution,time_to_failure,time_to_repair,priority,lead_time
A,cut,mill,0.2,1,,steel,0.5,,,0.25,,,48,2,0,24
A,bake,oven,2,,,,,4,2,,,fixed,,,,
A,cool,rack,3,,unlimited,,,,,,,,,,,
B,cut,mill,0.1,2,,brass,0.25,,,,4,lognormal,,,1,12"""
BY_PLANNERS = {
    "Routing": """\
Part,Operation,Work Center,Process time (min),Setup family,Setup,Unit,Oven load,Min batch,\
Move time (min),Patience,Distribution
A,cut,mill,12,steel,30,MIN,0,0,15,-,
A,bake,oven,120,,0,MIN,4,2,0,,Constant
A,cool,rack,180,,,,1,1,,,Exponential
B,cut,mill,6,brass,0.25,H,,,,4 h,Log-normal""",
    "Machines": "Work Center,Qty\nmill,1\noven,1\nrack,Unlimited",
    "Breakdowns": "Machine,MTBF (days),MTTR (min)\nmill,2,120\noven,0,0",
    "Demand": "Part,Demand/h,Priority (1 = highest),Lead time (h)\nA,1,2,24\nB,2,1,12",
}


@pytest.fixture
def load(tmp_path):
    def load(text, **columns):
        (path := tmp_path / "shop.csv").write_text(text, "utf-8")
        return read(path, **columns)

    return load


def shop(headings, *cells, time="Time (h)"):
    """Two products, each on a saw for 0.1 and then in an oven for 0.2."""
    rows = ["A,10,saw,0.1,1", "A,20,oven,0.2,", "B,10,saw,0.1,1", "B,20,oven,0.2,"]
    cells = cells * (4 // len(cells))
    body = (f"{row},{cell}" for row, cell in zip(rows, cells, strict=True))
    return "\n".join([f"Part,Op,Machine,{time},Demand/h,{headings}", *body])


def test_keys_as_headings(load):
    network, said = load(BY_KEYS)
    assert network.to_dict() == Network.from_dict(PLANT).to_dict()
    assert network.loads == pytest.approx([0.4 * 50 / 48, 0.5, 0], abs=1e-5)
    assert "read as the shop floor" in said and "priority_rank=priority" in said


def test_keys_in_column_name_any_heading(load):
    header, body = BY_KEYS.split("\n", 1)
    keys = header.split(",")
    columns = {key: f"Feld {chr(65 + k)}x" for k, key in enumerate(keys[6:])}
    network, said = load(",".join([*keys[:6], *columns.values()]) + "\n" + body, **columns)
    assert network.to_dict() == Network.from_dict(PLANT).to_dict()
    assert "shop floor" not in said


@pytest.mark.parametrize("save", [as_folder, as_workbook])
def test_a_planners_headings_and_sheets(tmp_path, save):
    network, said = read(save(tmp_path, BY_PLANNERS))
    expected = Network.from_dict(PLANT).to_dict()
    assert network.to_dict() == expected
    assert '"MTBF (days)" as time_to_failure' in said and "not read" not in said


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (shop("Batch size", "50"), '--column batch_size="Batch size"'),
        (shop("Batch size", "", "4"), '--column batch_size="Batch size"'),
        (shop("batch_size", "50", "50", "20", "20"), "pieces in a lot"),
        (shop("Max batch,Min batch", "500,10"), "pieces in a lot"),
        (shop("Oven load", "", "4", time="Hours per piece"), "pieces in a lot"),
        (shop("Lot size", "", "4"), 'not read: "Lot size"'),
        (shop("Setup Hrs", "1"), '--column setup_time="Setup Hrs"'),
        (shop("Setup", "1"), '--column setup_time="Setup"'),
        (shop("Setup time (h),Lot size", "1,50"), "a time for each lot"),
        (shop("Priority", "1", "1", "2", "2"), '--column priority_rank="Priority"'),
        (shop("priority", "1", "2"), "priority differs from that of row 2"),
        (shop("Priority", "A"), "must be a number, or a word"),
        (shop("Lead time (days)", "2"), "it may be each step's"),
        (shop("Queue time (h)", "2"), 'not read: "Queue time (h)"'),
        (shop("MTBF (h)", "50"), "give both time_to_failure and time_to_repair"),
        (shop("MTBF (h),MTTR (h)", "2,50"), "Are they swapped"),
        (shop("MTBF,MTTR", "50,2", time="Time (min)"), '"MTBF" has no unit, and needs one'),
        (shop("Move time (h)", "#N/A"), "in cell F2"),
        (shop("Move time (h)", "-1"), "cannot be used"),
        (shop("Oven load,Min batch", ",", "2,3"), "above the batch_size of 2"),
        (shop("Oven load", "", "2.5"), "must be a whole number"),
        (shop("Setup family", "x", "x", "y", "y"), 'from "x" to "y" is missing'),
        (shop("Distribution", "Pareto"), "must be exponential, fixed"),
        (shop("setup_tme", "1"), '--column setup_time="setup_tme"'),
    ],
)
def test_what_is_doubtful_or_faulty_leaves_the_plain_network(load, table, warning):
    network, said = load(table)
    assert not any(network.floor) and warning in said
    assert network.loads[1] == pytest.approx(2 * network.loads[0])


def test_a_fault_costs_no_other_column_and_refuses_a_chosen_one(load):
    table = shop("Move time (h),MTBF (h),MTTR (h)", "1,2,50")
    floor = load(table)[0].floor
    assert floor.has("delay") and not floor.servers
    with pytest.raises(InputError, match="Are they swapped"):
        load(table, time_to_repair="MTTR (h)")
    assert not any(load(table, delay="")[0].floor)
    with pytest.raises(InputError, match='no heading "Weg"'):
        load(table, delay="Weg")


@pytest.mark.parametrize(
    ("headings", "cells", "columns", "expected"),
    [
        ("Priority", "1122", {"priority_rank": "Priority"}, {"A": 1}),
        ("Priority", "1122", {"priority": "Priority"}, {"A": 1, "B": 2}),
        ("Priority (1 = lowest)", "1122", {}, {"A": 1, "B": 2}),
        ("Priority rank", ["", "", "1", ""], {}, {"B": 1}),
        ("Priority", ["Low", "ditto", "Rush", ""], {}, {"A": -1, "B": 2}),
    ],
)
def test_the_most_urgent_gets_the_highest_priority(load, headings, cells, columns, expected):
    products = load(shop(headings, *cells), **columns)[0].floor.products
    assert {p.name: p.priority for p in products if p.priority} == expected


def test_a_chosen_batch_size_is_no_lot_size(load):
    table = shop("Batch size,Min batch size", ",", "4,2", time="Hours per batch")
    chosen = {"batch_size": "Batch size", "min_batch_size": "Min batch size"}
    network, _ = load(table.replace("Demand/h", "Demand (pcs/h)"), **chosen)
    assert network.loads == pytest.approx([0.2, 0.1])
    assert (network.service_time[1], network.floor.of_class(1).min_batch_size) == (0.2, 2)


def test_a_family_in_two_spellings_is_one(load):
    network, _ = load(shop("Setup family,Changeover (h)", "Steel,1", ",", "steel,1", ","))
    assert {details.setup for details in network.floor.classes.values()} == {"Steel"}


def test_a_column_of_units_stays_with_the_run_time(load):
    network, _ = load("Part,Op,Machine,Run,Changeover,UoM,Demand/h\nA,10,saw,6,30,min,1")
    assert (network.service_time[0], network.floor.of_class(0).setup_time) == (0.1, 0.5)


@pytest.mark.parametrize(
    ("routes", "name", "old", "new"),
    [
        (shop("Setup family", "red", "", "blue", ""), "Changeovers", "red", "blue"),
        (shop("Note", ""), "Changeovers saw", "A", "B"),
    ],
)
def test_a_matrix_of_changeovers(tmp_path, routes, name, old, new):
    matrix = f"Times in minutes\nFrom/To,{old},{new}\n{old},-,30\n{new},90,-"
    network, said = read(as_folder(tmp_path, {"Routes": routes, name: matrix}))
    assert network.floor.of_server(0).setup_times == {old: {new: 0.5}, new: {old: 1.5}}
    assert [*network.floor.servers] == [0] and "not read" not in said


def test_an_unlimited_server_has_no_shifts(tmp_path):
    shifts = "Server,From,To,Machines\noven,08:00,16:00,2"
    sheets = {"Routes": shop("Machines", "1", "unlimited"), "Shifts": shifts}
    with pytest.raises(InputError, match='"oven" is unlimited'):
        read(as_folder(tmp_path, sheets))


def test_costs_are_read_in_the_network_s_unit(load):
    headings = "patience (h),abandonment_cost,lead_time (h),tardiness_cost (per day)"
    stated = load(shop(headings, "2,7,5,48", ",,,"))[0].to_dict()
    assert [entry.get("abandonment_cost") for entry in stated["classes"]] == [7, None, 7, None]
    assert [entry["tardiness_cost"] for entry in stated["products"]] == [2, 2]
    network, said = load(shop("lead_time (h),tardiness_cost", "5,3"))
    assert network.floor.products[0].tardiness_cost == 3 and "is read as per hour." in said
