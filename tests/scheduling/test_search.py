"""The search, its bounds and its check, against brute force and closed forms."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats
from simulation.mixed_models import mixed_model

import fluidq
from fluidq.network.book import Downtime, Order
from fluidq.scheduling import cp_sat
from fluidq.scheduling.annealing import anneal
from fluidq.scheduling.bounds import fluid_bound, makespan_bound, no_waiting_bound, one_server_bound
from fluidq.scheduling.candidates import plain_rules
from fluidq.scheduling.cost import cost_of
from fluidq.scheduling.feasibility import Infeasible, require_feasible
from fluidq.scheduling.jobs import book_of
from fluidq.scheduling.lagrangian import lagrangian_bound
from fluidq.scheduling.search import best_schedule
from fluidq.scheduling.tracking import fluid_network, tracking
from fluidq.simulation.book import BookSimulator, Priorities
from fluidq.support.deadline import Deadline, excluding_compilation

OBJECTIVES = "cost", "makespan", "tardiness"
LIMITS = "buffer_size", "workload_cap"


def shop(routes, **keys):
    classes = []
    for j, route in enumerate(routes):
        for k, times in enumerate(route):
            entry = {"name": f"J{j}/{k}", "service_time": times, "service_scv": 0} | keys
            classes.append(entry | ({"next": f"J{j}/{k + 1}"} if k + 1 < len(route) else {}))
    return fluidq.Network.from_dict({"classes": classes})


def tiny_book(seed):
    """Three orders of two steps. Odd seeds add lots, releases and downtime."""
    random = np.random.default_rng(seed)

    def times():
        machines = random.choice(["A", "B"], random.choice([1, 1, 2]), replace=False)
        return {str(machine): int(random.integers(1, 9)) / 2 for machine in machines}

    routes, orders, downtime = [[times(), times()] for _ in range(3)], [], []
    for j in range(3):
        order = Order(f"o{j}", f"J{j}", 2 * j, due=random.integers(8), weight=random.integers(1, 4))
        if seed % 2:
            size = int(random.integers(1, 3))
            order = order._replace(quantity=size, lot_size=size, release=random.integers(3))
            downtime = [Downtime(0, 2, 4.5)]
        orders.append(order)
    return routes, book_of(shop(routes), orders, downtime=downtime)


def optima(routes, book):
    """Each objective's least value, over every order of the operations and every machine."""
    orders, best = book.orders, dict.fromkeys(OBJECTIVES, math.inf)
    for turns in set(itertools.permutations([0, 0, 1, 1, 2, 2])):
        steps = [(j, routes[j][turns[:k].count(j)]) for k, j in enumerate(turns)]
        for machines in itertools.product(*(times for _, times in steps)):
            free, ready = {"A": 0, "B": 0}, [order.release for order in orders]
            for (j, times), machine in zip(steps, machines, strict=True):
                start, time = max(free[machine], ready[j]), orders[j].quantity * times[machine]
                for stop in book.downtime if machine == book.network.servers[0] else ():
                    if start < stop.end and start + time > stop.start:
                        start = stop.end
                free[machine] = ready[j] = start + time
            ends = list(zip(orders, ready, strict=True))
            values = {
                "cost": sum(order.quantity * (end - order.release) for order, end in ends),
                "makespan": max(ready),
                "tardiness": sum(order.weight * max(end - order.due, 0) for order, end in ends),
            }
            best = {name: min(best[name], values[name]) for name in best}
    return best


def first_come(book):
    return BookSimulator(book).timetable(Priorities(np.zeros(len(book))))


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_above_the_optimum_and_each_engine_finds_it(seed):
    routes, book = tiny_book(seed)
    fluid, start = fluid_network(book), first_come(book)
    plan, latest = fluidq.solve(fluid), start.left.max()
    for objective, optimum in optima(routes, book).items():
        cost = cost_of(book, objective)
        bounds = [no_waiting_bound(book, cost)]
        with excluding_compilation():
            if objective == "makespan":
                bounds.append(makespan_bound(book, fluid, latest))
            else:
                value, stop = cost.of(start), Deadline(0.02)
                bounds.append(lagrangian_bound(book, cost, plan, value, latest, stop))
            random = np.random.default_rng(0)
            annealed = anneal(book, cost, start, optimum + 1e-9, Deadline(5), random)
        if objective == "cost":
            bounds += [fluid_bound(book, plan), one_server_bound(book, latest)]
        solved, proved = cp_sat.solve_whole(book, cost, start, Deadline(20), 1, 0)
        assert max(bounds) <= optimum + 1e-9
        assert proved == pytest.approx(optimum)
        for timetable in annealed, solved:
            require_feasible(book, timetable)
            assert cost.of(timetable) == pytest.approx(optimum)


