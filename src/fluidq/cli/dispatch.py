"""`fluidq dispatch`: the whole jobs that each server starts now."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say
from fluidq.errors import InputError
from fluidq.support.messages import counted, located

if TYPE_CHECKING:
    from fluidq.api.policy import Policy
    from fluidq.network import Network
    from fluidq.support.arrays import Floats, Ints

# With more servers than this, the rows of those without jobs would hide the others.
_MOST_LISTED = 20

Busy = Annotated[
    str | None,
    typer.Option(
        "--busy",
        metavar="MACHINES",
        help="The machines that must finish the jobs that they have, for each class, written as "
        "--state is. The state counts those jobs too. Write class@server for a class that has "
        "several servers.",
    ),
]
BusyStates = Annotated[
    Path | None,
    typer.Option("--busy-states", metavar="FILE", help="The same, with a row for each state."),
]


def dispatch(
    source: options.PolicyPath,
    state: options.State = None,
    states: options.States = None,
    busy: Busy = None,
    busy_states: BusyStates = None,
    time: options.Time = None,
    json: options.Json = False,
) -> None:
    """Print what each server starts now, in whole jobs. A tuned policy uses its tuned rules."""
    import numpy as np

    policy = fluidq.load_policy(source)
    network = policy.network
    jobs = options.chosen_states(network, state, states)
    if state is None and states is None and not jobs.any():
        options.note_no_initial_jobs()
    held = _busy_machines(network, len(jobs), busy, busy_states)
    machines = policy.dispatch(jobs, held, time=time)
    assumed = _assumptions(policy, jobs, held, time)
    starts = machines if held is None else machines - held.astype(np.int64)
    idle = [_idle_machines(network, working, time) for working in machines]
    if json:
        for working, starting, unused in zip(machines, starts, idle, strict=True):
            record = {"machines": working, "start": starting, "idle": unused}
            print_json(record | {"assumed": assumed} if assumed else record)
        return
    _print_servers(network, jobs, starts, None if held is None else machines - starts, idle)
    if assumed:
        say(f"\nThis assumes that {', and that '.join(assumed)}.")


def _idle_machines(network: "Network", working: "Ints", time: float | None) -> "Ints":
    _, on_shift = network.rates_at(time or 0)
    used = [working[activities].sum() for activities in network.server_activities]
    return (on_shift - used).clip(min=0).astype("int64")


def _print_servers(
    network: "Network", jobs: "Floats", starts: "Ints", busy: "Ints | None", idle: list["Ints"]
) -> None:
    """A row for each server in each state. The arrays have a row for each state."""
    header = ["server", "starts"] if busy is None else ["server", "starts", "goes on with"]
    if len(jobs) > 1:
        header.insert(0, "state")
    rows = []
    for k, state in enumerate(jobs):
        for j, server in enumerate(network.servers):
            has_jobs = state[network.activity_class[network.server_activities[j]]].any()
            if not has_jobs and len(network.servers) > _MOST_LISTED:
                continue
            row: list[object] = [k + 1] if len(jobs) > 1 else []
            row += [server, _jobs_at(network, j, starts[k])]
            if busy is not None:
                row.append(_jobs_at(network, j, busy[k]))
            rows.append([*row, idle[k][j]])
    print_table([*header, "idle machines"], rows, left=range(len(header)))
    if len(rows) < len(jobs) * len(network.servers):
        note("Servers that have no jobs are left out.")


def _assumptions(
    policy: "Policy", states: "Floats", busy: "Floats | None", time: float | None
) -> list[str]:
    assumed = []
    if busy is None and policy.preemptive is False:
        assumed.append("every machine is free (--busy names those at work)")
    if policy.dispatcher is not None and not policy.knows_jobs(states, busy, time):
        assumed += policy.dispatcher.assumptions()
    return assumed


def _busy_machines(
    network: "Network", states: int, busy: str | None, file: Path | None
) -> "Floats | None":
    from fluidq.formats.states import load_states, parse_state

    if busy is not None and file is not None:
        raise InputError("--busy and --busy-states cannot be used together. Give one of them.")
    network = _by_activity(network)
    if busy is not None:
        with located("--busy"):
            return parse_state(busy, network)[None].repeat(states, axis=0)
    if file is None:
        return None
    held = load_states(file, network)
    if len(held) != states:
        raise InputError(
            f"--busy-states has {counted(len(held), 'row')} for {counted(states, 'state')}. "
            "Give one row for each state."
        )
    return held


def _by_activity(network: "Network") -> "Network":
    """A network with a class for each activity, so that busy machines are read as states are."""
    classes = [
        {"name": name, "server": "any", "service_time": 1} for name in network.activity_names
    ]
    return network.from_dict({"classes": classes}) if network.is_flexible else network


def _jobs_at(network: "Network", server: int, jobs: "Ints") -> str:
    parts = []
    for k in ((network.server == server) & (jobs > 0)).nonzero()[0]:
        size = network.floor.of_class(network.activity_class[k]).batch_size
        batches = f"{counted(jobs[k], 'batch')} of up to {size} jobs"
        amount = batches if size > 1 else counted(jobs[k], "job")
        name = network.activities[k][0]
        parts.append(f"{amount} of class {name}" if name[:1].isdigit() else f"{amount} of {name}")
    return ", ".join(parts) or "nothing"
