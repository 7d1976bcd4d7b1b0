"""Rerun the experiments of Bertsimas and Kim, and print their figures beside ours.

Finished rows are saved, so an interrupted run resumes. Rows that other code computed are not used.
All times are the processor's.
"""

import hashlib
import json
from pathlib import Path

from common import header, parser, row
from paper import reentrant, small
from paper.table import Scale, timed

import fluidq
from fluidq.formats.writing import replacing

TABLES = {
    "trees": small.trees,
    "accuracy": reentrant.accuracy,
    "sparsity": reentrant.sparsity,
    "noise": small.noise,
    "sizes": reentrant.sizes,
    "solver": reentrant.solver,
    "curves": reentrant.curves,
}
SETTINGS = {"full": (1, 33), "quick": (0.2, 14)}


def code_digest():
    folders = Path(fluidq.__file__).parent, Path(__file__).with_name("paper")
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def print_table(table, saved):
    """Return the seconds that all its steps took, in this run or an earlier one."""
    done = json.loads(saved.read_bytes()) if saved.exists() else []
    print(f"\n## {table.title}")
    if table.columns:
        header(*table.columns)
    for number, step in enumerate(table.steps):
        if number == len(done):
            done.append(timed(step))
            with replacing(saved) as file:
                file.write(json.dumps(done).encode())
        for cells in done[number][0]:
            row(*cells) if table.columns else print(cells, flush=True)
    return sum(seconds for _, seconds in done)


def main(arguments=None):
    options = parser(__doc__)
    options.add_argument("--table", action="append", choices=TABLES, help="by default, all")
    options.add_argument(
        "--quick", action="store_true", help="a fifth of the states, to 14 servers"
    )
    options.add_argument("--folder", type=Path, default=Path("build/reproduce"), help="to save in")
    options.add_argument("--jobs", type=int, help="how many cores to use")
    chosen = options.parse_args(arguments)
    setting = "quick" if chosen.quick else "full"
    scale = Scale(*SETTINGS[setting], chosen.folder / "samples", chosen.jobs)
    rows = chosen.folder / f"{setting}-{code_digest()}"
    rows.mkdir(parents=True, exist_ok=True)
    for method in ("paper", "guided"):  # so that no row's time includes compiling
        fluidq.learn(fluidq.load_network("criss-cross"), "interior", method=method)
    fluidq.learn(fluidq.load_network("paper-3"), "interior", samples=5000, jobs=chosen.jobs)
    names = chosen.table or TABLES
    seconds = sum(print_table(TABLES[name](scale), rows / f"{name}.json") for name in names)
    print(f"\nThese tables took {seconds / 60:.1f} minutes of processor time.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("\nInterrupted. The same command resumes.") from None