def test_one_machine_meets_smith_s_rule_and_its_bound():
    network = shop([[{"A": 3}], [{"A": 1}], [{"A": 2}]]).replace(holding_cost=[6, 1, 1], initial=20)
    result = fluidq.schedule(network, time_limit=5)
    ends = np.cumsum(np.repeat([3, 1, 2], 20))
    assert result.value == result.bound == ends @ np.repeat([6, 1, 1], 20)


def test_following_the_plan_nears_its_bound_as_the_book_grows():
    random = np.random.default_rng(3)
    routes = [
        [
            {m: int(random.integers(1, 20))}
            for m in random.permutation(["A", "B", "C", "D"]).tolist()
        ]
        for _ in range(5)
    ]
    gaps = []
    for copies in 20, 400:
        book = book_of(shop(routes), [Order(f"o{j}", "", 4 * j, copies) for j in range(5)])
        plan, simulator, cost = (
            fluidq.solve(fluid_network(book)),
            BookSimulator(book),
            cost_of(book, "cost"),
        )
        ways = [tracking(book, plan), *plain_rules(book).values()]
        gaps.append(
            [cost.of(simulator.timetable(way)) / fluid_bound(book, plan) - 1 for way in ways]
        )
    assert 0 < gaps[1][0] < gaps[0][0] / 10
    assert gaps[1][0] < min(gaps[1][1:]) / 3


def mixed_floor(seed):
    """A floor of mixed features, less those that a schedule refuses."""
    description = mixed_model(seed).network.to_dict()
    for key in [key for key in description if key not in ("servers", "classes", "period")]:
        del description[key]
    for entry in description["classes"] + description["servers"]:
        for key in [key for key in entry if "patience" in key or key in LIMITS]:
            del entry[key]
        if entry.get("shift_end") == "hand_over":
            del entry["shift_end"]
    description.setdefault("period", 12)
    return fluidq.Network.from_dict(description)


def mixed_book(seed):
    network, random = mixed_floor(seed), np.random.default_rng(seed)
    orders = [
        Order(
            name=f"o{k}",
            product="",
            step=int(random.integers(len(network.classes))),
            quantity=int(random.integers(1, 6)),
            lot_size=1 if network.floor.has("batch_size") else int(random.integers(1, 4)),
            release=float(random.choice([0, 0, 3.5])),
            due=float(random.integers(20)),
            priority=float(random.random() < 0.1),
            tardiness_cost=float(random.integers(2)),
        )
        for k in range(5)
    ]
    downtime = [Downtime(0, 1.5, 6), Downtime(0, 5, 8)] if seed % 3 else []
    return book_of(network, orders, start=float(seed % 2), downtime=downtime)


