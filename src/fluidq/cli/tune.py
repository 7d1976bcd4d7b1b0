"""`fluidq tune`: adapt a policy to whole, random jobs."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import print_json, print_records, print_table, say
from fluidq.cli.progress import progress
from fluidq.cli.simulation_text import unit_notice
from fluidq.display.numbers import interval, percentage
from fluidq.errors import InputError
from fluidq.support.messages import located

if TYPE_CHECKING:
    from fluidq.api.policy import Policy
    from fluidq.network import Network
    from fluidq.tuning.figures import Result
    from fluidq.tuning.outcome import Outcome

Source = Annotated[
    str,
    typer.Argument(
        metavar="POLICY", help="A policy file. For a shared formula, a network will do instead."
    ),
]
Shared = Annotated[
    bool | None,
    typer.Option(
        "--shared/--by-class",
        help="Find one formula that ranks the jobs at every server, or one for each class. By "
        "default it is shared where there are batches, setups, ties, priorities or due dates.",
        show_default=False,
    ),
]
MaxTerms = Annotated[
    int | None,
    typer.Option(
        metavar="K",
        min=0,
        help="The most terms in all the scores together. With 0, a plain priority list.",
    ),
]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="TUNED.json", help="Where to write the policy.")
]


def tune(
    source: Source,
    output: Output,
    objective: options.Objective = "cost",
    preemptive: options.Preemptive = None,
    avoid_setups: options.AvoidSetups = None,
    horizon: options.TuningHorizon = None,
    shared: Shared = None,
    max_terms: MaxTerms = None,
    column: options.Column = None,
    effort: options.Effort = 1.0,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Adapt a policy to whole, random jobs, and compare it with the baselines on fresh ones."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_writable

    policy = _policy_or_network(source, column, shared)
    require_writable(output, [source], Kind.POLICY)
    with progress() as report, located(source):
        tuned = fluidq.tune(
            policy,
            objective=objective,
            preemptive=preemptive,
            avoid_setups=avoid_setups,
            horizon=horizon,
            shared=shared,
            max_terms=max_terms,
            scheduler=scheduler,
            effort=effort,
            seed=seed,
            jobs=jobs,
            progress=report,
        )
    tuned.save(output)
    unit = tuned.network.time_unit
    if json:
        print_json(
            {"policy": str(output), **tuned.tuning, "time_unit": unit, "rules": tuned.rules()}
        )
        return
    _print_outcome(tuned)
    say(f"Wrote {output}.")


def _print_outcome(tuned: "Policy") -> None:
    from fluidq.report.rules import tuned_text
    from fluidq.tuning import wording
    from fluidq.tuning.outcome import Outcome

    outcome = Outcome.model_validate(tuned.tuning)
    say(tuned_text(tuned))
    if outcome.is_baseline:
        say(f"\nTuning found nothing clearly better than {outcome.kept}, so these are its rules.")
    if len(outcome.trade_off) > 1:
        say("\nWhat more terms would buy, on the jobs by which the rule was chosen:\n")
        lengths = [
            (row.rule, f"{row.terms:,}", f"{row.excess:.2%}", "kept" if row.kept else "")
            for row in outcome.trade_off
        ]
        print_table(["rule", "terms", "above the best", ""], lengths)
    how = "with" if outcome.preemptive else "without"
    say(f"\nOn jobs that tuning never saw, {how} preemption:\n")
    rows = [_cells(result, outcome, tuned.network) for result in outcome.results]
    print_records(rows, left=["policy"])
    say(f"\n{wording.verdict_sentence(outcome)}{unit_notice(tuned.network.time_unit)}")
    for caution in wording.cautions(outcome, tuned.network):
        say(caution)


def _policy_or_network(
    source: str, column: list[str] | None, shared: bool | None
) -> "Policy | Network":
    """The policy, or else a network for which no fluid policy is needed."""
    from fluidq.formats.kinds import Kind, kind_of
    from fluidq.formats.networks import EXAMPLES
    from fluidq.tuning.api import shares_a_formula

    kind = kind_of(source)
    is_network = kind in (Kind.NETWORK, Kind.TABLE) or Path(source).is_dir()
    if shared is not False and (is_network or (kind is None and source in EXAMPLES)):
        try:
            network = options.chosen_network(source, column)
        except InputError as error:
            hint = "It is no policy either. `fluidq learn NETWORK` makes one."
            raise InputError(f"{error} {hint}") from None
        if shared or shares_a_formula(network):
            return network
    return fluidq.load_policy(source)


def _cells(result: "Result", outcome: "Outcome", network: "Network") -> dict[str, str]:
    from fluidq.objective import Objective

    def figures(name: str) -> tuple[float, float]:
        pair = getattr(result, name), getattr(result, f"{name}_ci95")
        mean, half_width = (math.nan if number is None else number for number in pair)
        return mean, half_width

    parts, objective = Objective(network).parts, outcome.objective
    title = "holding cost" if objective == "cost" and parts == ["holding_cost"] else objective
    above = "-" if result is outcome.subject else interval(*figures("above_first"), sign=True)
    cells = {
        "policy": result.policy,
        title: "unstable" if result.value is None else interval(*figures("value")),
        f"{objective} above tuned": above,
    }
    if len(parts) > 1 or objective != "cost":
        cells |= {part.replace("_", " "): interval(*figures(part)) for part in parts}
    if network.floor.has("lead_time"):
        cells["on time"] = percentage(*figures("on_time"))
    if network.floor.has("patience"):
        cells["gave up"] = percentage(*figures("abandoned"))
    if network.floor.has("buffer_size"):
        cells["lost"] = percentage(*figures("lost"))
    if network.floor.controls_release:
        cells["wait for release"] = interval(*figures("release_wait"))
    return cells
