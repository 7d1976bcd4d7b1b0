"""Steps with several servers, in every way that a table can give them."""

import re

import openpyxl
import pytest
from formats.sheets import as_folder, as_workbook, read

from fluidq import InputError

HEAD = "Part,Op,Operation,Work Center,Run time (min),Demand/h\n"
OVEN = "\nA,20,Harden,Oven,15,"
ROUTES = f"{HEAD}A,10,Turn,Lathe 1,6,2{OVEN}"
# Turning takes 6 minutes on one lathe, or 12 on the other.
EXPECTED = {("A/Turn", "Lathe 1"): 0.1, ("A/Turn", "Lathe 2"): 0.2, ("A/Harden", "Oven"): 0.25}


def times(network):
    return dict(zip(network.activities, network.service_time, strict=True))


@pytest.fixture
def load(tmp_path):
    def load(content, save=as_folder, **columns):
        if isinstance(content, dict):
            return read(save(tmp_path, content), **columns)
        (path := tmp_path / "shop.csv").write_text(content, "utf-8")
        return read(path, **columns)

    return load


def turn(servers, time):
    return f'{HEAD}A,10,Turn,"{servers}","{time}",2{OVEN}'


def with_columns(headings, first, second=""):
    return f"{HEAD[:-1]},{headings}\nA,10,Turn,Lathe 1,6,2,{first}{OVEN},{second}"


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (turn("Lathe 1 or Lathe 2", "6 or 12"), ""),
        (turn("Lathe 1 or 2", "0.1 or 0.2 h"), ""),
        (turn("Lathe 1; Lathe 2", "6; 12"), ""),
        (turn("Lathe 1|Lathe 2", "0:06:00|0:12:00"), ""),
        (turn("Lathe 1, Lathe 2", "6, 12"), ""),
        (turn("Lathe 1 / Lathe 2", "6 / 12"), "is read as the alternative servers"),
        (turn("Lathe 1/2", "6/12"), "is read as the alternative servers"),
        (turn("Lathe 1\nLathe 2", "6\n12"), "is read as the alternative servers"),
        (with_columns("Alternate work center,Alternate run time", "Lathe 2,12", "-,-"), ""),
        (with_columns("Alt. Machine,Alt time (s)", "Lathe 2,720"), ""),
        (with_columns("AltWorkCenter,AltRunTime", "Lathe 2,12", ",0"), ""),
        (with_columns("Work center (backup),Backup rate (pcs/h)", "Lathe 2,5"), ""),
        (with_columns("Alt 1 WC,Alt 1 time,Alt 2 WC,Alt 2 time", ",,Lathe 2,12"), ""),
        (f"{ROUTES}\nA,010,Turn,Lathe 2,12,", 'row 4: "Lathe 2" is read as an alternative'),
        (
            "Part,Operation,Machine 1,Time 1 (min),Machine 2,Time 2 (min),Demand/h\n"
            "A,Turn,Lathe 1,6,Lathe 2,12,2\nA,Harden,Oven,15,,,",
            "",
        ),
        (with_columns("Use", "") + "\nA,10,By hand,Lathe 2,12,,Alternate", "as an alternative"),
        (f"{ROUTES}\nA,10,Turn (alt),Lathe 2,12,", "is read as an alternative"),
        (f"{HEAD}A,10,Turn,Lathe 1,6,2\nA,,,Lathe 2,12,{OVEN}", "is read as an alternative"),
        (
            "Part,Operation,Lathe 1 (min),Lathe 2 (min),Oven (min),Demand/h\n"
            "A,Turn,6,12,,2\nA,Harden,-,-,15,",
            'the columns "Lathe 1 .* are read as servers',
        ),
    ],
)
def test_in_the_route_table(load, table, warning):
    network, said = load(table)
    assert times(network) == pytest.approx(EXPECTED)
    assert network.throughput.tolist() == [2, 2]
    assert re.search(warning, said) if warning else not said


NO_SERVERS = "Part,Op,Operation,Demand/h\nA,10,Turn,2\nA,20,Harden,"
MATRIX = "Part,Operation,Lathe 1,Lathe 2,Oven\nA,Turn,6,12,\nA,Harden,,,15"


@pytest.mark.parametrize("save", [as_folder, as_workbook])
@pytest.mark.parametrize(
    "sheets",
    [
        {"Routes": ROUTES, "Skills": MATRIX},
        {"Skills": f"Times in minutes\n{MATRIX}\nTotal,,6,12,15", "Routes": NO_SERVERS},
        {"Routes": NO_SERVERS, "Sheet2": MATRIX.replace("Oven\n", "Oven\n,,min,min,min\n")},
        {"Routes": ROUTES, "Skills": "Lathe 2 （h）,Operation,Lathe 1\n0.2,Turn,x"},
        {"Routes": ROUTES, "Skills": ",lathe 1,Lathe 2,Notes\nA/Turn,x,0.2 h,new"},
        {"Routes": ROUTES, "Skills": "Part,Op,Lathe 2 (pcs/h),Oven\nA,10,5,\n,20,no,yes"},
        {"Routes": ROUTES, "Skills (min)": "Machine,Turn,Harden\nLathe 1,6,0\nLathe 2,12,0"},
        {"Routes": ROUTES, "Alternates": "Part,Op,Work Center,Run time (h)\nA,10,Lathe 2,0.2"},
        {"Routes": ROUTES, "Alternates": "Operation,Alt machine,Alt time (h)\nTurn,Lathe 2,0.2"},
        {"Routes": ROUTES.replace("Lathe 1,6", ","), "Eligibility": MATRIX},
    ],
)
def test_on_a_sheet_of_skills(load, sheets, save):
    network, _ = load(sheets, save)
    assert times(network) == pytest.approx(EXPECTED)
    assert network.throughput.tolist() == [2, 2]