@pytest.mark.parametrize("seed", range(45))
def test_any_floor_gets_a_schedule_that_passes_the_check_and_respects_its_bound(seed):
    book = mixed_book(seed)
    cost = cost_of(book, OBJECTIVES[seed // 3 % 3])
    solution = best_schedule(book, cost, time_limit=0.05, seed=seed, jobs=1)
    require_feasible(book, solution.timetable)
    assert 0 <= solution.bound <= solution.value == cost.of(solution.timetable)


def kept_operations(result, orders, until):
    """Those of some orders that start before a time, by their order and their place in it."""
    frame = result.to_frame()
    frame = frame[frame.order.isin(orders)]
    frame = frame.set_index(["order", frame.groupby("order").cumcount()])
    return frame[frame.started < until].fillna({"machine": 0})


@pytest.mark.parametrize("seed", range(50))
def test_dropping_finished_orders_moves_nothing_that_is_begun_or_frozen(seed):
    """A second re-plan lacks the finished work, so it may move some, but must then say so."""
    network = mixed_floor(seed)
    # With no time to search, a schedule does not depend on the computer's speed.
    objective = OBJECTIVES[1 + seed % 2]
    schedule = partial(
        fluidq.schedule, network, objective=objective, time_limit=1e-9, replications=0, jobs=1
    )
    leading = [name for i, name in enumerate(network.classes) if i not in network.routing.target]
    products = 6 * sorted({"c0", *leading})
    book = [
        {"order": f"o{k}", "product": product, "quantity": 1 + k % 2, "due": 5}
        for k, product in enumerate(products)
    ]
    first = schedule(book)
    now = float(np.median([order["finished"] for order in first.orders]))
    left = [order["order"] for order in first.orders if order["finished"] >= now]
    book = [order for order in book if order["order"] in left]
    second = schedule(book, start=now, previous=first, freeze=2)
    third = schedule(book, start=now, previous=second, freeze=2)

    before = kept_operations(first, left, now + 2)
    after, again = (kept_operations(r, left, np.inf).loc[before.index] for r in (second, third))
    places, times = ["class", "server", "machine"], ["started", "ended"]
    assert after[places].equals(before[places]) and again[places].equals(before[places])
    assert after[times].to_numpy() == pytest.approx(before[times].to_numpy())
    assert not any("cannot start" in note for note in second.notes)

    has_moved = ((again.started > before.started + 1e-6) & (again.ended > now)).any()
    assert has_moved == any("cannot start" in note for note in third.notes)
    if not (network.machine_schedules or network.floor.has("maintenance", "batch_size")):
        assert not has_moved


def test_the_check_finds_each_kind_of_fault():
    network = shop([[{"A": 2}, {"B": 3}]])
    book = book_of(network, [Order("o", "", 0, quantity=2)])
    good = first_come(book)
    require_feasible(book, good)

    def moved(operation, start, end):
        started, ended = good.started.copy(), good.ended.copy()
        started[operation], ended[operation] = start, end
        return good._replace(started=started, ended=ended, left=ended)

    description = network.to_dict() | {"period": 20}
    description["servers"][1]["machines"] = [[0, 1], [6, 0]]
    faults = {
        "starts early": (book, moved(1, 1, 4)),
        "shares its machine": (book, moved(3, 4, 7)),
        "too short": (book, moved(3, 5, 7)),
        "too long": (book, moved(3, 5, 9)),
        "cannot do it": (book, good._replace(activity=good.activity[::-1])),
        "another server's machine": (book, good._replace(machine=1 - good.machine)),
        "is too short": (replace(book, downtime=(Downtime(1, 6, 7),)), good),
        "outside its shifts": (replace(book, network=fluidq.Network.from_dict(description)), good),
    }
    for fault, arguments in faults.items():
        with pytest.raises(Infeasible, match=fault):
            require_feasible(*arguments)


def test_a_batch_that_cannot_fill_runs_part_full():
    network = shop([[{"A": 1}, {"oven": 10}]]).to_dict()
    network["classes"][1]["batch_size"] = 3
    book = book_of(fluidq.Network.from_dict(network), [Order("o", "", 0, quantity=4)])
    assert first_come(book).ended[book.last].tolist() == [13, 13, 13, 23]


def test_an_order_s_chance_and_date_follow_the_erlang_distribution():
    network = shop([[{"A": 2}]], service_scv=1)
    orders = [{"order": "o", "product": "J0", "quantity": 5, "lot_size": 2, "due": 11}]
    (order,) = fluidq.schedule(network, orders, time_limit=0.05, replications=2000, jobs=1).orders
    finish = stats.gamma(5, scale=2)
    assert order["on_time_chance"] == pytest.approx(finish.cdf(11), abs=0.035)
    assert order["finished_p90"] == pytest.approx(finish.ppf(0.9), rel=0.05)


def test_recommend_prices_following_the_plan_as_it_prices_its_own_rule():
    """On one machine both are the cμ rule, so neither saves anything."""
    network = shop([[{"A": 3}], [{"A": 1}]]).replace(initial=10)
    tuning = fluidq.recommend(network, effort=0.02, jobs=1).tuning
    assert tuning["plan_saving"] == pytest.approx(0, abs=1e-9)
