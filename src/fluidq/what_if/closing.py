"""A warning for servers that close with jobs half done, only because no `shift_end` is stated."""

from collections.abc import Iterable, Iterator

import numpy as np

from fluidq.simulation.experiment import Experiment
from fluidq.simulation.floor import preempting
from fluidq.simulation.results import Simulation
from fluidq.support.messages import listed


def closing_warnings(simulations: Iterable[Simulation]) -> Iterator[str]:
    experiments = [run.experiment for run in simulations if run.experiment is not None]
    servers = dict.fromkeys(name for e in experiments for name in _servers_holding_jobs(e))
    if servers:
        yield (
            f"jobs in service at {listed(servers)} are held from closing time until it opens "
            'again, which adds to their time in the system, unless you give shift_end = "finish".'
        )


def _servers_holding_jobs(experiment: Experiment) -> Iterator[str]:
    """Those that hand their jobs over by default, at a time when no other server can take them."""
    network = experiment.network
    hands_over = preempting(network, experiment.preemptive)
    for j, shifts in network.machine_schedules.items():
        if not hands_over[j] or network.floor.of_server(j).shift_end is not None:
            continue
        classes = network.activity_class[network.server == j]
        for time in np.compress(np.equal(shifts.values, 0), shifts.times):
            _, machines = network.rates_at(time)
            still_served = network.activity_class[machines[network.server] > 0]
            if not np.isin(classes, still_served).all():
                yield network.servers[j]
                break
