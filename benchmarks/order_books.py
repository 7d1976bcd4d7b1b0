"""`fluidq schedule` on public job shops, beside its bound, the plain rules and CP-SAT.

Each SHOP is a file in OR-Library's format or the flexible one. For the table "fab", it is a network
file with a backlog. Run it on an idle machine, since every search has a time limit.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import plain_dispatch
from common import header, parser, peak_megabytes, row, timed

import fluidq
from fluidq.dispatch.baselines import baseline, baselines_for
from fluidq.scheduling.candidates import plain_rules
from fluidq.scheduling.cost import cost_of
from fluidq.simulation.book import BookSimulator, Priorities
from fluidq.support.threads import cores

ORDERS = 120
LARGEST_ORDER = 30
WEIGHTS = 1, 2, 4
FRESH_RUNS = 200


def routes_of(network: fluidq.Network) -> dict[str, plain_dispatch.Route]:
    steps: dict[str, dict[str, dict[str, float]]] = {}
    for (name, server), time in zip(network.activities, network.service_time, strict=True):
        steps.setdefault(name.partition("/")[0], {}).setdefault(name, {})[server] = time
    return {product: [*route.values()] for product, route in steps.items()}


def drain_time(network: fluidq.Network, orders: list[dict]) -> float:
    """The work of the busiest server."""
    jobs = np.zeros(len(network.classes))
    first = [name.partition("/")[0] for name in network.classes].index
    for order in orders:
        jobs[first(order["product"])] += order["quantity"]
    return float(network.replace(arrival_rate=jobs).loads.max())


def dated(network: fluidq.Network, orders: list[dict], random: np.random.Generator) -> list[dict]:
    """Each order is due after its own route's time, and 0 to 90% of the busiest server's work."""
    routes, span = routes_of(network), drain_time(network, orders)
    for number, order in enumerate(orders):
        least = sum(min(times.values()) for times in routes[order["product"]])
        order["due"] = round(least + span * random.uniform(0, 0.9))
        order |= {"order": number, "weight": int(random.choice(WEIGHTS))}
    return orders


def for_rivals(network: fluidq.Network, orders: list[dict]) -> list[plain_dispatch.Order]:
    routes = routes_of(network)
    return [
        plain_dispatch.Order(routes[o["product"]], o["quantity"], o["due"], o["weight"])
        for o in orders
    ]


def check(result, shop: Path, copies: int, checker: Path | None) -> None:
    if checker is not None:
        with tempfile.TemporaryDirectory() as folder:
            result.save(path := Path(folder) / "schedule.csv")
            line = [sys.executable, checker, shop, str(copies), path]
            subprocess.run(line, check=True, stdout=subprocess.DEVNULL)


def best_plain_cost(result, with_baselines: bool = False) -> tuple[float, str]:
    book = result.tables.book
    cost, simulator = cost_of(book, result.objective), BookSimulator(book)
    values = {name: cost.of(simulator.timetable(keys)) for name, keys in plain_rules(book).items()}
    for name in baselines_for(book.network) if with_baselines else ():
        simulator = BookSimulator(book, baseline(name, book.network).table)
        values[name] = cost.of(simulator.timetable(Priorities(np.zeros(len(book)))))
    return min((value, name) for name, value in values.items())


def plain_fluid_bound(network: fluidq.Network, copies: int) -> float:
    """The exact plan's cost, and half of each job's last step."""
    halves = sum(min(route[-1].values()) for route in routes_of(network).values()) / 2
    return (
        fluidq.solve(network, copies * network.initial, gap=1e-4, time_limit=10).bound
        + copies * halves
    )


def gaps(options) -> None:
    header(
        "Shop", "Copies", "Objective", "Operations", "Gap", "Best plain rule's gap", "Time ÷ limit"
    )
    for copies in options.copies:
        for objective in options.objectives:
            found = []
            for shop in options.shops:
                result, seconds = timed(
                    lambda s=shop, o=objective, c=copies: fluidq.schedule(
                        s, None, o, options.seconds, copies=c
                    )
                )
                check(result, shop, copies, options.checker)
                plain = best_plain_cost(result)[0] / result.bound - 1
                size, share = len(result.tables.book), seconds / options.seconds
                row(
                    shop.stem,
                    copies,
                    objective,
                    size,
                    f"{result.gap:.2%}",
                    f"{plain:.1%}",
                    f"{share:.2f}",
                )
                found.append((result.gap, plain))
            row(
                "Mean",
                copies,
                objective,
                "",
                *(f"{mean:.2%}" for mean in np.mean(found, axis=0)),
                "",
            )
    print(f"\nThe process held at most {peak_megabytes():.0f} MB.")


def beside_cp_sat(options) -> None:
    from plain_cp_sat import best_value

    header("Shop", "Copies", "Objective", "fluidq", "CP-SAT", "Ratio")
    for copies in options.copies:
        for objective in options.objectives:
            for shop in options.shops:
                network = fluidq.load_network(shop)
                orders = [{"product": name, "quantity": copies} for name in routes_of(network)]
                orders = dated(network, orders, np.random.default_rng(0))
                result = fluidq.schedule(network, orders, objective, options.seconds)
                check(result, shop, copies, options.checker)
                rival = best_value(for_rivals(network, orders), objective, options.seconds, cores())
                ratio = (
                    "no schedule"
                    if math.isinf(rival)
                    else f"{(result.value or 1) / (rival or 1):.3f}"
                )
                row(shop.stem, copies, objective, f"{result.value:.0f}", f"{rival:.0f}", ratio)


def late_orders(options) -> None:
    header("Shop", "Best plain rule", "Saving over it", "Gap")
    for shop in options.shops:
        network, random = fluidq.load_network(shop), np.random.default_rng(1)
        products = random.choice([*routes_of(network)], ORDERS)
        sizes = random.integers(1, LARGEST_ORDER + 1, ORDERS).tolist()
        orders = [{"product": str(p), "quantity": q} for p, q in zip(products, sizes, strict=True)]
        orders = dated(network, orders, random)
        result = fluidq.schedule(network, orders, "tardiness", options.seconds)
        rules, book = (
            plain_dispatch.due_date_rules(network.service_time.mean()),
            for_rivals(network, orders),
        )
        value, name = min(
            (plain_dispatch.weighted_tardiness(book, key), name) for name, key in rules.items()
        )
        row(shop.stem, name, f"{1 - result.value / value:.1%}", f"{result.gap:.0%}")


def random_times(options) -> None:
    header("Shop", "Mean above the fluid bound", "90% dates that hold in fresh runs")
    for shop in options.shops:
        network = fluidq.load_network(shop).replace(service_scv=0.5)
        result = fluidq.schedule(network, None, "cost", options.seconds, copies=100)
        timetable, simulator = result.tables.timetable, BookSimulator(result.tables.book)
        following = Priorities(timetable.started, timetable.activity)
        seeds = np.random.SeedSequence(12345).spawn(FRESH_RUNS)
        fresh = np.array(
            [simulator.book.finishes(simulator.timetable(following, s)) for s in seeds]
        )
        excess = fresh.sum(axis=1).mean() / plain_fluid_bound(network, 100) - 1
        held = (fresh <= [order["finished_p90"] for order in result.orders]).mean()
        row(shop.stem, f"{excess:.1%}", f"{held:.1%}")


def fab(options) -> None:
    header(
        "Fab", "Operations", "Time ÷ limit", "Best plain rule", "Saving over it", "Gap", "Method"
    )
    for path in options.shops:
        result, seconds = timed(
            lambda p=path: fluidq.schedule(p, time_limit=options.seconds, replications=0)
        )
        value, name = best_plain_cost(result, with_baselines=True)
        size, share = len(result.tables.book), seconds / options.seconds
        row(
            path.stem,
            size,
            f"{share:.2f}",
            name,
            f"{1 - result.value / value:.1%}",
            f"{result.gap:.1%}",
            result.method,
        )


TABLES = {
    "gaps": gaps,
    "cp-sat": beside_cp_sat,
    "late-orders": late_orders,
    "random": random_times,
    "fab": fab,
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("table", choices=TABLES)
    arguments.add_argument("shops", nargs="+", type=Path, metavar="SHOP")
    arguments.add_argument("--copies", nargs="+", type=int, default=[100])
    arguments.add_argument("--objectives", nargs="+", default=["cost"])
    arguments.add_argument("--seconds", type=float, default=10, help="each search's time limit")
    arguments.add_argument(
        "--checker", type=Path, help="a script to run on SHOP COPIES SCHEDULE.csv"
    )
    options = arguments.parse_args()
    queue = {"classes": [{"name": "a", "server": "s", "service_time": 1, "initial": 2}]}
    fluidq.schedule(fluidq.Network.from_dict(queue), time_limit=0.1)  # loads the kernels
    TABLES[options.table](options)


if __name__ == "__main__":
    main()
