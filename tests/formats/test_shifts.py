"""Sheets of shifts, against schedules worked out by hand and against a count of each hour."""

import random
import re

import pytest
from formats.sheets import as_folder, as_workbook, read

from fluidq import InputError, load_network, save_network

ROUTES = "Part,Op,Machine,Hours,Demand/h,Machines\nA,10,saw,0.1,2,3\nA,20,mill,0.1,,"
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
LIST = "Server,From,To,Machines\n"
WEEKLY = "Server,Days,From,To,Machines\n"


@pytest.fixture
def load(tmp_path):
    def load(shifts, save=as_folder, routes=ROUTES):
        sheets = shifts if isinstance(shifts, dict) else {"Shifts": shifts}
        return read(save(tmp_path, {"Routes": routes} | sheets))

    return load


def saw(network):
    return network.period, network.machine_schedules[0].entries


both_ways = pytest.mark.parametrize("save", [as_folder, as_workbook])


@both_ways
@pytest.mark.parametrize(
    "shifts",
    [
        LIST + "saw,06:00,14:00,3\nsaw,14:00,22:00,2\nsaw,22:00,06:00,0",
        LIST + "saw,6 am,2:00 PM,3\n,2 pm,9:59 pm,2\nTotal,,,5",
        LIST + "saw,06:00,22:00,2\nsaw,06:00,14:00,1",
        "Work center,Time,Staff\nSaw,06:00,3\nSaw,14:00,2\nSaw,22:00,0",
        "Machine,Start,Qty\nsaw,22:00,0\nsaw,06:00,3\nsaw,14:00,2",
        "Machine,Shift,Hours,Operators\nsaw,Early,0600-1400,3\nsaw,Late,14h00 – 22h00,2",
        "Machine,Start,Hours,Machines\nsaw,06:00,8,3\nsaw,14:00,8,2",
        "From,To,saw,mill\n06:00,14:00,3,1\n14:00,22:00,2,1\n22:00,06:00,-,1",
        "Staff\n,Early (06:00-14:00),Late (14:00-22:00),Night (22:00-06:00)\nsaw,3,2,off",
        "server,from,machines,period\nsaw,6,3,24\nsaw,14,2,24\nsaw,22,0,24",
        "Server,From (min),To (min),Machines,Repeat\nsaw,360,840,3,daily\nsaw,840,1320,2,",
        "Hour,saw\n" + "\n".join(f"{hour},{3 if hour < 14 else 2}" for hour in range(6, 22)),
        {
            "Shifts": "Shift,Start,End\nEarly,06:00,14:00\nLate,14:00,22:00\nNight,22:00,06:00",
            "Staff": "Server,Early,Late,Night\nsaw,3,2,0",
        },
        {"Sheet2": LIST + "saw,06:00,14:00,3\nsaw,14:00,22:00,2"},
    ],
)
def test_a_day_in_many_forms(load, shifts, save):
    assert saw(load(shifts, save)[0]) == (24, [[0, 0], [6, 3], [14, 2], [22, 0]])


@both_ways
@pytest.mark.parametrize(
    "shifts",
    [
        WEEKLY + "saw,Mon-Fri,08:00,16:00,3",
        WEEKLY + "saw,Weekdays,8,16,3\nsaw,Sat & Sun,closed,,",
        WEEKLY + "saw,daily,08:00,16:00,3\nsaw,weekend,,,0",
        WEEKLY + 'saw,"Mon, Tues, Wednesday",08:00,16:00,3\nsaw,Thu to Fri,08:00,16:00,3',
        "Shift,Days,Start,End\nDay,M-F,08:00,16:00",
        "Work center,Calendar\nsaw,Mon-Fri 08:00-16:00",
        "Server," + ",".join(DAYS) + "\nsaw" + ",8-16" * 5 + ",closed,",
        "Shift,Start,End," + ",".join(DAYS) + "\nDay,08:00,16:00,x,x,x,1,1,0,",
        "Server,From,To," + ",".join(DAYS) + "\nsaw,08:00,16:00,3,3,3,3,3,0,0",
        "Day,Time,saw\nMon-Fri,08:00,3\nMon-Fri,16:00,0",
        "Role,Time,Weekday,Weekend\nsaw,08:00-16:00,3,0",
        "Calendar Code,Day,Starting Time,Ending Time,Break (min)\n1,Mon-Fri,08:00,16:00,0",
        "Name,Day of Week,Work from,Work to\nWeekday hours,Mon-Fri,08:00,16:00",
        ",Mon-Fri,,Sat-Sun,\nMachine,08:00-16:00,16:00-24:00,08:00-16:00,16:00-24:00\nsaw,3,0,0,0",
        {"Machines": "Work center,Qty,Days,Start,End\nsaw,3,Mon-Fri,08:00,16:00"},
        "Server,From day,To day,From time,To time\nAll,Mon,Fri,08:00,16:00",
    ],
)
def test_a_week_in_many_forms(load, shifts, save):
    week = [[24 * day + hour, count] for day in range(5) for hour, count in ((8, 3), (16, 0))]
    assert saw(load(shifts, save)[0]) == (168, [[0, 0], *week])


