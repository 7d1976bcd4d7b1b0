"""`fluidq evaluate`: policies' accuracy, and their closed-loop cost against the optimum."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import moment, print_json, print_table, say, solver_note
from fluidq.cli.progress import progress
from fluidq.errors import InputError
from fluidq.support.messages import counted, quote

if TYPE_CHECKING:
    from fluidq.evaluation.api import Evaluation, Excess
    from fluidq.policy import RegionAccuracy

Policies = Annotated[
    list[Path], typer.Argument(metavar="POLICY...", help="Policy files. All get the same draws.")
]
Noise = Annotated[
    list[str] | None,
    typer.Option(
        "--noise",
        metavar="LEVELS",
        help="Lengthen each service time by a random share up to each level, as in 0,0.05,0.1.",
    ),
]
Horizon = Annotated[
    float | None,
    typer.Option(
        "--horizon",
        metavar="T",
        callback=options.positive,
        help="Count an overloaded draw's cost up to this time.",
    ),
]
Starts = Annotated[
    int, typer.Option("--starts", metavar="N", min=1, help="Random starts for the closed loop.")
]
TestStates = Annotated[
    int, typer.Option("--test-states", metavar="N", min=0, help="Random states for the accuracy.")
]


def evaluate(
    sources: Policies,
    network: options.Actual = None,
    column: options.Column = None,
    noise: Noise = None,
    use_spare: options.UseSpare = False,
    review: options.Review = None,
    horizon: Horizon = None,
    states: options.States = None,
    starts: Starts = 100,
    test_states: TestStates = 2000,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Print policies' accuracy, and their excess cost over the optimum beside plain rules.

    Each rule runs the fluid network until it is empty, from states that training never saw.
    """
    from fluidq.control.rates import describe_rates

    levels = _noise_levels(noise)
    loaded = {str(source): fluidq.load_policy(source) for source in sources}
    first = next(iter(loaded.values()))
    actual = options.actual_network(network, column)
    given = None if states is None else fluidq.load_states(states, first.network)
    unit = (actual or first.network).time_unit
    scores: Mapping[str, RegionAccuracy] = {}
    for number, level in enumerate(levels):
        is_first = number == 0
        with progress() as report:
            result = fluidq.evaluate(
                loaded if len(loaded) > 1 else first,
                network=actual,
                noise=level,
                use_spare=use_spare,
                review=review,
                horizon=horizon,
                states=given,
                starts=starts,
                test_states=test_states if is_first else 0,  # noise does not change the accuracy
                seed=seed,
                jobs=jobs,
                progress=report,
            )
        scores = scores or result.scores
        if json:
            settings = {"noise": level, "use_spare": use_spare, "review": review, "time_unit": unit}
            print_json(_record(result, scores) | settings)
            continue
        if result.rates and is_first:
            say(f"Every rule and the optimum run at {describe_rates(result.rates)}.")
            say("To follow the schedules themselves, use simulate.")
            if result.scores:
                say()
        _print_result(result, level, unit)


def _noise_levels(noise: list[str] | None) -> list[float | None]:
    if not noise:
        return [None]
    return [_noise_level(text) for text in ",".join(noise).split(",")]


def _noise_level(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"--noise: {quote(text)} is not a number of 0 or more, such as 0.1.")


def _record(result: "Evaluation", scores: Mapping[str, "RegionAccuracy"]) -> dict[str, object]:
    accuracies = {name: score.accuracy for name, score in scores.items()}
    return {
        "accuracy": next(iter(accuracies.values()), None),
        "accuracies": accuracies,
        "with_solver": {
            name: {"accuracy": score.accuracy_with_solver, "solver_share": score.solver_share}
            for name, score in scores.items()
            if score.solver_share is not None
        },
        "robust": result.robust,
        "rates": result.rates,
        "starts": len(result.starts),
        "excess": {name: row._asdict() for name, row in result.excess.items()},
        "overloaded": int(result.overloaded.sum()),
        "horizon": result.horizon,
        "overloaded_excess": {
            name: row._asdict() for name, row in result.overloaded_excess.items()
        },
    }


def _print_result(result: "Evaluation", noise: float | None, unit: str | None) -> None:
    for name, score in result.scores.items():
        subject = f"Accuracy of {name}" if len(result.scores) > 1 else "Accuracy"
        say(
            f"{subject}: {score.accuracy:.2%} on {counted(score.states, 'state')}. "
            f"The commonest control is right in {score.commonest_share:.2%}."
        )
        if score.solver_share is not None:
            say(f"That, and the cost, are for the trees alone. In decide, {solver_note(score)}")
    title = "Excess cost over the " + ("robust optimum" if result.robust else "optimum")
    if noise is not None:
        title += f" at noise {noise:g}"
    overloaded = int(result.overloaded.sum())
    if result.excess:
        _print_excess(
            f"{title}, from {counted(len(result.starts) - overloaded, 'start')}", result.excess
        )
    if result.horizon:
        draws = f"{counted(overloaded, 'overloaded draw')}, up to {moment(result.horizon, unit)}"
        _print_excess(f"{title}, on {draws}", result.overloaded_excess)


def _print_excess(title: str, excess: Mapping[str, "Excess"]) -> None:
    say(f"\n{title}:\n")
    rows = [
        (
            name,
            *(f"{share:z.3%}" if share < math.inf else "-" for share in (mean, worst)),
            f"apart from {counted(undrained, 'start')} that it does not drain" if undrained else "",
        )
        for name, (mean, worst, undrained) in excess.items()
    ]
    print_table(("rule", "mean", "worst", ""), rows, left=(0, 3))
