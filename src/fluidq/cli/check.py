"""`fluidq check`: validate a network, and print what was read and its loads."""

from typing import TYPE_CHECKING, Annotated

import typer

from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say
from fluidq.errors import InputError
from fluidq.support.messages import located, printable, quote

if TYPE_CHECKING:
    from fluidq.formats.tables.columns import Reading
    from fluidq.network import Network

AllRoutes = Annotated[
    bool, typer.Option("--all-routes", help="Print all routes, schedules, skills and products.")
]


def check(
    source: options.NetworkSource,
    column: options.Column = None,
    all_routes: AllRoutes = False,
    json: options.Json = False,
) -> None:
    """Validate a network, and print its routes and each server's load.

    An overloaded network is printed too, and then ends with exit status 2.
    """
    from fluidq.cli.network_text import print_network, size_of
    from fluidq.formats.networks import read_network
    from fluidq.network.limits import least_wip
    from fluidq.network.stability import Stability, stability_of

    network, readings = read_network(source, options.chosen_columns(column))
    if json:
        print_json(_record(network, readings))
    else:
        unit = f", with time in {printable(network.time_unit)}" if network.time_unit else ""
        say(f"{printable(network.name)}: {size_of(network)}{unit}\n")
        print_readings(readings)
        print_network(network, all_routes)
    for j in sorted(set(range(len(network.servers))) - set(network.server.tolist())):
        note(f"warning: no class names the server {quote(network.servers[j])}.")
    options.note_left_out(network)
    stability = stability_of(network)
    with located(source):
        if stability is Stability.CAP_TOO_LOW:
            raise InputError(
                f"wip_cap is {network.floor.wip_cap:,}, and the arrivals keep "
                f"{least_wip(network):,.4g} jobs on the floor even if none waits. Raise it."
            )
        if not stability.keeps_up:
            network.require_stable()


def print_readings(readings: "list[Reading]") -> None:
    """Print how each heading of a route table was read, unless all have the standard names."""
    has_sheets = len({reading.sheet for reading in readings}) > 1
    if has_sheets or any(reading.heading != reading.key for reading in readings):
        width = 4 if has_sheets else 3
        rows = [(r.heading, r.key, r.unit, r.sheet)[:width] for r in readings]
        print_table(("heading", "read as", "unit", "sheet")[:width], rows, left=range(width))
        say()


def _record(network: "Network", readings: "list[Reading]") -> dict[str, object]:
    from fluidq.cli.network_text import shares_of
    from fluidq.network.peaks import peak_loads
    from fluidq.network.routing import main_routes
    from fluidq.network.stability import stability_of

    peaks, (servers, classes) = peak_loads(network), network.bottleneck()
    routes = main_routes(network.routing, network.arrival_rate)
    return {
        "name": network.name,
        "classes": len(network.classes),
        "stable": stability_of(network).keeps_up,
        "loads": dict(zip(network.servers, network.loads, strict=True)),
        "worst_case_stable": network.is_stable(robust=True),
        "worst_case_loads": dict(zip(network.servers, network.worst_case_loads, strict=True)),
        "bottleneck": network.servers[network.loads.argmax()],
        "bottleneck_servers": servers,
        "bottleneck_classes": classes,
        "activities": network.activities,
        "shares": shares_of(network),
        "period": network.period,
        "peak_loads": dict(zip(network.servers, peaks.loads, strict=True)),
        "peak_times": dict(zip(network.servers, peaks.times, strict=True)),
        "time_unit": network.time_unit,
        "left_out": network.floor.left_out,
        "wip_cap": network.floor.wip_cap,
        "unlimited": [network.servers[j] for j in network.floor.unlimited],
        "products": [product.model_dump(exclude={"jobs"}) for product in network.floor.products],
        "routes": [[network.classes[i] for i in route] for route in routes],
        "columns": [reading._asdict() for reading in readings],
    }
