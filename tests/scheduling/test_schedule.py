"""`fluidq.schedule` as a planner uses it: dates, results, files, and the next day's plan."""

import csv
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fluidq
from fluidq.report.schedule import words
from fluidq.scheduling.cost import cost_of
from fluidq.scheduling.lagrangian import lagrangian_bound
from fluidq.support.deadline import Deadline

schedule = partial(fluidq.schedule, time_limit=0.05, jobs=1)
FRIDAY = datetime(2026, 3, 6, 12)
WEEKDAYS = [[24 * day + hour, on] for day in range(5) for hour, on in ((6, 1), (14, 0))]


def line(saw=(), cut=(), bake=(), **more):
    """Cut for 2 hours, and then bake for 1."""
    fixed = {"service_scv": 0}
    classes = [
        {"name": "P/cut", "server": "saw", "service_time": 2, "next": "P/bake"} | fixed | dict(cut),
        {"name": "P/bake", "server": "oven", "service_time": 1} | fixed | dict(bake),
    ]
    servers = [{"name": "saw"} | dict(saw), {"name": "oven"}]
    return fluidq.Network.from_dict(
        {"time_unit": "hours", "servers": servers, "classes": classes} | more
    )


def orders(*names, **fields):
    return [{"order": name, "product": "P"} | fields for name in names]


def by_name(result, field="finished"):
    return {order["order"]: order[field] for order in result.orders}


def test_the_figures_of_a_small_book():
    book = orders("late", due=4, weight=3) + orders("dear", due=3, weight=5)
    result = schedule(line(), book, "tardiness")
    assert by_name(result) == {"late": 5, "dear": 3}
    assert by_name(result, "tardiness") == {"late": 1, "dear": 0}
    assert by_name(result, "waits_for") == {"late": "saw", "dear": None}
    assert (result.value, result.makespan, result.replications) == (3, 5, 0)
    assert 0 <= result.bound <= 3  # how near it gets depends on the time
    assert [replace(result, bound=bound).gap for bound in (0, 2)] == [None, 0.5]
    assert schedule(line(), orders("early", due=9), "tardiness").gap == 0


def test_a_lot_has_one_row_for_each_step():
    frame = schedule(line(cut={"setup_time": 0.5}), orders("A", quantity=5, lot_size=3)).to_frame()
    cuts = frame[frame["class"] == "P/cut"].sort_values("started")
    assert len(frame) == 4 and sorted(cuts.quantity) == [2, 3]
    assert cuts.setup.tolist() == [0.5, 0]
    assert (cuts.ended - cuts.started).tolist() == (2 * cuts.quantity + cuts.setup).tolist()


def test_shifts_and_downtime_fall_on_their_dates():
    network = line(saw={"machines": WEEKDAYS}, period=168)
    book = orders("A", quantity=2, lot_size=2, due="2026-03-08")
    down = "oven,2026-03-09 07:00,2026-03-09 09:00"
    result = schedule(network, book, "makespan", start=FRIDAY, down=down)
    # The saw works for two hours on Friday and two on Monday, and then the oven is down until 9.
    assert result.to_frame().ended.tolist() == [datetime(2026, 3, 9, 8), datetime(2026, 3, 9, 11)]
    assert by_name(result, "tardiness") == {"A": 11}
    assert (result.start, result.value, result.makespan) == (FRIDAY, 71, 71)
    assert any("pauses" in note for note in result.notes)


def test_with_numbers_the_clock_is_the_networks():
    result = schedule(line(), orders("A", release=4), "makespan", start=10)
    assert (result.value, result.makespan, result.finished) == (13, 13, 13)


def test_a_product_gives_its_lead_time_and_its_price():
    products = [{"name": "rush", "enters": "P/cut", "lead_time": 1, "tardiness_cost": 10}]
    result = schedule(line(products=products), [{"order": "A", "product": "rush", "release": 4}])
    assert by_name(result, "due") == {"A": 5}
    assert result.value == 3 + 10 * 2


def test_random_times_give_chances_and_90_percent_dates():
    network = line(bake={"service_scv": 1})
    result = schedule(network, orders("A", due=3), replications=2000)
    (order,) = result.orders
    assert result.replications == 2000
    assert order["on_time_chance"] == pytest.approx(1 - np.exp(-1), abs=0.04)
    assert order["finished_p90"] == pytest.approx(2 + np.log(10), abs=0.25)
    assert "finished_p90" not in schedule(network, orders("A"), replications=0).orders[0]


