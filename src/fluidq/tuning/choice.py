"""The last choice of tuning: the shortest rule that is nearly as good as the best."""

from collections.abc import Mapping

import numpy as np

from fluidq.simulation.disciplines import Discipline
from fluidq.simulation.results import Simulation
from fluidq.support.pareto import pareto_front
from fluidq.tuning.outcome import Length, Outcome, Standing, best_in_service

# A term must save this share of the objective. Thirty more terms must thus save about 1%.
_PRICE_OF_A_TERM = 3e-4
# A plain list wins a tie. A short simulation ties any two rules, so the list may lose at most this.
_MOST_LOSS_IN_A_TIE = 0.01


def shortest_good(
    ranking: Mapping[Discipline, Simulation], max_terms: float
) -> tuple[Discipline, list[Length]]:
    """The rule to keep, and what each length of rule costs. `ranking` has the best first."""
    finalists, simulations = list(ranking), list(ranking.values())
    terms, results = [d.rule.terms for d in finalists], Outcome.of(simulations).results
    allowed = [k for k, count in enumerate(terms) if count <= max_terms]
    serving = best_in_service([results[k] for k in allowed if not results[k].unstable])
    contenders = [k for k in allowed if any(results[k] is result for result in serving)]
    if not contenders:
        return finalists[allowed[0]], []

    values = [np.inf if result.unstable else result.rank.value for result in results]
    kept = min(contenders, key=lambda k: (values[k] * (1 + _PRICE_OF_A_TERM * terms[k]), terms[k]))
    for k in contenders:
        if terms[k] == 0 and values[k] <= (1 + _MOST_LOSS_IN_A_TIE) * values[kept]:
            pair = Outcome.of([simulations[kept], simulations[k]])
            if pair.standing_against(pair.results[1]) is not Standing.BETTER:
                kept = k
                break

    least = min(values)
    return finalists[kept], [
        Length(
            rule=finalists[k].name,
            terms=terms[k],
            excess=values[k] / least - 1 if least else 0.0,
            kept=k == kept,
        )
        for k in pareto_front([(count,) for count in terms], values, kept)
    ]
