"""Sheets that disagree, or that hold more than data: what is read, and what the user is told."""

import re

import pytest
from formats.sheets import as_folder, read

from fluidq import InputError, load_states

HEADER = "Part,Op No,Machine,Hours,Demand/h"
ROUTES = f"{HEADER}\nA,10,saw,0.1,2\nA,20,mill,0.2,"


@pytest.mark.parametrize(
    ("sheets", "key", "expected", "warning"),
    [
        (
            {"Routes": ROUTES, "Parts": "Part,Demand/h\nA,3"},
            "arrival_rate",
            [2, 0],
            "arrival_rate is 2, which is read in place of the 3",
        ),
        (
            {"Routes": ROUTES, "Machines": "Machine,Count\nSAW,2\nmill,3\ndrill,4"},
            "machines",
            [2, 3],
            'no step has the server "drill"',
        ),
        (
            {"Routes": f"{HEADER},WIP\nA,10,saw,0.1,2,4\nA,10,mill,0.2,,4"},
            "initial",
            [4],
            "initial repeats that on the row of the step's first server",
        ),
        (
            {"Routes": f"{HEADER}\nA,10,saw,0.1,2\nA,10,mill,0.2,3"},
            "arrival_rate",
            [2],
            "arrival_rate differs from that on the row of the step's first server",
        ),
        (
            {"Routes": f"{HEADER},Carrying cost\nA,10,saw,0.1,2,5\nA,20,mill,0.2,,"},
            "holding_cost",
            [5, 1],
            "Each costs 1",
        ),
        (
            {"Routes": f"{HEADER},WIP\ngear,10,saw,0.1,2,\ngaer,20,mill,0.2,,4"},
            "arrival_rate",
            [2, 0],
            'Is it meant to be "gear"?',
        ),
        (
            {"Routes": f"{HEADER}\nA,10,saw,0.1,2\nChecked in May,,,,\nA,20,ditto,0.2,"},
            "server",
            [0, 0],
            "left out as a note",
        ),
        (
            {"Routes": ROUTES, "Skills": "Hours\nOp,saw,mill\n10,,0.3\nChecked in May,,\n20,0.4,"},
            "service_time",
            [0.1, 0.3, 0.2, 0.4],
            "left out as a note",
        ),
        (
            {
                "Routes": f"{HEADER}\nA,10,saw,,2\nA,20,mill,0.2,",
                "Skills": "Hours\nOp,saw,mill\n10,0.5,\n20,,0.2",
            },
            "service_time",
            [0.5, 0.2],
            None,
        ),
        (
            {"Routes": ROUTES, "Shifts": "Server,From,To,Machines\nsaw & mill,06:00,18:00,4"},
            "machines",
            [2, 2],
            None,
        ),
    ],
)
def test_what_is_read_and_said(tmp_path, sheets, key, expected, warning):
    network, said = read(as_folder(tmp_path, sheets))
    assert getattr(network, key).tolist() == pytest.approx(expected)
    assert said.count(warning) == 1 if warning else not said


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"Machines": "Machine,Count\nsaw,2\nSaw,3"}, 'the server "Saw" is repeated'),
        ({"Routes": f"{HEADER}\nA,10,ditto,0.1,2"}, "server is a ditto mark, with no row above"),
        ({"Routes": f"{HEADER}\nA,10,-,0.1,2"}, "server is a dash"),
        ({"Routes": f"{HEADER}\n,10,saw,0.1,2\nA,20,mill,0.2,"}, "product is empty"),
        (
            {
                "Machines": "Machine,Count\nsaw,unlimited\nmill,1",
                "Shifts": "Server,From,To,Machines\nsaw,06:00,18:00,4",
            },
            'the server "saw" is unlimited, so it can have no shifts',
        ),
    ],
)
def test_what_is_refused(tmp_path, sheets, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(as_folder(tmp_path, {"Routes": ROUTES} | sheets))


@pytest.mark.parametrize(("in_routes", "in_states"), [("10.0", "10"), ("0010", "10.0")])
def test_jobs_are_listed_by_an_operation_number_that_a_data_frame_saved(
    tmp_path, in_routes, in_states
):
    routes = f"{HEADER},Step\nA,{in_routes},saw,0.1,2,cut\nA,20,mill,0.2,,face"
    network, _ = read(as_folder(tmp_path, {"Routes": routes}))
    (states := tmp_path / "jobs.csv").write_text(f"Part,Op No,Qty\nA,{in_states},7\n")
    assert load_states(states, network).tolist() == [[7, 0]]


def test_jobs_at_a_repeated_operation_number_wait_at_its_first_step(tmp_path):
    routes = f"{HEADER},Step\nA,10,saw,0.1,2,cut\nA,10,mill,0.2,,face"
    network, _ = read(as_folder(tmp_path, {"Routes": routes}))
    (states := tmp_path / "jobs.csv").write_text("Part,Op No,Qty\nA,10,7\n")
    assert load_states(states, network).tolist() == [[7, 0]]