@both_ways
@pytest.mark.parametrize(
    ("shifts", "period", "entries"),
    [
        (WEEKLY + "saw,Sun,22:00,06:00,2", 168, [[0, 2], [6, 0], [166, 2]]),
        (WEEKLY + "saw,Fri-Sat,22:00,06:00,2\nsaw,Sat,,,0", 168, [[0, 0], [118, 2], [126, 0]]),
        (LIST + "saw,Mon 06:00,Fri 22:00,2", 168, [[0, 0], [6, 2], [118, 0]]),
        (LIST + "saw,08:00,24:00,2\nsaw,12:00,12:30,0", 24, [[0, 0], [8, 2], [12, 0], [12.5, 2]]),
        (LIST + "saw,12:00,13:00,0", 24, [[0, 3], [12, 0], [13, 3]]),
        (LIST + "saw,100,120,1", None, [[0, 3], [100, 1], [120, 3]]),
        (
            "Server,From,Machines\nsaw,0,1\nsaw,2 days,0\nsaw,3 days,2",
            None,
            [[0, 1], [48, 0], [72, 2]],
        ),
        (
            "Server,Date,From,To,Machines\nsaw,2026-03-02,08:00,16:00,1\nsaw,2026-03-03,08:00,12:00,2",
            None,
            [[0, 0], [8, 1], [16, 0], [32, 2], [36, 0], [48, 3]],
        ),
        (LIST + "saw,2026-03-02,2026-03-03,1", None, [[0, 1], [48, 3]]),
        (LIST + "saw,12.03.2026,3/13/2026,1", None, [[0, 1], [48, 3]]),
        (
            LIST + "saw,28 Feb 2026 06:00,2026/03/01 08:00,1",
            None,
            [[0, 0], [6, 1], [32, 0], [48, 3]],
        ),
        (
            "Server,Week,Day,Machines,Repeat\nsaw,1,Mon-Fri,2,2 weeks\nsaw,2,Mon,1,",
            336,
            [[0, 2], [120, 0], [168, 1], [192, 0]],
        ),
        (
            "Shift,Hours\nDay,08:00-16:00\nLunch,12:00-13:00",
            24,
            [[0, 0], [8, 3], [12, 0], [13, 3], [16, 0]],
        ),
    ],
)
def test_nights_breaks_and_dates(load, shifts, period, entries, save):
    assert saw(load(shifts, save)[0]) == (period, entries)


@pytest.mark.parametrize("seed", range(8))
def test_random_rosters_against_a_count_of_each_hour(load, seed):
    draw, rows, expected = random.Random(seed), [], [0] * 168
    for _ in range(6):
        first, days, start, hours, count = (draw.randrange(n) for n in (7, 7, 24, 15, 4))
        rows.append(
            f"saw,{DAYS[first]}-{DAYS[(first + days) % 7]},{start}:00,"
            f"{(start + hours + 1) % 24}:00,{count + 1}"
        )
        for day in range(first, first + days + 1):
            for hour in range(start, start + hours + 1):
                expected[(24 * day + hour) % 168] += count + 1
    network, _ = load(WEEKLY + "\n".join(rows))
    assert [network.rates_at(hour + 0.5)[1][0] for hour in range(168)] == expected


