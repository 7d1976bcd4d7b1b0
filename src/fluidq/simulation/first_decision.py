"""What a rule starts on a network's own initial jobs, whose due dates and priorities are known."""

import numpy as np

from fluidq.dispatch.base import DispatchRule
from fluidq.simulation.experiment import experiment_of
from fluidq.simulation.template import RunTemplate
from fluidq.support.arrays import Ints


def first_decision(rule: DispatchRule) -> Ints:
    """The machines on each activity at time 0 of a simulation, before any job arrives."""
    network = rule.network
    experiment = experiment_of(network, False, horizon=network.service_time.min())
    run = RunTemplate(experiment, rule.table).start(np.random.SeedSequence(0))
    run.sim.classes["interarrival"] = np.inf
    run.sim = run.sim._replace(changes=run.sim.changes[:0].copy())
    run.through(np.zeros(1))
    return run.sim.activities["working"].copy()
