import csv
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICKLY = "--time-limit", 0.1, "--jobs", 1


def test_a_job_shop_with_copies(cli):
    Path("shop.txt").write_text("2 2\n0 3 1 1\n1 3 0 1\n")
    options = "--copies", 4, "--objective", "makespan", "-o", "s.csv", "--json"
    (record,) = cli("schedule", "shop.txt", *options, *QUICKLY).records
    assert [record[key] for key in ("value", "bound", "gap", "makespan")] == [16, 16, 0, 16]
    with Path("s.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 16 and len({row["job"] for row in rows}) == 8
    finishes = {row["order"]: float(row["ended"]) for row in rows}
    assert {order["order"]: order["finished"] for order in record["orders"]} == finishes
    assert {order["due"] for order in record["orders"]} == {None}


def test_dates_and_the_next_days_plan(cli):
    Path("shop.csv").write_text("product,step,server,service_time (h),scv\nP,cut,saw,20,0\n")
    Path("orders.csv").write_text("order,product,due\nA,P,2026-03-02\nB,P,2026-03-04\n")
    command = "schedule", "shop.csv", "--orders", "orders.csv", "--objective", "tardiness", *QUICKLY
    text = cli(*command, "--start", "2026-03-02 06:00", "-o", "monday.xlsx").out
    assert text.index("1 of 2 orders will be late") < text.index("Next on each machine")
    assert "saw     100%  Tue 2026-03-03 22:00" in text
    assert "Mon 2026-03-02 24:00  Tue 2026-03-03 02:00" in text

    options = "--previous", "monday.xlsx", "--down", "saw,2026-03-03 01:00,2026-03-03 04:00"
    (record,) = cli(*command, "--start", "2026-03-03", *options, "--json").records
    finishes = [order["finished"] for order in record["orders"]]
    assert finishes == ["2026-03-03T05:00:00", "2026-03-04T01:00:00"]
    assert (record["value"], record["makespan"]) == (5, 25)
    assert [order["finish_change"] for order in record["orders"]] == [3, 3]
    assert [(server["server"], server["load"]) for server in record["servers"]] == [("saw", 1)]


def test_the_example_says_what_was_assumed(cli):
    options = "--orders", EXAMPLES / "orders.csv", "--replications", 12, "--json"
    result = cli("schedule", EXAMPLES / "shop.csv", *options, *QUICKLY)
    (record,) = result.records
    assert result.err == "" and record["replications"] == 12
    for topic in "Arrival rates", "no price on due dates", "12 runs":
        assert topic in " ".join(record["notes"])
    assert all(0 <= order["on_time_chance"] <= 1 for order in record["orders"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "s.pdf"), ".csv or .xlsx"),
        (("-o", "mine.csv"), "holds a table"),
        (("--report", "mine.csv"), "holds a table"),
        (("--objective", "makspan"), 'Did you mean "makespan"'),
        (("--objective", "tardiness"), "no order has a due date"),
        (("--orders", "none.csv"), "none.csv: there is no such file"),
        (("--previous", "mine.csv", "--start", 1), 'the column "order" is missing'),
    ],
)
def test_bad_input_is_refused(cli, options, message):
    Path("mine.csv").write_text("a,b\n1,2\n")
    result = cli("schedule", EXAMPLES / "shop.csv", *options, *QUICKLY)
    assert result.status == 2 and message in result.err
