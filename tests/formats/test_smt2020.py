import re
import shutil
from pathlib import Path

import pytest

from fluidq import InputError, load_network
from fluidq.cli.app import main
from fluidq.formats.smt2020 import read_smt2020

FAB = Path(__file__).parent / "tiny-fab"


def test_each_kind_of_step_takes_its_machine_time():
    network = read_smt2020(FAB, rework=False).network
    assert network.classes[1::3] == ("chip/clean", "chip/clean#2")
    assert network.service_time == pytest.approx([120 + 1, 20 * 0.5, 40, 10, 20 * 0.25])
    assert network.floor.column("overlap", 5) == pytest.approx([0, 0.9 - 0.5, 60 + 1 - 40, 0, 0])
    assert network.floor.column("delay", 5).tolist() == [6, 6, 0, 0, 0]
    assert network.arrival_rate == pytest.approx([0.05, 0, 0, 0, 0])
    assert network.initial.tolist() == [1, 0, 2, 0, 0]
    # Batches of five and a weekly tenth; a minute of upkeep a job; a tenth in repair; half sampled
    assert network.loads == pytest.approx([0.605 / 0.9, 0.75 + 0.1, 2 / 3 / 0.9, 0.25])


def test_orders_setups_and_ties_are_kept():
    described = read_smt2020(FAB).network.to_dict()
    assert described["products"][1] == {
        **{"name": "HotLot", "enters": "chip/oxide", "share": pytest.approx(0.2)},
        **{"priority": 20, "lead_time": 600, "jobs": [["chip/litho", 60]]},
    }
    assert described["classes"][2].items() >= {"setup": "mask", "setup_time": 8}.items()
    assert described["classes"][4]["same_machine_as"] == "chip/clean"
    assert described["servers"][1]["maintenance"] == [
        {"every_jobs": 100, "duration": 100, "first": 50}
    ]


def test_only_sampled_lots_are_reworked():
    network = read_smt2020(FAB).network
    assert network.throughput == pytest.approx([0.05, 0.05, 0.05 / 0.9, 0.025 / 0.9, 0.05])


def test_convert_writes_the_fab_and_lists_what_it_drops(tmp_path, capsys):
    assert main(["convert", str(FAB), "-o", str(tmp_path / "fab.toml")]) == 0
    assert load_network(tmp_path / "fab.toml").to_dict() == read_smt2020(FAB).network.to_dict()
    bursts, limits = re.findall("(?m)^- (.*)", capsys.readouterr().out)
    assert "LOTSPERRPT" in bursts and limits == "limits on queue time (1 step)"


@pytest.mark.parametrize(
    ("name", "column", "modelled", "other"),
    [
        ("route_1.txt", "WHEN", "need", "always"),
        ("route_1.txt", "SDIST", "constant", "uniform"),
        ("route_1.txt", "RWKTYPE", "lot", "piece"),
        ("tool.txt.1l", "BATCHCRITF", "crit_sameroutestep", "crit_samepartfam"),
        ("order.txt", "HOTLOT", "no", "yes"),
        ("order.txt", "RPT#", "200000", "10"),
    ],
)
def test_a_value_that_is_not_modelled_is_named(tmp_path, name, column, modelled, other):
    for value in modelled, other:
        fab = shutil.copytree(FAB, tmp_path / value)
        header, *rows = (fab / name).read_text().splitlines()
        lines = [f"{column}\t{header}", *(f"{value}\t{row}" for row in rows)]
        (fab / name).write_text("\n".join(lines))
        assert (column in " ".join(read_smt2020(fab).dropped)) == (value == other)


def test_a_file_that_is_not_read_is_named(tmp_path):
    fab = shutil.copytree(FAB, tmp_path / "fab")
    shutil.copy(fab / "order.txt", fab / "E_order.txt")
    assert "E_order.txt" in read_smt2020(fab).dropped[-1]


def test_step_numbers_may_have_a_decimal_point(tmp_path):
    route = shutil.copytree(FAB, tmp_path / "fab") / "route_1.txt"
    text = route.read_text().replace("3\t20\t50", "3.0\t20\t50")
    route.write_text(text.replace("r_1\t1", "r_1\t1.0"))
    assert read_smt2020(route.parent).network.to_dict() == read_smt2020(FAB).network.to_dict() | {
        "name": "fab"
    }


def test_a_folder_given_as_a_network_points_to_convert():
    with pytest.raises(InputError, match="fluidq convert"):
        load_network(FAB)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("route_1.txt", "Scope", "Scop", 'route_1.txt: row 5: unknown STNFAM "Scop". Did you mean'),
        ("route_1.txt", "hr", "shift", 'row 2: unknown PTUNITS "shift"'),
        ("route_1.txt", "batch\t100", "batch", "row 2: BATCHMX is empty"),
        ("route_1.txt", "3\t20\t50", "9\t20\t50", 'row 5: RWKSTEP "9" is not a step'),
        ("route_1.txt", "20\t50", "20\t150", "row 5: StepPercent is 150"),
        ("route_1.txt", "r_1\t5", "r_1\t4", 'row 6: STEP "4" is repeated'),
        ("route_1.txt", "r_1\t5", "Total\t5", 'row 6: ROUTE is "Total", and "r_1" in row 2'),
        ("WIP.txt", "chip\t1", "chip\t7", 'WIP.txt: row 2: CURSTEP "7"'),
        ("order.txt", "\t50", "\t0", "order.txt: row 2: REPEAT is 0"),
        ("order.txt", "01/02/18 00:00:00", "soon", 'row 2: DUE is "soon"'),
        ("attach.txt", "Litho", "Lithe", 'row 2: no tool belongs to "Lithe"'),
        ("pmcal.txt", "uniform", "normal", 'row 2: unknown MTTRDIST "normal"'),
        ("part.txt", "route_1", "../route_1", 'the file "../route_1.txt" is missing'),
    ],
)
def test_a_damaged_fab_is_refused(tmp_path, name, old, new, message):
    fab = shutil.copytree(FAB, tmp_path / "fab")
    (fab / name).write_text((fab / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)):
        read_smt2020(fab)
