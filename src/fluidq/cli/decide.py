"""`fluidq decide`: the effort that a policy applies now."""

import shlex
from typing import TYPE_CHECKING

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say

if TYPE_CHECKING:
    from fluidq.network import Network
    from fluidq.support.arrays import Floats


def decide(
    source: options.PolicyPath,
    state: options.State = None,
    states: options.States = None,
    actual: options.Actual = None,
    column: options.Column = None,
    time: options.Time = None,
    use_spare: options.UseSpare = False,
    review: options.Review = None,
    json: options.Json = False,
) -> None:
    """Print the fluid effort to apply now: the machines at work on each class.

    For whole jobs, and for a tuned policy's rules, use dispatch.
    The solver answers for a state outside the learned region, or where a policy learned with
    --accuracy is unsure, and the answer says so.
    """
    from fluidq.policy.model import outside_notice

    policy = fluidq.load_policy(source)
    other = options.actual_network(actual, column)
    network = policy.network
    jobs = options.chosen_states(network, state, states)
    if state is None and states is None and not jobs.any():
        options.note_no_initial_jobs()
    if policy.tuned is not None:
        note(
            "This is the fluid effort, which tuning does not change. For the tuned rules, run: "
            f"fluidq dispatch {shlex.quote(str(source))}"
        )
    answer = policy.answer(jobs, network=other, time=time, use_spare=use_spare, review=review)
    stated = other or network
    if time is None and stated.arrival_schedules and not stated.machine_schedules:
        note("The effort is for the long-run arrival rates. For those of a moment, give --time.")
    if json:
        for row in zip(*answer, strict=True):
            print_json(dict(zip(answer._fields, row, strict=True)))
        return
    sources = list(map(_source, answer.by_solver, answer.inexact))
    if len(jobs) == 1:
        _print_one(network, jobs[0], answer.effort[0])
    else:
        rows = [(k + 1, sources[k], *effort) for k, effort in enumerate(answer.effort)]
        print_table(("state", "answered by", *network.activity_names), rows, left=(1,))
    if answer.by_solver.any():
        say(f"\nNote: {outside_notice(answer.by_solver, answer.inexact, bool(policy.unsure))}")


def _source(by_solver: bool, inexact: bool) -> str:
    if inexact:
        return "solver, not exact"
    return "solver" if by_solver else "trees"


def _print_one(network: "Network", jobs: "Floats", effort: "Floats") -> None:
    rows = [
        (*network.activities[a][::-1], jobs[network.activity_class[a]], effort[a])
        for a in network.server.argsort(kind="stable")
    ]
    print_table(("server", "class", "jobs", "effort"), rows, left=(0, 1))