@pytest.mark.parametrize(
    "content",
    [
        turn("Lathe 1 or Lathe 2", "6"),
        turn("Lathe 1,Lathe 2", "6"),
        turn("Lathe 1; Lathe 2", "6").replace("Work Center", "Machines"),
        turn("Lathe 1 or Lathe 2", "6").replace("Work Center", "servers"),
        with_columns("Alternate", "Lathe 2", "Oven"),
        "Part,Operation,Minutes,Demand/h,Lathe 1,Lathe 2,Oven\nA,Turn,6,2,x,✓,\nA,Harden,15,,,,x",
        {"Routes": ROUTES, "Sheet2": "Operation,Lathe 1,Lathe 2\nTurn,Y,Y\nHarden,N,N"},
        {"Routes": ROUTES, "Skills": "Operation,Lathe 1,Lathe 2,Oven\nTurn,1,1,0\nHarden,0,0,1"},
    ],
)
def test_one_time_holds_on_every_server(load, content):
    assert times(load(content)[0]) == pytest.approx(EXPECTED | {("A/Turn", "Lathe 2"): 0.1})


def test_routes_of_nothing_but_steps_give_the_order(load):
    steps = "Part,Op,Operation\nA,20,Turn\nA,10,Harden"
    network, _ = load({"Steps": steps, "Skills": MATRIX, "Demand": "Part,Demand\nA,0.01"})
    assert network.to_dict()["classes"][1]["next"] == "A/Turn"


PATIENTS = "Patient type,Admissions per day\nHip,4\nKnee,3"
WARDS = "Ward,Beds\nNorth,20\nSouth,10"


@pytest.mark.parametrize(
    "sheets",
    [
        {
            "Skills": "Stay in days\nPatient type,North,South\nHip,5,5\nKnee,,2",
            "Patients": PATIENTS,
        },
        {
            "Patients": "Patient type,Admissions per day,Length of stay (days)\nHip,4,5\nKnee,3,2",
            "Overflow": ",North,South\nHip,x,x\nKnee,,x",
        },
        {
            "Patients": "Patient type,Admissions per day,Length of stay (days),Primary ward,"
            "Overflow ward\nHip,4,5,North,South\nKnee,3,2,South,"
        },
    ],
)
def test_a_hospital(load, sheets):
    network, _ = load(sheets | {"Wards": WARDS})
    assert times(network) == {("Hip", "North"): 5, ("Hip", "South"): 5, ("Knee", "South"): 2}
    assert network.loads == pytest.approx([26 / 30] * 2)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("Cut/Weld", '"Cut/Weld" is read as one server'),
        ("Press, 50 t", "is read as one server"),
        ("Press 3/4 inch", "is read as one server"),
        ("M/C 4", ""),
        ("Main OR 2", ""),
        ("Heat\ntreat", ""),
    ],
)
def test_a_name_is_not_split_without_evidence(load, name, warning):
    network, said = load(turn(name, "6"))
    assert network.servers == (name.replace("\n", " "), "Oven")
    assert warning in said if warning else not said


def test_a_split_at_a_slash_is_mentioned_and_can_be_prevented(load):
    network, said = load(turn("Wash / Dry", "6"))
    assert network.servers == ("Wash", "Dry", "Oven") and 'end it with ";"' in said
    assert load(turn("Wash / Dry;", "6"))[0].servers == ("Wash / Dry", "Oven")
    sheets = {"Routes": turn("Wash / Dry", "6"), "Machines": "Machine,Qty\nWash / Dry,2\nOven,1"}
    network, said = load(sheets)
    assert network.machines.tolist() == [2, 1] and not said


@pytest.mark.parametrize("name", ["a or b", "a / b", "a;b", "a|b", "L1/L2"])
def test_under_its_key_a_server_with_one_time_is_one_name(load, name):
    table = f"product,step,server,service_time\nA,x,{name},1"
    network, said = load(table)
    assert network.servers == (name,) and '--column servers="server"' in said
    assert len(load(table, servers="server")[0].servers) == 2


def test_the_note_on_a_repeated_step_can_be_followed(load):
    head = "product,step,server,service_time,arrival_rate\n"
    network, said = load(f"{head}gear,turn,lathe,0.3,1\ngear,turn,lathe 2,0.4,")
    assert not network.is_flexible
    servers, time = re.search('the server "(.*?)" and the time "(.*?)"', said).groups()
    network, said = load(f"{head}gear,turn,{servers},{time},1")
    assert network.loads == pytest.approx([6 / 35] * 2) and not said


