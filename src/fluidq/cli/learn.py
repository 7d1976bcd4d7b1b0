"""`fluidq learn`: learn a policy, test it on fresh states, and print its rules."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fluidq
from fluidq.cli import options
from fluidq.cli.printing import note, print_json, print_table, say, solver_note
from fluidq.cli.progress import progress
from fluidq.errors import InputError
from fluidq.support.messages import located, quote

if TYPE_CHECKING:
    from fluidq.api.policy import Policy
    from fluidq.network import Network
    from fluidq.policy.records import RegionAccuracy, TreeSize

# A longer description of a region would push the scores off the screen.
_REGION_WIDTH = 40
# Nobody reads longer rules in a terminal.
_MOST_PRINTED_LINES = 1000


def _option(name: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="POLICY.json", help="Where to write the policy.")
]
Region = Annotated[
    list[str] | None,
    _option(
        "--region",
        "all|interior|CLASS,...",
        "The states to cover; by default all. A list names the non-empty classes of one cell, "
        "and may be repeated.",
    ),
]
States = Annotated[
    Path | None,
    _option("--states", "FILE", "Your own states, near which to be best. Some are held out."),
]
Partition = Annotated[
    str | None,
    _option(
        "--partition",
        "each|together|1,1,2",
        "Which cells share trees: none, all, or those with the same number, given one number for "
        "each --region.",
    ),
]
Deviation = Annotated[
    float | None,
    _option("--deviation", "SHARE", "With --robust: each deviation, as a share of its time."),
]
Budget = Annotated[
    float | None,
    _option("--budget", "GAMMA", "With --robust: set every server's uncertainty budget."),
]
Method = Annotated[
    str,
    _option(
        "--method",
        "guided|paper",
        "guided, the default, uses the solver's exact planes. paper is the paper's Algorithm 1.",
    ),
]
Samples = Annotated[
    int | None, _option("--samples", "M", "States to solve for each cell; for guided, at most.")
]
Times = Annotated[
    str | None, _option("--times", "T,...", "For paper: when each plan is sampled. By default, 0.")
]
Scales = Annotated[
    str | None,
    _option("--scales", "A,...", "For paper: each sample's rescaled copies. By default, 0.5,1.5."),
]
Depths = Annotated[
    str | None, _option("--depths", "D,...", "Limits on depth, among which validation chooses.")
]
Sparsity = Annotated[
    float | None, _option("--sparsity", "SHARE", "The largest share of the classes in one split.")
]
MaxRules = Annotated[
    int | None, _option("--max-rules", "N", "The most leaves in all the trees together.")
]
MaxTerms = Annotated[int | None, _option("--max-terms", "K", "The most classes in one split.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        callback=options.positive,
        help="Learn for as long as that pays, and end within this time.",
    ),
]
Accuracy = Annotated[
    float | None,
    _option(
        "--accuracy",
        "SHARE",
        "Be optimal in this share of the states, such as 0.999, by asking the solver where the "
        "trees are unsure.",
    ),
]
TestStates = Annotated[
    int, typer.Option(metavar="N", min=0, help="How many fresh states to test on.")
]
Cache = Annotated[
    Path | None,
    _option("--cache", "FOLDER", "Where solved samples are kept. By default, in fluidq's cache."),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Neither keep nor reuse solved samples.")]


def learn(
    source: options.NetworkSource,
    output: Output,
    column: options.Column = None,
    region: Region = None,
    states: States = None,
    partition: Partition = None,
    robust: options.Robust = False,
    deviation: Deviation = None,
    budget: Budget = None,
    seed: options.Seed = 0,
    method: Method = "guided",
    samples: Samples = None,
    times: Times = None,
    scales: Scales = None,
    depths: Depths = None,
    sparsity: Sparsity = None,
    max_rules: MaxRules = None,
    max_terms: MaxTerms = None,
    time_limit: TimeLimit = None,
    accuracy: Accuracy = None,
    test_states: TestStates = 2000,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    cache: Cache = None,
    no_cache: NoCache = False,
    json: options.Json = False,
) -> None:
    """Learn a policy, test it on fresh states, and print its rules.

    Solved samples are saved as the run goes. After an interruption, the same command resumes.
    """
    from fluidq.formats.kinds import Kind
    from fluidq.formats.states import load_states
    from fluidq.formats.writing import require_writable

    network = _with_uncertainty(options.chosen_network(source, column), robust, deviation, budget)
    options.note_left_out(network)
    with located(source):
        network.require_stable(robust)
    require_writable(output, [source, states], Kind.POLICY)
    # A class's exact name is the cell of that class alone, even if it is "all" or has a comma.
    cells = [[name] if name in network.classes else name for name in region or ["all"]]
    with progress() as report:
        policy = fluidq.learn(
            network,
            cells,
            robust,
            seed,
            method=method,
            states=None if states is None else load_states(states, network),
            partition=_groups(partition, cells),
            samples=samples,
            times=_numbers("--times", times, float),
            scales=_numbers("--scales", scales, float),
            depths=_numbers("--depths", depths, int),
            sparsity=sparsity,
            max_rules=max_rules,
            max_terms=max_terms,
            time_limit=time_limit,
            accuracy=accuracy,
            test_states=test_states,
            jobs=jobs,
            scheduler=scheduler,
            cache=_cache_folder(cache, no_cache),
            progress=report,
        )
    policy.save(output)
    _print_result(policy, output, json)


def _with_uncertainty(
    network: "Network", robust: bool, deviation: float | None, budget: float | None
) -> "Network":
    if not robust and (deviation is not None or budget is not None):
        raise InputError("--deviation and --budget apply to a robust policy. Add --robust.")
    if deviation is not None:
        with located("--deviation"):
            network = network.replace(service_time_deviation=deviation * network.service_time)
    if budget is not None:
        with located("--budget"):
            network = network.replace(uncertainty_budget=budget)
    uncertain = network.service_time_deviation * network.uncertainty_budget[network.server]
    if robust and not uncertain.any():
        note(
            "warning: no service time is uncertain, so the robust policy is the nominal one. "
            "Give --deviation and --budget."
        )
    return network


def _numbers(option: str, text: str | None, kind: type) -> list | None:
    if text is None:
        return None
    try:
        return [kind(item) for item in text.split(",")] if text.strip() else []
    except ValueError:
        noun = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{option} is {quote(text)}. Give {noun} with commas between.") from None


def _groups(partition: str | None, cells: list) -> str | list[list] | None:
    """The cells grouped by the numbers of `--partition`. A word such as "each" is passed on."""
    if partition is None or partition.isalpha():
        return partition
    numbers = _numbers("--partition", partition, int) or []
    if len(numbers) != len(cells) or "all" in cells:
        raise InputError("--partition needs one number for each cell that a --region names.")
    paired = list(zip(numbers, cells, strict=True))
    return [[cell for k, cell in paired if k == group] for group in sorted(set(numbers))]


def _cache_folder(cache: Path | None, no_cache: bool) -> Path | None:
    """The usual folder is a convenience, so a run goes on without it where it cannot be made."""
    from fluidq.support.compiled import cache_home

    if no_cache and cache is not None:
        raise InputError("--cache and --no-cache cannot be used together. Give one of them.")
    if no_cache or cache is not None:
        return cache
    home = cache_home()
    if home is None:
        return None
    usual = home / "samples"
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
    return usual if os.access(usual, os.W_OK) else None


def _print_result(policy: "Policy", output: Path, json: bool) -> None:
    if json:
        print_json(
            {
                "policy": str(output),
                "accuracy": policy.accuracy,
                "scores": [score.model_dump() for score in policy.scores],
                "rates": policy.learning.get("rates"),
                "learning": policy.learning,
                "rules": policy.rules(),
            }
        )
        return
    if policy.network.is_flexible:  # who takes which jobs is the answer, so it ends the output
        _print_scores(policy)
        say(f"Wrote {output}.\n\n{_readable_rules(policy)}")
    else:
        say(_readable_rules(policy) + "\n")
        _print_scores(policy)
        say(f"Wrote {output}.")


def _readable_rules(policy: "Policy") -> str:
    rules = policy.rules()
    if (lines := len(rules.splitlines())) <= _MOST_PRINTED_LINES:
        return rules
    return (
        f"The rules fill {lines:,} lines, and only --json prints so many. For a policy that a "
        "person can read, give --max-rules, as in --max-rules 25."
    )


def _print_scores(policy: "Policy") -> None:
    sizes = policy.tree_sizes
    if len(sizes) > 1:
        _print_trade_off(sizes)
    if policy.scores:
        header = "region", "fresh states", "accuracy", "commonest control", "controls"
        print_table(header, map(_score_row, policy.scores))
        say()
    if policy.unsure is not None:
        for score in policy.scores:
            say(f"For {score.region}: {solver_note(score)}\n")


def _score_row(score: "RegionAccuracy") -> tuple[str, ...]:
    region = score.region
    if len(region) > _REGION_WIDTH:
        region = region[:_REGION_WIDTH] + "..."
    shares = f"{score.accuracy:.2%}", f"{score.commonest_share:.2%}"
    return region, f"{score.states:,}", *shares, f"{score.controls:,}"


def _print_trade_off(sizes: list["TreeSize"]) -> None:
    measure = "accuracy" if sizes[0].excess is None else "excess cost"
    rows = [
        (f"{size.rules:,}", f"{size.terms:,}", f"{size.share:.3%}", "kept" if size.kept else "")
        for size in sizes
    ]
    say("Shorter and longer policies, on the states that chose among them:\n")
    print_table(("rules", "terms", measure, ""), rows, left=(3,))
    say()
