"""The job log: one replication again, with a row of CSV for each visit of a job to a class."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fluidq.formats.csv_cells import csv_cell
from fluidq.formats.kinds import Kind
from fluidq.formats.writing import FilePath, protect_sources, replacing
from fluidq.simulation.state import BLOCKED, DELAYED, HELD, IN_SERVICE, LOST, NONE, OUTSIDE, WAITING
from fluidq.simulation.template import RunTemplate
from fluidq.support.arguments import require_whole
from fluidq.support.arrays import Bools, Floats, Records

if TYPE_CHECKING:
    from fluidq.simulation.results import Simulation

_COLUMNS = "job,product,class,server,machine,entered,due,arrived,started,ended,outcome"
# A row's outcome, from the status of its job
_AFTER_VISIT = {WAITING: "gave up", IN_SERVICE: "served", HELD: "interrupted", LOST: "lost"}
_AT_HORIZON = {IN_SERVICE: "in service"} | dict.fromkeys(
    (WAITING, HELD, BLOCKED, OUTSIDE), "waiting"
)


def write_log(result: "Simulation", path: FilePath, replication: int, interruptions: bool) -> None:
    """`Simulation.write_log`. Rows are written as the run goes, so memory stays bounded."""
    require_whole("replication", replication, 0, result.replications - 1)
    assert result.table is not None and result.experiment is not None
    network, template = result.network, RunTemplate(result.experiment, result.table)
    run = template.start(np.random.SeedSequence(result.seed, spawn_key=(replication,)))
    products = _name_cells([product.name for product in template.products])
    classes, servers = _name_cells(network.classes), _name_cells(network.servers)
    has_gates = bool(network.floor.limit_keys) or result.controls_release
    protect_sources(path, Kind.LOG)
    with replacing(path) as file:

        def write(jobs: Records, ended: bool = True) -> None:
            begun = jobs["activity"] != NONE
            if interruptions and not ended:  # the last stretch of an interrupted job has its row
                begun = jobs["status"] == IN_SERVICE
            server = np.where(begun, network.server[jobs["activity"]], NONE)
            machine = jobs["machine"] + 1 - run.sim.servers["first_machine"][server]
            outcomes = _AFTER_VISIT if ended else _AT_HORIZON
            cells = [
                _number_cells(jobs["number"]),
                products[jobs["product"]],
                classes[jobs["job_class"]],
                servers[server],
                _number_cells(machine, begun & (jobs["machine"] != NONE)),
                _number_cells(jobs["entered"]),
                _number_cells(jobs["due"], template.dated[jobs["product"]]),
                _number_cells(jobs["queued"]),
                _number_cells(jobs["resumed" if interruptions else "started"], begun),
                _number_cells(jobs["ended"], ended),
                [outcomes[status] for status in jobs["status"].tolist()],
            ]
            if has_gates:
                cells.append(_number_cells(jobs["admitted"], ~np.isnan(jobs["admitted"])))
            file.write("".join(",".join(row) + "\n" for row in zip(*cells, strict=True)).encode())

        file.write(f"{_COLUMNS}{',admitted' if has_gates else ''}\n".encode())
        run.log_to(write, interruptions)
        run.through(np.array([result.horizon]))
        write(np.sort(run.jobs[run.jobs["status"] != DELAYED], order="number"), ended=False)


def _name_cells(names: Sequence[str]) -> np.ndarray:
    """The last cell, which NONE picks, is empty."""
    return np.array([*map(csv_cell, names), ""], object)


def _number_cells(values: Floats, known: Bools | bool = True) -> list[str]:
    return list(map(str, np.where(known, values.astype(object), "")))
