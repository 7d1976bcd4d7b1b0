"""`learn`, `decide` and `evaluate` on a clinic whose doctor goes home at night."""

from pathlib import Path

import pytest

CLINIC = """
period = 24
servers = [{ name = "nurse" }, { name = "doctor", machines = [[0, 0], [8, 3], [16, 0]] }]

[[classes]]
name = "urgent"
service_time = { nurse = 1, doctor = 0.5 }
arrival_rate = [[0, 0.5], [12, 1.5]]
holding_cost = 3

[[classes]]
name = "routine"
server = "nurse"
service_time = 1
arrival_rate = 0.5
"""
RATES = {"basis": "average", "arrival_rate": {"urgent": 1}, "machines": {"doctor": 1}}
IN_WORDS = "averages over the period: arrival rate 1 for class urgent, 1 machine at doctor."
QUICK = "--samples", 200, "--test-states", 50, "--no-cache", "-o", "p.json"


@pytest.fixture(autouse=True)
def clinic(cli):
    Path("clinic.toml").write_text(CLINIC)


def test_learn_and_evaluate_say_which_rates_they_used(cli):
    assert cli("learn", "clinic.toml", *QUICK, "--json").records[0]["rates"] == RATES
    assert IN_WORDS in cli("learn", "clinic.toml", *QUICK).out
    options = "evaluate", "p.json", "--starts", 10, "--test-states", 20
    assert IN_WORDS in cli(*options).out
    [record] = cli(*options, "--json").records
    assert record["rates"] == RATES
    assert set(record["excess"]) == {"policy", "greedy", "c-mu"}
    assert abs(record["excess"]["policy"]["mean"]) < 1e-3


@pytest.mark.parametrize("options", [(), ("--method", "paper"), ("--region", "routine")])
def test_the_doctor_works_only_by_day(cli, options):
    assert cli("learn", "clinic.toml", *QUICK, *options).status == 0

    def effort(*time):
        return cli("decide", "p.json", "--state", "5,0", *time, "--json").records[0]["effort"]

    assert effort("--time", 33) == pytest.approx([1, 3, 0])
    assert effort("--time", 16) == effort() == pytest.approx([1, 0, 0])
    table = cli("decide", "p.json", "--state", "5,0")
    assert "those of time 0" in table.err
    assert table.out.splitlines()[4].split() == ["doctor", "urgent", "5", "0"]


def test_rules_too_long_to_read_are_printed_only_as_json(cli, monkeypatch):
    monkeypatch.setattr("fluidq.cli.learn._MOST_PRINTED_LINES", 2)
    rules = cli("learn", "clinic.toml", *QUICK, "--json").records[0]["rules"]
    printed = cli("learn", "clinic.toml", *QUICK).out
    assert rules not in printed and f"fill {len(rules.splitlines())} lines" in printed
