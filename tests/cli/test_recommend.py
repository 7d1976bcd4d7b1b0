import re
from pathlib import Path

import pytest

TABLE = "product,step,server,service_time,arrival_rate\nslow,cut,saw,0.5,1\nquick,cut,saw,0.2,1\n"


@pytest.fixture(autouse=True)
def table(cli, monkeypatch):
    monkeypatch.setattr("fluidq.tuning.study._EVENTS_RANGE", (10_000, 10_000))
    Path("shop.csv").write_text(TABLE)


def test_a_table_gives_a_report_and_a_policy(cli):
    line = "recommend shop.csv -o r.html --policy-out p.json --effort 0.02 --jobs 1 --json"
    (record,) = cli(*line.split()).records
    assert "1. quick/cut\n    2. slow/cut" in record["rules"]
    assert (record["best_baseline"], record["saving"]) == ("cmu", 0)
    assert record["holding_cost"] == pytest.approx(2.27, rel=0.1)
    page = Path("r.html").read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", page) == [
        *("What to do", "A card for each server", "Lead times by product"),
        *("The network", "The fluid evidence"),
    ]
    assert "Use the cμ rule." in page and not re.search("cmu|c-mu|c μ", page)
    assert cli("dispatch", "p.json", "--state", "2,2", "--json").records[0]["machines"] == [0, 1]


def test_first_come_first_served_is_exported_as_a_ranking_of_jobs(cli):
    Path("desk.csv").write_text(TABLE.replace("quick,cut,saw", "quick,cut,knife"))
    result = cli(
        "recommend", "desk.csv", "-o", "r.html", "--policy-out", "p.json", "--effort", 0.01
    )
    assert "Use first come, first served." in result.out and "Skipped:" in result.out
    assert "assumes" in cli("dispatch", "p.json", "--state", "1,1").out
    assert "def rank(" in cli("export", "p.json", "--format", "python").out


def test_an_smt2020_folder_needs_no_converting(cli):
    folder = Path(__file__).parents[1] / "formats" / "tiny-fab"
    result = cli("recommend", folder, "-o", "r.html", "--horizon", 500, "--effort", 0.01)
    assert "Left out of the fab" in result.err and "Learning" in result.out
    assert "This is only for the first 500 minutes" in result.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shop.csv -o shop.csv", "it is also the input"),
        ("shop.csv -o r.html --policy-out no/p.json", "its folder does not exist"),
        ("shop.csv -o same --policy-out same", "name the same file"),
        ("shop.csv -o r.html --effort 0", "--effort"),
        ("missing.csv -o r.html", "missing.csv"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, line, message):
    result = cli("recommend", *line.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert [path.name for path in Path().iterdir()] == ["shop.csv"]
