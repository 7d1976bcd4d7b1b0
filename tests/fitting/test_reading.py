import warnings
from datetime import timedelta

import numpy as np
import openpyxl
import pytest
from fitting.logs import MONDAY, as_csv

import fluidq
from fluidq.fitting.visits import visits_of
from fluidq.formats.event_logs.reading import read_event_log

SHOP = """case_id,activity,resource,start_time,end_time
1,Turn,Lathe 1,2026-03-02 08:00,2026-03-02 08:20
1,Harden,Oven,2026-03-02 08:25,2026-03-02 09:05
2,Turn,Lathe 1,2026-03-02 08:30,2026-03-02 08:48
2,Harden,Oven,2026-03-02 09:05,2026-03-02 09:45
"""


@pytest.fixture
def read(tmp_path):
    def visits(text, **columns):
        (tmp_path / "log.csv").write_text(text)
        return visits_of(read_event_log(tmp_path / "log.csv", columns, "minutes"))

    return visits


def test_other_commands_point_to_fit_which_reads_the_log(cli, tmp_path):
    (tmp_path / "log.csv").write_text(SHOP)
    assert "fluidq fit log.csv -o" in cli("check", "log.csv").err
    (record,) = cli("fit", "log.csv", "-o", "shop.toml", "--json").records
    assert (record["jobs"], record["skipped_rows"], record["agrees"]) == (2, 0, None)
    network = fluidq.load_network("shop.toml")
    assert list(network.service_time) == [19, 40]
    assert network.time_unit == "minutes"


def test_a_route_table_with_planned_times_is_no_log(tmp_path):
    (tmp_path / "routes.csv").write_text("Job,Machine,Run time,Start,Finish\nA,saw,2,0,2\n")
    with pytest.warns(UserWarning, match="Start"):
        assert fluidq.load_network(tmp_path / "routes.csv").service_time == [2]


@pytest.mark.parametrize("output", ["log.csv", "shop.xlsx"])
def test_the_network_is_written_only_as_a_network(cli, tmp_path, output):
    (tmp_path / "log.csv").write_text(SHOP)
    assert cli("fit", "log.csv", "-o", output).status != 0
    assert [path.read_text() for path in tmp_path.iterdir()] == [SHOP]


def test_faulty_rows_are_counted_and_named(cli, tmp_path):
    rows = [
        {"job": k, "step": "cut", "arrived": 10 * k, "started": 10 * k + 1, "ended": 10 * k + 3}
        for k in range(200)
    ]
    rows[10]["ended"] = rows[11]["ended"] = ""
    rows[20]["ended"] = 150
    rows[30]["arrived"] = 302
    rows[40] = rows[39]
    rows[50]["job"] = ""
    rows[60]["ended"] = 1e9
    (tmp_path / "log.csv").write_text(as_csv(rows))
    (record,) = cli("fit", "log.csv", "-o", "cut.toml", "--json").records
    assert {entry["reason"]: entry["rows"] for entry in record["skipped"]} == {
        "no end time": [12, 13],
        "an end before the start": [22],
        "a start before the arrival": [32],
        "the same job, step and times as an earlier row": [42],
        "no job": [52],
        "a time far outside the log": [62],
    }
    assert record["skipped_rows"] == 7
    assert fluidq.load_network("cut.toml").service_time == [2]
    assert "2 rows with no end time: 12, 13" in cli("fit", "log.csv").out


@pytest.mark.parametrize(
    "text",
    [
        "arrived,answered,ended,outcome\n10,11,15,ok\n20,,22,abandoned",
        "arrived,answered,ended\n10,11,15\n20,,22",
        "arrived,answered,ended,wait,abandoned\n10,11,15,1,no\n20,,,2,yes",
        "arrived,wait,handle time,agent\n10,1,4,Ann\n20,2,0,",
        "call start,wait (s),talk time (s),status\n10,60,240,ok\n20,120,,hung up",
    ],
)
def test_the_ways_to_write_a_call_that_was_abandoned(read, text):
    visits, skipped = read(text)
    assert not skipped
    assert list(visits.gave_up) == [False, True]
    assert list(visits.ended - visits.arrived) == [5, 2]
    assert visits.work[0] == 4


