import pytest

from fluidq import InputError, load_network
from fluidq.formats.kinds import Kind, kind_of

PLAIN = "# two jobs\n2 3\n0 4 1 2 2 7\n2 1 0 5 1 3\n"
FLEXIBLE = "2 2 1.5\n2 2 1 4 2 6 1 2 3\n1 1 1 5\n"


def loaded(folder, text, name="shop.txt"):
    (folder / name).write_bytes(text.encode())
    return load_network(folder / name)


def times(network):
    return dict(zip(network.activities, network.service_time, strict=True))


@pytest.mark.parametrize("name", ["shop.txt", "shop", "shop.jsp"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").replace(" ", "\t"),
        " instance tiny\n +++++++\n Two jobs on three machines\n" + PLAIN.partition("\n")[2],
    ],
)
def test_a_plain_shop_has_one_job_of_each_route(tmp_path, text, name):
    network = loaded(tmp_path, text, name)
    assert times(network) == {
        **{("J1/1", "M0"): 4, ("J1/2", "M1"): 2, ("J1/3", "M2"): 7},
        **{("J2/1", "M2"): 1, ("J2/2", "M0"): 5, ("J2/3", "M1"): 3},
    }
    assert network.initial.tolist() == [1, 0, 0, 1, 0, 0]
    assert network.routing.target.tolist() == [1, 2, 4, 5]
    assert not network.service_scv.any()


@pytest.mark.parametrize("text", [FLEXIBLE, FLEXIBLE.replace(" 1.5", "")])
def test_a_flexible_shop_has_a_time_on_each_machine(tmp_path, text):
    expected = {("J1/1", "M1"): 4, ("J1/1", "M2"): 6, ("J1/2", "M2"): 3, ("J2/1", "M1"): 5}
    assert times(loaded(tmp_path, text)) == expected


def test_a_step_of_no_time_is_left_out(tmp_path):
    network = loaded(tmp_path, "1 3\n0 0 1 2 2 7\n")
    assert network.classes == ("J1/2", "J1/3") and network.initial.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("2 3\n", "3 3\n"), "line 2: it promises 3 jobs"),
        (PLAIN.replace("0 5", "0 x"), 'line 4: "x" is not a number'),
        (PLAIN.replace("0 5", "9 5"), "line 4: it names machine 9"),
        ("3 2\n0 1 1 1\n1 2 0 2\n0 3 1\n", "line 4: it has 3 numbers"),
        (FLEXIBLE.replace("1 1 1 5", "2 1 1 5"), "line 3: it promises 2 steps"),
    ],
)
def test_a_fault_names_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


@pytest.mark.parametrize("text", [PLAIN, FLEXIBLE])
def test_a_shop_is_protected_as_a_network(tmp_path, text):
    loaded(tmp_path, text)
    assert kind_of(tmp_path / "shop.txt") is Kind.NETWORK