@both_ways
@pytest.mark.parametrize(
    "sheets",
    [
        {"Demand": "Part,From,To,Arrivals per hour\nA,08:00,12:00,6\nA,12:00,08:00,1"},
        {"Arrivals": "Time,Arrival rate (per day)\n08:00,144\n12:00,24"},
        {"Arrivals per hour": "From,A\n00:00,1\n08:00,6\n12:00,1"},
        {"Arrivals": "Part,00:00-08:00,08:00-12:00,12:00-24:00\nA,1/h,6/h,1/h"},
        {
            "Arrivals": "Hour,Arrivals\n"
            + "\n".join(f"{h},{1 + 5 * (7 < h < 12)}" for h in range(24))
        },
        {"Shifts": "From,saw,A (per hour)\n08:00,3,6\n12:00,3,1"},
        {
            "Shifts": "server,product,from,machines,arrival_rate\n"
            "saw,,00:00,3,\n,A,08:00,,6\n,A,12:00,,1"
        },
    ],
)
def test_arrivals(load, sheets, save):
    network, _ = load(sheets, save)
    assert (network.period, network.arrival_schedules[0].entries) == (24, [[0, 1], [8, 6], [12, 1]])
    assert not network.machine_schedules


def test_a_surge_needs_no_units(load):
    routes = "product,step,server,service_time\nA,cut,saw,0.1"
    network, said = load({"Surge": "product,from,arrival_rate\nA,0,2.4\nA,100,0.4"}, routes=routes)
    assert network.arrival_schedules[0].entries == [[0, 2.4], [100, 0.4]]
    assert (network.period, network.time_unit, said) == (None, None, "")


def test_the_clock_is_converted_to_the_network_s_unit(load):
    routes = "Part,Op,Machine,Minutes,Arrivals per minute\nA,10,saw,1,0.1"
    network, _ = load(LIST + "saw,08:30,16:00,1", routes=routes)
    assert saw(network) == (1440, [[0, 0], [510, 1], [960, 0]])
    assert network.loads == pytest.approx([0.1 * 24 / 7.5])


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_days_repeat_within_a_week_and_all_of_it_is_saved(load, tmp_path, ending):
    sheets = {
        "Shifts": WEEKLY + "saw,Mon-Fri,08:20,16:00,3",
        "Arrivals": "Time,Arrivals per hour\n08:00,6\n12:00,1",
        "Skills": "Op,saw,mill\n20,0.3,0.1",
    }
    network, _ = load(sheets)
    assert network.is_flexible and network.rates_at(6 * 24 + 9)[0][0] == 6
    save_network(network, path := tmp_path / f"shop.{ending}")
    assert load_network(path).to_dict() == network.to_dict()


@pytest.mark.parametrize(
    ("shifts", "warning"),
    [
        (LIST + "saw,08:00,16:00,1", 'no shifts are given for "mill"'),
        (LIST + "saw,08:00,16:00,4", 'more machines than the other sheets give "saw"'),
        (LIST + "saw,9:00,5:00,1", "runs overnight, for 20 hours"),
        (LIST + "saw,08:00,16:00,1\nsaw,15:00,20:00,1", "row 3 overlaps another row"),
        (LIST + "saw,8,16,1", "happen once"),
        (LIST + "saw,100,120,1", "has its usual machines of 3"),
        (LIST + "saw,2026-03-02,2026-03-03,1", "time 0 is the start of 2026-03-02"),
        ("Day,Time,saw\nMon-Fri,08:00,3\nMon-Fri,16:00,1", "for 64 hours"),
        ("Server,Mon,Tue\nsaw,2,3", "If they are hours"),
        ("Time,Arrivals per hour\n08:00,6\n12:00,1", "replaces the rate"),
    ],
)
def test_a_doubt_is_voiced(load, shifts, warning):
    assert warning in load(shifts)[1]