def test_the_files_keep_text_as_text(tmp_path):
    names = ["=1+1", 'a,"b" <c>', "007"]
    result = schedule(line(), orders(*names, due="2026-03-06"), start=FRIDAY)
    result.save(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(newline="") as file:
        assert {row["order"] for row in csv.DictReader(file)} == {"'=1+1", *names[1:]}

    for _ in range(2):  # it may replace its own kind
        result.save(tmp_path / "s.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "s.xlsx")
    assert workbook.sheetnames == ["Schedule", "Orders", "Dispatch lists"]
    assert not any(c.data_type == "f" for sheet in workbook for row in sheet for c in row)
    header, *rows = workbook["Schedule"].values
    frame = result.to_frame()
    assert [list(header), *map(list, rows)] == [list(frame), *frame.to_numpy().tolist()]

    for name in "s.csv", "s.xlsx":
        again = schedule(line(), orders(*names), start="2026-03-07", previous=tmp_path / name)
        assert by_name(again) == by_name(result)


def test_a_users_table_is_not_replaced(tmp_path):
    (tmp_path / "orders.csv").write_text("order,product\nA,P\n")
    result = schedule(line(), tmp_path / "orders.csv")
    with pytest.raises(fluidq.InputError, match="holds a table"):
        result.save(tmp_path / "orders.csv")


# Cuts start at 0, 2 and 4, and bakes at 2, 4 and 6.
TODAY = [order | {"due": due} for order, due in zip(orders(*"ABC"), (3, 5, 7), strict=True)]
RUSH = orders("rush", due=0, weight=100)


@pytest.mark.parametrize(("freeze", "starts"), [(None, 2), (1, 2), (1.5, 4), (3.5, 6)])
def test_a_rush_order_waits_only_for_what_is_running_or_frozen(freeze, starts):
    today = schedule(line(), TODAY, "tardiness")
    result = schedule(line(), TODAY + RUSH, "tardiness", start=1, previous=today, freeze=freeze)
    assert by_name(result)["rush"] == starts + 3
    assert by_name(result)["A"] == 3


def test_the_schedule_keeps_the_past_and_the_dispatch_lists_do_not():
    today = schedule(line(), TODAY, "tardiness")
    network = line(cut={"service_scv": 1}, bake={"service_scv": 1})
    result = schedule(network, TODAY[:2] + orders("D"), "tardiness", start=3.5, previous=today)
    frame, lists = result.to_frame(), result.to_frame("machine")
    assert frame.started[frame.order == "A"].tolist() == [0, 2]
    assert frame.entered.tolist() == [0, 0, 0, 0, 3.5, 3.5]
    assert lists.order[lists.server == "saw"].tolist() == ["B", "D"] and "A" not in {*lists.order}
    assert (by_name(result, "on_time_chance")["A"], by_name(result, "finished_p90")["A"]) == (1, 3)
    assert any("Dropped" in note and '"C"' in note for note in result.notes)


def test_corrections_to_the_previous_schedule_count():
    frame = schedule(line(), TODAY, "tardiness").to_frame()
    frame.loc[(frame.order == "B") & (frame["class"] == "P/cut"), "started"] = 2.5
    result = schedule(line(), TODAY, "tardiness", start=3, previous=frame)
    assert by_name(result) == {"A": 3, "B": 5.5, "C": 7.5}
    frame.loc[0, "server"] = "oven"
    with pytest.raises(fluidq.InputError, match='row 1: the server "oven" cannot do'):
        schedule(line(), TODAY, start=3, previous=frame)


def test_an_order_that_has_moved_on_is_matched_from_its_step():
    today = schedule(line(), TODAY, "tardiness")
    book = [TODAY[0] | {"step": "bake"}, *TODAY[1:]]
    result = schedule(line(), book, "tardiness", start=2.5, previous=today)
    assert by_name(result) == by_name(today) and len(result.to_frame()) == 5


def test_a_breakdown_delays_what_was_frozen():
    today = schedule(line(), TODAY, "tardiness")
    result = schedule(line(), TODAY, start=1, previous=today, freeze=2, down="saw,1,4")
    assert by_name(result) == {"A": 6, "B": 8, "C": 10}
    assert any("cannot start as early" in note for note in result.notes)


def test_a_running_job_stays_on_its_machine():
    sunday = datetime(2026, 3, 8, 23, 30)
    book = orders("A", started=sunday, machine=2) + RUSH
    book[1] = book[1] | {"due": sunday}
    result = schedule(line(saw={"machines": 2}), book, "tardiness", start="2026-03-09 01:00")
    first = result.to_frame().iloc[0]
    assert (first.machine, first.started, first.ended) == (2, sunday, sunday + timedelta(hours=2))
    assert by_name(result)["rush"] == datetime(2026, 3, 9, 4)


@pytest.mark.parametrize("hours", [3, 6, 30])
def test_batches_and_branches_replay_from_dates_to_the_second(tmp_path, hours):
    network = line(
        cut={"service_time": 0.71234, "next": {"P/bake": 0.7}, "setup_time": 0.1111},
        bake={"batch_size": 3},
    )
    book = orders("A", "B", quantity=5)
    today = schedule(network, book, start=FRIDAY)
    today.save(tmp_path / "today.csv")
    later = FRIDAY + timedelta(hours=hours)
    result = schedule(network, orders("new") + book, start=later, previous=tmp_path / "today.csv")
    before, after = today.to_frame(), result.to_frame().query("order != 'new'").reset_index()
    assert before["class"].tolist() == after["class"].tolist()
    has_begun = before.started < later
    assert (before.ended - after.ended)[has_begun].abs().max() <= pd.Timedelta(seconds=2)
    assert (after.started[~has_begun] >= later).all()


@pytest.mark.parametrize("objective", ["tardiness", "cost", "makespan"])
@pytest.mark.parametrize("progress", [[], orders("A", step="bake", due=4)])
def test_a_machine_keeps_the_setup_of_work_that_has_left_the_book(objective, progress):
    # The saw is set up from 0 to 1, and cuts from 1, 3 and 5.
    network = line(cut={"setup_time": 1})
    today = schedule(network, TODAY, "tardiness")
    for start, freeze in (3, 0), (4, 2):
        book = progress + TODAY[1:]
        result = schedule(network, book, objective, start=start, previous=today, freeze=freeze)
        cuts = result.to_frame().query("server == 'saw'")
        assert sorted(cuts.started) == [3, 5] and not cuts.setup.any()
        assert not any("cannot start" in note for note in result.notes)


def test_the_bound_of_a_new_plan_offers_no_time_that_has_passed():
    book = orders(*"ABCDEFGHIJKL", due=12)
    today = schedule(line(), book, "tardiness")
    result = schedule(line(), book, "tardiness", start=12, previous=today)
    assert result.value == 1 + 3 + 5 + 7 + 9 + 11 + 13
    replanned = result.tables.book
    bound = lagrangian_bound(
        replanned, cost_of(replanned, "tardiness"), None, result.value, 25, Deadline(None)
    )
    assert 0.9 * result.value < bound <= result.value + 1e-6


def test_a_batch_keeps_its_time_when_one_of_its_orders_has_moved_on():
    network = line(cut={"setup_time": 1, "batch_size": 2})
    today = schedule(network, orders("A", "B"))
    result = schedule(network, orders("A", step="bake") + orders("B"), start=3.5, previous=today)
    assert by_name(result) == by_name(today)


def test_with_dates_lateness_is_told_in_days_and_hours(tmp_path):
    book = orders("A", quantity=12, due=FRIDAY) + orders(*"BCDEFGHIJ", due=FRIDAY, weight=9)
    schedule(line(), book, "tardiness", start=FRIDAY).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert ">1 d 19 h<" in page and ">3 h 0 min<" in page and "all 10 orders" in page


def test_a_setup_lasts_through_one_new_plan_after_another():
    # The saw is set up from 0 to 1, and cuts from 1, 3 and 5.
    network = line(cut={"setup_time": 1})
    today = schedule(network, TODAY, "tardiness")
    later = schedule(network, TODAY[1:], "tardiness", start=4, previous=today)
    last = schedule(network, TODAY[1:], "tardiness", start=4.5, previous=later)
    assert by_name(last) == {"B": 6, "C": 8} and not last.to_frame().setup.any()


@pytest.mark.parametrize(("start", "running", "finished"), [(1, None, 4), (2, 0.5, 3.5)])
def test_a_dropped_order_frees_its_machine_before_its_planned_end(start, running, finished):
    network = line(saw={"maintenance": [{"every_jobs": 9, "duration": 1}]})
    today = schedule(network, TODAY, "tardiness")
    result = schedule(network, orders("B", started=running), start=start, previous=today)
    assert by_name(result) == {"B": finished}


def test_a_new_plan_says_which_orders_moved_and_which_became_late(tmp_path):
    book = [*TODAY[:2], TODAY[2] | {"due": 20}]
    today = schedule(line(), book, "tardiness")
    assert "finish_change" not in today.orders[0] and not words.changes(today)
    result = schedule(line(), book + RUSH, "tardiness", start=1, previous=today)
    assert by_name(result, "finish_change") == {"A": 0, "B": 2, "C": 2, "rush": None}
    newly_late, later = words.changes(result)
    assert newly_late == 'Newly late: "B".' and '"B" +2, "C" +2' in later
    result.report(tmp_path / "page.html")
    assert "Newly late" in (tmp_path / "page.html").read_text("utf-8")

    back = schedule(line(), book, "tardiness", start=1, previous=result)
    on_time, earlier = words.changes(back)
    assert on_time == 'No longer late: "B".' and '"B" -2' in earlier


def loads(result):
    return {row["server"]: (row["load"], row["setup_load"]) for row in result.servers}


def test_a_load_counts_setups_a_batch_once_and_only_the_time_on_offer():
    network = line(cut={"setup_time": 1}, bake={"batch_size": 2, "min_batch_size": 2})
    today = schedule(network, orders("A", "B"))
    assert loads(today) == {"saw": (5 / 6, 1 / 6), "oven": (1 / 6, 0)}
    # The first cut has 2.5 hours left, and the saw is down for 2 of the remaining 7.5.
    result = schedule(network, orders("A", "B"), start=0.5, previous=today, down="saw,1,3")
    assert loads(result) == {"saw": (4.5 / 5.5, 0.5 / 5.5), "oven": (1 / 7.5, 0)}
    assert schedule(network, orders("A", "B"), start=9, previous=today).servers == []

    # It cuts for 2 hours on Friday and 2 on Monday, and is on shift for the 2 of baking too.
    network = line(saw={"machines": WEEKDAYS}, period=168)
    result = schedule(network, orders("A", quantity=2, lot_size=2), start=FRIDAY)
    assert loads(result)["saw"] == (4 / 6, 0)


def test_an_order_waits_neither_for_itself_nor_in_the_past_nor_over_a_weekend():
    assert by_name(schedule(line(), orders("A", quantity=9)), "waits_for") == {"A": None}

    today = schedule(line(), TODAY, "tardiness")
    result = schedule(line(), TODAY, start=4.5, previous=today, down="oven,6,7")
    assert by_name(result, "waits_for") == {"A": None, "B": None, "C": "oven"}

    network = line(saw={"machines": WEEKDAYS}, period=168)
    down = "oven,2026-03-09 08:00,2026-03-09 09:00"
    result = schedule(network, orders("A"), start="2026-03-07", down=down)
    assert by_name(result, "waits_for") == {"A": "oven"}


@pytest.mark.parametrize("machine", [1, 2, 3])
def test_a_running_job_says_which_machine_a_short_shift_has(machine):
    network = line(saw={"machines": [[0, 3], [4, 1]]}, period=24)
    book = orders("A", started=5, machine=machine) + orders("B")
    cuts = schedule(network, book, start=6).to_frame().query("server == 'saw'")
    assert cuts.started.tolist() == [5, 7] and cuts.machine.tolist() == [machine, machine]


def test_the_bound_charges_nothing_for_past_work_after_an_unlimited_step():
    steps = [("cut", "saw", "P/dry"), ("dry", "rack", "P/trim"), ("trim", "saw", {})]
    classes = [
        {"name": f"P/{step}", "server": server, "service_time": 1, "service_scv": 0, "next": then}
        for step, server, then in steps
    ]
    servers = [{"name": "saw"}, {"name": "rack", "machines": "unlimited"}]
    network = fluidq.Network.from_dict({"servers": servers, "classes": classes})
    today = schedule(network, orders("A"))
    result = schedule(network, orders("A", "B", "C"), start=9, previous=today)
    assert result.value == 3 + 3 + 4
    book = result.tables.book
    assert lagrangian_bound(book, cost_of(book, "cost"), None, 20, 13, Deadline(0.1)) <= 10 + 1e-6
