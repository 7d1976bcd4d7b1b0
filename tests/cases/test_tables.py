"""Spreadsheets that a new user may bring, and the files that a command must not spoil."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from simulation.shops import greedy_policy, shop

import fluidq
from fluidq.dispatch.baselines.named import Baseline

TABLES = Path(__file__).parent / "tables"


def loads(cli, *arguments):
    return cli("check", *arguments, "--json").records[0]["loads"]


@pytest.mark.parametrize("name", ["line-break-in-name", "format-with-two-units"])
def test_a_workbook_is_read_as_it_shows(cli, name):
    assert loads(cli, TABLES / f"{name}.xlsx") == {"lathe": pytest.approx(0.84)}


def test_a_formula_that_was_never_calculated_is_named():
    with pytest.raises(fluidq.InputError, match=r"=36/40.* cell E3"):
        fluidq.load_network(TABLES / "uncalculated-formula.xlsx")


@pytest.mark.parametrize(
    ("value", "style", "minutes"),
    [
        (1, '[=1]0" hour";0.0" min"', 60),
        (30, '[<1]0.0" h";[>=60]0" s";0" min"', 30),
        (90, '[Red][<1]0.0" h";[>=60]0" s";0" min"', 1.5),
        (0.25, '[<0.01]0.0" s";[h]:mm', 360),
        (20, '[<1]h:mm;0" min"', 20),
        (1 / 48, 32, 30),
        (1 / 2880, 33, 0.5),
    ],
)
def test_a_number_has_the_unit_of_the_format_that_applies(tmp_path, value, style, minutes):
    book = openpyxl.Workbook()
    book.active.append(["product", "server", "service_time", "Demand (per hour)"])
    book.active.append(["gear", "lathe", value, 0.1])
    cell = book.active["C2"]
    cell.number_format = "0.0" if isinstance(style, int) else style
    if isinstance(style, int):
        cell._style.numFmtId = style
    book.save(tmp_path / "shop.xlsx")
    assert fluidq.load_network(tmp_path / "shop.xlsx").loads == pytest.approx([minutes / 600])


def test_arrivals_by_the_clock_need_their_unit(cli):
    assert "Is it per hour?" in cli("check", TABLES / "hourly").err
    column = "arrival_rate=arrival_rate (per hour)"
    assert loads(cli, TABLES / "hourly", "--column", column) == {
        "Nurse": pytest.approx(0.17722, 1e-4)
    }


def test_headings_that_are_not_understood_are_named_with_the_option_that_settles_them(cli):
    error = cli("check", TABLES / "german.csv").err
    assert '"Arbeitsplatz"' in error and "--column" in error
    headings = {
        "product": "Artikel",
        "step": "Vorgang",
        "server": "Arbeitsplatz",
        "service_time": "Dauer (min)",
        "arrival_rate": "Bedarf pro Stunde",
    }
    assert fluidq.load_network(TABLES / "german.csv", headings).loads == pytest.approx([0.84, 0.5])


def test_jobs_are_placed_by_their_operation_number_also_after_converting(cli):
    folder = TABLES / "operation-numbers"
    assert cli("convert", folder / "routes.csv", "-o", "n.toml").status == 0
    for source in folder / "routes.csv", "n.toml":
        network = fluidq.load_network(source)
        assert fluidq.load_states(folder / "wip.csv", network).tolist() == [[0, 5]]


def test_an_event_log_is_called_one(cli):
    cli("simulate", "criss-cross", "--policy", "cmu", "--horizon", 9, "--log", "log.csv")
    for source in TABLES / "event-log.csv", "log.csv":
        assert "this is an event log" in cli("check", source).err


def test_only_a_report_is_replaced_by_a_report(cli):
    greedy_policy(shop({"service_time": 1})).save("p.json")
    page = "<!DOCTYPE html>\n<html><body>My own notes</body></html>"
    Path("mine.html").write_text(page)
    assert cli("report", "p.json", "-o", "mine.html", "--starts", 0).status == 2
    assert Path("mine.html").read_text() == page
    Path("old.html").write_text(page.replace("My own notes", "<footer>Written by fluidq 0.1.0."))
    for _ in range(2):
        assert cli("report", "p.json", "-o", "old.html", "--starts", 0).status == 0


def test_two_outputs_cannot_share_a_file(cli):
    result = cli("simulate", "criss-cross", "--horizon", 9, "--log", "x.svg", "-o", "./x.svg")
    assert result.status == 2 and not Path("x.svg").exists()


@pytest.mark.parametrize("format", ["python", "dot"])
def test_a_redirected_export_is_utf_8_in_any_code_page(tmp_path, format):
    network = shop({"name": "Fräse 铣", "service_time": 1}, {"service_time": 2})
    policy = replace(greedy_policy(network), tuned=Baseline(network, "SPT"))
    policy.save(tmp_path / "p.json")
    policy.export(tmp_path / "file", format)
    printed = subprocess.check_output(
        [sys.executable, "-m", "fluidq", "export", tmp_path / "p.json", "--format", format],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert printed.decode().splitlines() == (tmp_path / "file").read_text("utf-8").splitlines()
