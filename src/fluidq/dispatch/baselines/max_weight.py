"""Rules that weigh queue lengths: MaxWeight (Stolyar, 2004) and MaxPressure (Dai and Lin, 2005)."""

import numpy as np

from fluidq.dispatch.scores import ScoreRule, Term, scores_of
from fluidq.dispatch.whole_weights import whole_multiple
from fluidq.network import Network


def max_weight(network: Network) -> ScoreRule:
    """An activity on class i scores μ cᵢ xᵢ."""
    return ScoreRule(
        network, scores_of(network, _with_whole_weights(network, _queue_terms(network)))
    )


def max_pressure(network: Network) -> ScoreRule:
    """An activity on class i scores μ (cᵢ xᵢ − Σ pᵢⱼ cⱼ xⱼ), and waits while that is negative."""
    routing, cost, time = network.activity_routing, network.fluid.holding_cost, network.service_time
    onward = [
        Term(a, j, weight=-share * cost[j] / time[a])
        for a, j, share in zip(routing.source, routing.target, routing.share, strict=True)
    ]
    terms = _with_whole_weights(network, _queue_terms(network) + onward)
    return ScoreRule(network, scores_of(network, terms, strict=True))


def _queue_terms(network: Network) -> list[Term]:
    cost, time = network.fluid.holding_cost, network.service_time
    return [Term(a, i, weight=cost[i] / time[a]) for a, i in enumerate(network.activity_class)]


def _with_whole_weights(network: Network, terms: list[Term]) -> list[Term]:
    """Scale each server's weights to whole numbers where possible, so that ties are exact.

    That keeps the order of the scores, which are compared only within a server.
    """
    weights = np.array([term.weight for term in terms])
    server = network.server[[term.activity for term in terms]]
    for j in np.unique(server):
        weights[server == j] = whole_multiple(weights[server == j])
    return [
        term._replace(weight=weight) for term, weight in zip(terms, weights.tolist(), strict=True)
    ]
