"""The fast evaluator: the inputs of a simulation in lockstep, for networks that it can model."""

import numpy as np

from fluidq.network import Network
from fluidq.simulation.time_scales import event_rate
from fluidq.simulation.variates import ARRIVAL, SERVICE, class_streams, draw
from fluidq.support.arrays import Floats, Ints, Records
from fluidq.tuning.class_scores.features import FeatureSet
from fluidq.tuning.lockstep.kernel import DRAW, TARGET, Lockstep, Model, run_lanes
from fluidq.tuning.lockstep.lanes import LANES, new_rows

_LEAVES = -1


def lockstep_can_model(network: Network) -> bool:
    return network.floor.is_plain and not (network.is_flexible or network.is_scheduled)


class LockstepEvaluator:
    """Time is counted in mean gaps between events, and cost in the dearest holding cost."""

    def __init__(self, features: FeatureSet, preemptive: bool) -> None:
        self._network = network = features.network
        if not lockstep_can_model(network):
            raise ValueError(
                "lockstep needs one server for each class, steady rates and a plain floor"
            )
        sizes = np.array(list(map(len, network.server_activities)))
        self.operations = int(100 + 2 * len(features.scores.terms) + (12 + sizes) @ sizes)
        self._sources = np.flatnonzero(network.arrival_rate)
        self._streams = class_streams(network)
        # A waiting cost acts as a holding cost, since no rule changes the mean jobs in service.
        cost = network.fluid.holding_cost
        self._dearest = cost.max() or 1.0
        # A term reads its class's row of jobs, or else a later row that all equal terms share.
        n, terms = len(network.classes), features.scores.terms
        key = np.where(terms["inverse"], ~terms["signal"].astype(np.int64), terms["signal"])
        derived = (key < 0) | (key >= n)
        _, first, shared = np.unique(key[derived], return_index=True, return_inverse=True)
        key[derived] = n + shared
        self._model = Model(
            table=features.rule(features.scores).table,
            machines=network.machines.astype(np.float32),
            cost=(cost / self._dearest).astype(np.float32),
            signals=terms[derived][first],
            term_row=key.astype(np.uint32),
            preemptive=preemptive,
        )

    def run(
        self, candidates: Floats, state: Floats, events: int, seed: int
    ) -> tuple[Floats, Floats]:
        """The mean holding cost of `LANES` vectors of weights, and the state where each ends."""
        n, model = len(state), self._model
        draws, first = self._draws(events, np.random.default_rng(seed))
        lanes = Lockstep(
            levels=new_rows(n + len(model.signals)),
            remaining=new_rows(len(first)),
            speed=new_rows(len(first)),
            score=new_rows(n),
            ready=new_rows(n),
            event=new_rows(TARGET + 1),
            draw=np.repeat(draws["following"][first, None], LANES, axis=1),
        )
        lanes.levels[:n] = state[:, None]
        lanes.remaining[:], lanes.speed[n:] = draws["work"][first, None], 1
        weights, cost = new_rows(candidates.shape[1]), np.zeros(LANES)
        weights[:] = candidates.T
        run_lanes(model, lanes, weights, draws, np.full(LANES, float(events)), cost)
        return cost * self._dearest / events, lanes.levels[:n].T.astype(np.float64)

    def _draws(self, events: int, random: np.random.Generator) -> tuple[Records, Ints]:
        """A ring of draws for each clock, longer than it is likely to need, and where it starts."""
        network, sources, rate = self._network, self._sources, event_rate(self._network)
        flow = np.r_[network.throughput, network.arrival_rate[sources]]
        mean = np.r_[network.service_time, 1 / network.arrival_rate[sources]] * rate
        (streams, samples), n = self._streams, len(network.classes)
        streams = np.r_[streams[:, SERVICE], streams[sources, ARRIVAL]]
        streams["word"] = random.integers(2**64, size=len(streams), dtype=np.uint64)
        stop = np.cumsum((1.1 * events * flow / rate).astype(np.int64) + 64)
        first = np.r_[0, stop[:-1]]
        draws = np.empty(stop[-1], DRAW)
        draws["following"] = np.arange(1, len(draws) + 1)
        draws["following"][stop - 1] = first
        for clock, ring in enumerate(np.split(draws, first[1:])):
            draw(streams[clock:], samples, times := np.empty(len(ring)))
            ring["work"] = mean[clock] * times
            ring["target"] = (
                self._targets(clock, len(ring), random) if clock < n else sources[clock - n]
            )
        return draws, first

    def _targets(self, i: int, count: int, random: np.random.Generator) -> Ints | int:
        routing = self._network.routing
        routes = slice(*routing.start[i : i + 2])
        share, targets = routing.share[routes], routing.target[routes]
        if not len(share) or share[0] == 1:
            return targets[0] if len(targets) else _LEAVES
        return np.r_[targets, _LEAVES][np.searchsorted(share.cumsum(), random.random(count))]
