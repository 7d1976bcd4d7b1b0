"""The textbook CP-SAT model of a job shop, as a rival. It shares no code with fluidq's."""

from collections import defaultdict
from itertools import pairwise

from ortools.sat.python import cp_model
from plain_dispatch import Order


def best_value(orders: list[Order], objective: str, seconds: float, cores: int) -> float:
    """Infinite if it finds no schedule. Building the model does not count in its time."""
    model, on_machine = cp_model.CpModel(), defaultdict(list)
    horizon = int(sum(o.quantity * max(times.values()) for o in orders for times in o.route))
    finishes = [_add_order(model, order, horizon, on_machine) for order in orders]
    for intervals in on_machine.values():
        model.add_no_overlap(intervals)
    if objective == "cost":
        model.minimize(sum(end for ends in finishes for end in ends))
    elif objective == "makespan":
        makespan = model.new_int_var(0, horizon, "")
        model.add_max_equality(makespan, [end for ends in finishes for end in ends])
        model.minimize(makespan)
    else:
        late = [model.new_int_var(0, horizon, "") for _ in orders]
        for order, ends, tardiness in zip(orders, finishes, late, strict=True):
            model.add_max_equality(tardiness, [0, *(end - int(order.due) for end in ends)])
        model.minimize(sum(int(o.weight) * t for o, t in zip(orders, late, strict=True)))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, cores
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if found else float("inf")


def _add_order(model, order: Order, horizon: int, on_machine: dict) -> list:
    """Its jobs' ends. Copies keep their order at each step, until one with a choice is passed."""
    jobs = [_add_job(model, order, horizon, on_machine) for _ in range(order.quantity)]
    for earlier, later in pairwise(jobs):
        for times, (start, end), (next_start, _) in zip(order.route, earlier, later, strict=True):
            model.add(next_start >= (end if len(times) == 1 else start))
            if len(times) > 1:
                break
    return [steps[-1][1] for steps in jobs]


def _add_job(model, order: Order, horizon: int, on_machine: dict) -> list[tuple]:
    steps = []
    for times in order.route:
        start, end = model.new_int_var(0, horizon, ""), model.new_int_var(0, horizon, "")
        taken = {machine: model.new_bool_var("") for machine in times}
        model.add_exactly_one(taken.values())
        model.add(end == start + sum(int(times[machine]) * taken[machine] for machine in times))
        for machine, length in times.items():
            interval = model.new_optional_fixed_size_interval_var(
                start, int(length), taken[machine], ""
            )
            on_machine[machine].append(interval)
        if steps:
            model.add(start >= steps[-1][1])
        steps.append((start, end))
    return steps