def test_the_numbers_of_a_step_and_of_its_servers(load):
    network, _ = load(
        "Part,Op,Machine,Hours,Demand/h,WIP,Yield,Machines,service_time_deviation\n"
        "A,10,a or b,1 or 2,1,5,50%,2 or 3,10%\nA,20,c,1,,3,,4,\nA,20,a,2,,4,,,0.5"
    )
    assert network.initial.tolist() == [5, 7] and network.throughput.tolist() == [1, 0.5]
    assert network.machines.tolist() == [2, 3, 4]
    assert network.service_time_deviation.tolist() == [0.1, 0.2, 0, 0.5]


def test_merged_cells_make_rows_one_step(tmp_path):
    path = as_workbook(tmp_path, {"Routes": f"{HEAD}A,10,Turn,Lathe 1,6,2\n,,,Lathe 2,12,{OVEN}"})
    workbook = openpyxl.load_workbook(path)
    for column in "ABCF":
        workbook.active.merge_cells(f"{column}2:{column}3")
    workbook.save(path)
    assert times(read(path)[0]) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{ROUTES}\nA,10,Deburr,Bench,12,", "every job does both in turn"),
        (with_columns("Type", "Machine") + "\nA,10,Turn,Turner,3,,Labor", "does both in turn"),
        (with_columns("Alternate", "ALT1", "ALT1"), 'not read: "Alternate"'),
        ({"Routes": ROUTES, "Sheet2": MATRIX}, 'not read: "Sheet2.csv"'),
        ({"Routes": ROUTES, "Setup matrix": MATRIX}, 'not read: "Setup matrix.csv"'),
        ({"Routes": ROUTES, "Skills": "Name,Turn,Harden\nJo,x,\nAl,x,x"}, 'not read: "Skills.csv"'),
    ],
)
def test_what_only_looks_like_alternatives(load, content, warning):
    network, said = load(content)
    assert not network.is_flexible and warning in said


@pytest.mark.parametrize(
    ("skills", "warning"),
    [
        (MATRIX, 'adds the servers "Lathe 2"'),
        (MATRIX, 'take that of "Run time (min)"'),
        (MATRIX.replace("6,", "9,"), 'two times on "Lathe 1", 0.1 and 0.15'),
        (MATRIX.replace("6,", ","), 'does not give "A/Turn" to "Lathe 1"'),
    ],
)
def test_a_doubt_about_skills_is_voiced(load, skills, warning):
    network, said = load({"Routes": ROUTES, "Skills": skills})
    assert times(network) == pytest.approx(EXPECTED) and warning in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (turn("a or b", "1 or 2 or 3"), 'row 2: the time has 3 values, for the servers "a", "b"'),
        (turn("a or b", "1/2"), "must be a time"),
        (turn("L1,L2", "6,8"), "could be one time, or a time for each"),
        (turn("Lathe or Ovne", "6"), 'unknown server "Ovne". Did you mean "Oven"?'),
        (turn("Lathe or oven", "6"), "Spell them alike"),
        (with_columns("Alt machine,Alt time", ",12", "Kiln,20"), '"Alt machine" is empty'),
        (with_columns("Alt machine,Alt time", "#N/A,12"), "in cell G2"),
        ("Part,Op,Machine,Time,Machines\nA,10,a or b,1,2", "each or all together"),
        ({"Routes": NO_SERVERS, "Skills": MATRIX[:-2]}, 'row 3: "A/Harden" has no server'),
        ({"Routes": ROUTES, "Skills": MATRIX.replace("Oven", "Ovenn")}, 'Did you mean "Oven"?'),
        ({"Routes": ROUTES, "Skills": MATRIX.replace("Turn", "Trun")}, 'Did you mean "A/Turn"?'),
        ({"Routes": ROUTES, "Skills": MATRIX.replace("12", "80%")}, "must be a time"),
        ({"Routes": ROUTES, "Skills": "Operation,Lathe 1,Lathe 2\nTurn,4,2"}, "grades of skill"),
        ({"Routes": NO_SERVERS, "Skills": re.sub(r",\d+", ",x", MATRIX)}, "only a tick"),
        (
            {"Routes": ROUTES, "Skills": MATRIX, "Machines": "Machine,Qty\nLathe 22,1"},
            'unknown server "Lathe 2". Did you mean "Lathe 22"?',
        ),
        ("Part,Saw,Mill\nA,1,2\nB,,2", '"Saw", "Mill" are not understood'),
    ],
)
def test_an_unclear_table_is_told_what_to_change(load, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content)


def test_the_limit_on_activities(load, monkeypatch):
    monkeypatch.setattr("fluidq.formats.tables.steps.MAX_ACTIVITIES", 2)
    with pytest.raises(InputError, match="more than the limit of 2 activities"):
        load(turn("a or b", "6"))