@pytest.mark.parametrize(
    ("routes", "warning"),
    [
        ("product,step,server,service_time\nA,cut,saw,0.1", "are read in hours"),
        (ROUTES.replace("Demand/h", "Demand per shift"), "around the clock, and not only"),
    ],
)
def test_a_doubt_about_units_is_voiced(load, routes, warning):
    assert warning in load(LIST + "saw,08:00,16:00,1", routes=routes)[1]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Maintenance": LIST + "saw,08:00,09:00,1"},
        {"Schedule": "Machine,Part,Start,End,Qty\nsaw,A,08:00,09:00,20\nsaw,A,09:00,11:00,40"},
        {"Deliveries": "Order,Part,Date,Qty\n1,A,2026-03-02,5\n2,A,2026-03-04,7"},
        {"Forecast": "Part,Week 1,Week 2\nA,100,120"},
        {"Shifts": "Server,Shift 1,Shift 2\nsaw,2,1"},
        {"Meetings": "Start,End,Room\n08:00,09:00,B"},
    ],
)
def test_other_sheets_with_times_are_left_unread(load, sheets):
    network, said = load(sheets)
    assert not network.is_scheduled and "sheets that are not read" in said


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        (LIST + "mil,08:00,16:00,1", 'row 2: unknown server "mil". Did you mean "mill"?'),
        ("From,saw,mil\n08:00,1,1", 'row 1: unknown server or product "mil". Did you mean "mill"?'),
        (
            "Server,From,Machines\nsaw,0,1\nsaw,50,2\nsaw,30,1",
            'row 4: the schedule of "saw" is out of',
        ),
        ("From,saw\n08:00,1\n20:00,2\n12:00,1", "is out of order"),
        ("From,saw\n08:00,1\n08:00,2", "is out of order"),
        (LIST + "saw,22,6,1", "the end is not after the start"),
        ("From,saw,Period\n0,1,24\n30,2,24", "row 3: the schedule is longer than its period"),
        ("Day,saw,Repeat\nMon,1,daily\nTue,2,", "longer than its period"),
        (LIST + "saw,08:00,16:00,0\nsaw,16:00,08:00,0", "machines is 0"),
        (LIST + "saw,08:00,25:30,1", "is no time of day"),
        (LIST + "saw,08:00,16:00,1.5", "a whole number of machines"),
        (LIST + "saw,08:00,16:00,-1", "must be 0 or more"),
        (LIST + "saw,08:00,16:00,\nsaw,16:00,20:00,1", "For none, write 0"),
        (LIST + "saw,08:00,16:00,#REF!", "in cell D2"),
        (LIST + "saw,02/03/2026,03/03/2026,1", "Write it as in 2026-03-02"),
        ("Server,Date,From,To\nsaw,46097,08:00,16:00", '"46097" is no date'),
        (WEEKLY + "saw,Mon-Frie,08:00,16:00,1", '"Mon-Frie" is no day or time'),
        (WEEKLY + "saw,daily except Sun,08:00,16:00,1", "says too much for one cell"),
        (WEEKLY + "saw,Mon,8.30,16,1", "8.3 is no time of day"),
        (WEEKLY + "saw,Mon,08:00,16:00,1\nsaw,,16:00,20:00,1", '"Days" is empty'),
        ("Server,Day,Hours\nsaw,Mon,8", "says how long, but not when"),
        ("Server,Shift,Days,Machines\nsaw,Early,Mon,1", 'the shift "Early" has no hours'),
        ("Hours per day\nServer,Mon,Tue\nsaw,8,16", "seems to count hours"),
        ("From,To,Machines\n08:00,16:00,2", "unclear which server"),
        ("From,To,Arrivals\n08:00,12:00,20", "could be a rate, or all the arrivals"),
        (
            {"Shifts": LIST + "saw,08:00,16:00,1", "Surge": "From,Arrivals per hour\n0,1\n100,2"},
            "all repeat, or none does",
        ),
        ("Server,From,Machines,Repeat\nsaw,0,1,10\nmill,0,1,15", "one must divide the other"),
        ("Server,From,Machines,Repeat\nsaw,0,1,1\nmill,0,1,20000", "limit of 10,000 entries"),
    ],
)
def test_an_unclear_sheet_is_told_what_to_change(load, shifts, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(shifts)


def test_each_file_of_a_folder_has_its_own_separator(load):
    network, _ = load("Server;Days;From;To;Machines\nsaw;Sat, Sun;00:00;24:00;2")
    assert saw(network) == (168, [[0, 0], [120, 2]])


def test_a_folder_named_as_an_example_is_pointed_out(tmp_path, monkeypatch):
    as_folder(tmp_path, {"routes": ROUTES}).rename(tmp_path / "hospital")
    monkeypatch.chdir(tmp_path)
    assert "For the folder, write ./hospital" in read("hospital")[1]
    assert read("./hospital")[0].servers == ("saw", "mill")