def test_a_telephone_systems_times_of_day(read):
    lines = ["date,q_start,q_time,ser_start,ser_exit,outcome"]
    lines += ["990201,23:58:00,60,23:59:00,0:03:00,AGENT"]
    lines += [f"990202,8:{minute:02}:00,120,0:00:00,0:00:00,HANG" for minute in range(12)]
    with pytest.raises(fluidq.InputError, match=r"row 2.*\(yymmdd\)"):
        read("\n".join(lines))
    with pytest.warns(UserWarning, match="is 0:00 in 12 rows"):
        visits, _ = read("\n".join(lines), date="date (yymmdd)", wait="q_time (s)")
    assert list(visits.ended - visits.arrived) == [5] + [2] * 12
    assert visits.arrived[0] % (7 * 24 * 60) == 24 * 60 - 2  # that day was a Monday


def test_a_date_that_may_be_read_two_ways_needs_its_order(read):
    text = "job,start,end\n1,02/03/2026 23:00,03/03/2026 01:00"
    with pytest.raises(fluidq.InputError, match=r"row 2.*dd/mm/yyyy"):
        read(text)
    assert read(text.replace("start", "start (dd/mm/yyyy)"))[0].work == [120]
    assert read(text, started="start (dd/mm/yyyy)")[0].work == [120]


@pytest.mark.parametrize("times", ["46083.25,46083.5", "1772431200,1772452800"])
def test_dates_written_as_numbers(read, times):
    expected, _ = read("start,end\n2026-03-02 06:00,2026-03-02 12:00")
    with pytest.warns(UserWarning, match="the times are read as"):
        visits, _ = read(f"start,end\n{times}")
    assert (visits.started, visits.ended) == (expected.started, expected.ended)
    assert read(f"start (min),end (min)\n{times}")[0].started == float(times.split(",")[0])


def test_a_change_of_the_clocks_adds_no_hour(read):
    with warnings.catch_warnings(action="ignore"):
        visits, _ = read("job,start,end\n1,2026-03-29T01:50+01:00,2026-03-29T03:10+02:00")
    assert visits.work == [20]


def test_a_workbook_with_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Order", "Operation", "Start", "Finish"])
    for k in range(3):
        start = MONDAY + timedelta(hours=k)
        book.active.append([k, "Turn", start, start + timedelta(minutes=20)])
    book.save(tmp_path / "log.xlsx")
    assert fluidq.fit(tmp_path / "log.xlsx").network.service_time == pytest.approx([20])


def test_without_steps_a_job_passes_its_machines(read):
    visits, _ = read("job,product,machine,start,end\n1,gear,saw,0,1\n1,gear,drill,2,3")
    assert list(visits.next_step) == [1, -1]


def test_the_order_of_the_rows_does_not_matter(read):
    header, *lines = SHOP.splitlines()
    visits, _ = read("\n".join([header, *reversed(lines)]))
    assert np.array_equal(visits.work, [18, 40, 20, 40])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("job,step,timestamp\n1,a,5", "--column started="),
        ("job,start,end\n", "no rows"),
        ("job,start,end\n1,2,soon", 'row 2: "end"'),
        ("job,start,end\n1,5,2", "an end before the start: 2"),
        ("job,start,end\n1,08:00,09:00", "--column date="),
        ("job,start,duration\n1,2026-03-02 08:00,5", "needs a unit"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(read, text, message):
    with pytest.raises(fluidq.InputError, match=message):
        read(text)


def test_a_total_under_a_log_is_left_out(read):
    with pytest.warns(UserWarning, match="left out as a total: row 6"):
        visits, skipped = read(SHOP + "Total,,,18802\n")
    assert (len(visits.job), skipped) == (4, [])


def test_the_release_in_a_job_log_is_not_taken_for_a_start(read):
    with warnings.catch_warnings(action="error"):
        visits, _ = read("job,class,arrived,started,ended,admitted\n1,cut,0,2,3,1\n")
    assert visits.started.tolist() == [2]
