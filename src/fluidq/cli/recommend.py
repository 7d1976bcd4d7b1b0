"""`fluidq recommend`: a table in, and a report and a policy out."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, say
from fluidq.cli.progress import progress
from fluidq.support.messages import located, printable

if TYPE_CHECKING:
    from fluidq.api.policy import Policy
    from fluidq.network import Network

# Longer rules would push the answer off the screen.
_MOST_LINES = 60
# The report runs the fluid policy from this many states. On a long production line, more would take
# longer than all the rest of the command.
_STARTS = 30

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="REPORT.html", help="Where to write the report.")
]
Preemptive = Annotated[
    bool,
    typer.Option(
        "--preemptive/--non-preemptive",
        help="Whether a machine may set a job aside and resume it later.",
    ),
]
TuneCap = Annotated[
    bool, typer.Option("--tune-cap", help="Also find a cap on the jobs on the floor (CONWIP).")
]
PolicyOut = Annotated[
    Path | None,
    typer.Option(metavar="POLICY.json", help="Write the policy too, for dispatch and export."),
]


def recommend(
    source: options.NetworkSource,
    output: Output,
    policy_out: PolicyOut = None,
    column: options.Column = None,
    objective: options.Objective = "cost",
    preemptive: Preemptive = False,
    avoid_setups: options.AvoidSetups = None,
    horizon: options.TuningHorizon = None,
    tune_cap: TuneCap = False,
    effort: options.Effort = 1.0,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Find a rule for random jobs, test it beside the usual ones, and write a report on it."""
    from fluidq.formats.kinds import Kind
    from fluidq.formats.writing import require_distinct, require_writable
    from fluidq.report.rules import instructions_text

    network = _network(source, column)
    require_writable(output, [source], Kind.REPORT)
    if policy_out is not None:
        require_writable(policy_out, [source], Kind.POLICY)
    require_distinct({"--output": output, "--policy-out": policy_out})
    with progress() as show:
        with located(source):
            policy = fluidq.recommend(
                network,
                objective=objective,
                preemptive=preemptive,
                avoid_setups=avoid_setups,
                horizon=horizon,
                tune_cap=tune_cap,
                effort=effort,
                seed=seed,
                jobs=jobs,
                progress=show,
            )
        if policy_out is not None:
            policy.save(policy_out)
        policy.report(output, starts=_STARTS, seed=seed, jobs=jobs, progress=show)
    if json:
        files = {"report": str(output), "policy": None if policy_out is None else str(policy_out)}
        print_json(
            {
                **files,
                "rules": instructions_text(policy),
                **policy.tuning,
                "time_unit": network.time_unit,
            }
        )
        return
    _print_answer(policy)
    say(f"\nWrote {' and '.join(printable(str(path)) for path in (output, policy_out) if path)}.")


def _network(source: str, column: list[str] | None) -> "Network":
    """Read the network. A folder with a part.txt is an SMT2020 fab, and needs no `convert`."""
    if column or not Path(source, "part.txt").is_file():
        return options.chosen_network(source, column)
    from fluidq.formats.smt2020 import read_smt2020

    network, dropped = read_smt2020(source)
    if dropped:
        note(f"Left out of the fab: {'; '.join(dropped)}.")
    return network


def _print_answer(policy: "Policy") -> None:
    from fluidq.report.rules import instructions_text
    from fluidq.tuning.outcome import Outcome
    from fluidq.tuning.wording import advice, cautions, savings

    outcome, rules = Outcome.model_validate(policy.tuning), instructions_text(policy)
    say(rules if rules.count("\n") < _MOST_LINES else "The report has a card for each server.")
    say("\n" + " ".join(advice(outcome)))
    for figure, caption in savings(outcome):
        say(f"  {figure} {caption}")
    for caution in cautions(outcome, policy.network):
        say(caution)
    if outcome.skipped:
        say("\nSkipped:\n" + "\n".join(f"  {reason}" for reason in outcome.skipped))
