from pathlib import Path

import pytest
from simulation.shops import greedy_policy, plant, shop, workshop

import fluidq


def test_simulate_compares_the_baselines_by_default(cli):
    records = cli("simulate", "criss-cross", "--horizon", 500, "--json").records
    names = [r["policy"] for r in records]
    assert names[:5] == ["FCFS", "LBFS", "cmu", "MaxWeight", "MaxPressure"] and "FSF" not in names
    in_python = fluidq.simulate(fluidq.load_network("criss-cross"), "cmu", horizon=500)
    assert records[2]["holding_cost"] == in_python.holding_cost.mean
    assert records[2]["utilisation_ci95"] == in_python.utilisation.half_width.tolist()
    difference = records[2]["holding_cost"] - records[0]["holding_cost"]
    assert records[2]["above_first"] == pytest.approx(difference)


def test_one_policy_gets_a_row_for_each_class_and_server(cli):
    result = cli("simulate", "mini-fab", "--policy", "fifo", "--horizon", 500, "--non-preemptive")
    assert result.status == 0
    assert all(word in result.out for word in ("non-preemptive", "FCFS", "gate-litho", "stepper"))


def test_one_replication_has_no_interval(cli):
    options = "criss-cross", "--policy", "cmu", "--horizon", 50, "--replications", 1
    assert "±" not in cli("simulate", *options).out
    assert cli("simulate", *options, "--json").records[0]["jobs_ci95"] is None


def test_a_horizon_too_short_to_settle_gets_a_warning(cli):
    options = "simulate", "mini-fab", "--policy", "LBFS", "--horizon"
    assert "depend on the start" in cli(*options, 50).err
    assert "depend on the start" not in cli(*options, 5000).err


def test_growing_queues_are_flagged(cli):
    result = cli("simulate", "rybko-stolyar", "--priority", "2,4", "--baselines", "--horizon", 3000)
    assert result.status == 0
    assert result.out.count("unstable") == 1
    assert "grow without bound under priority 2,4" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--policy", "LBSF"], 'Did you mean "LBFS"'),
        (["--policy", "missing.json"], "missing.json"),
        (["--priority", "1,9"], '--priority: the priority list names "9"'),
        (["--state", "1,2"], "--state"),
        (["--warmup", "-1"], "warmup"),
        (["--horizon", "0"], "--horizon"),
    ],
)
def test_bad_options(cli, options, message):
    result = cli("simulate", "criss-cross", *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_tune_writes_a_policy_that_simulate_runs(cli):
    fluidq.save_network(workshop(), "shop.toml")
    greedy_policy(workshop()).save("fluid.json")
    result = cli("tune", "fluid.json", "-o", "tuned.json", "--effort", 0.025, "--non-preemptive")
    tuning = fluidq.load_policy("tuned.json").tuning
    assert result.out.startswith("For whole jobs") and tuning["verdict"] in result.out
    options = "--policy", "tuned.json", "--policy", "fluid.json", "--horizon", tuning["horizon"]
    records = cli("simulate", "shop.toml", *options, "--json").records
    assert [r["holding_cost"] for r in records] == [
        r["holding_cost"] for r in tuning["results"][:2]
    ]


def test_tune_as_json_and_its_refusals(cli):
    greedy_policy(workshop()).save("fluid.json")
    (record,) = cli("tune", "fluid.json", "-o", "tuned.json", "--effort", 1e-6, "--json").records
    assert record["results"][0]["policy"] == "tuned" and "whole jobs" in record["rules"]
    assert "also the input" in cli("tune", "fluid.json", "-o", "fluid.json").err
    greedy_policy(workshop(arrival_rate=0)).save("idle.json")
    result = cli("tune", "idle.json", "-o", "never.json")
    assert result.status == 2 and "idle.json: the network has no arrivals" in result.err
    assert not Path("never.json").exists()


def test_flexible_servers_add_two_baselines_and_a_schedule_is_drawn(cli):
    result = cli("simulate", "five-by-five-surge", "--replications", 5, "-o", "queues.svg")
    assert "FSF" in result.out and "LISF" in result.out and "from time 0 to 200" in result.out
    assert "LISF" in Path("queues.svg").read_text()
    assert "end the name with" in cli("simulate", "n-model", "-o", "queues.csv").err


def test_an_overloaded_hour_has_figures_and_a_filling_ward_is_not_unstable(cli):
    fluidq.save_network(shop({"arrival_rate": 2, "service_time": 1}), "rush.toml")
    options = "--policy", "FCFS", "--horizon"
    result = cli("simulate", "rush.toml", *options, 60, "--warmup", 0)
    assert "cannot keep up, at a load of 2" in result.err
    assert 25 < float(result.out.split("(unstable)")[1].split()[0]) < 37  # the queue grows by 1
    ward = shop({"arrival_rate": 0.75, "service_time": 400}, machines={"S": 400})
    fluidq.save_network(ward, "ward.toml")
    result = cli("simulate", "ward.toml", *options, 1825)
    assert "still filling" in result.err and "unstable" not in result.out


def test_the_jobs_own_figures_and_their_log(cli):
    fluidq.save_network(plant(), "plant.toml")
    options = "simulate", "plant.toml", "--policy", "CR", "--horizon", 500
    result = cli(*options, "--log", "jobs.csv")
    assert all(word in result.out for word in ("on time", "95% within", "rush", "setups", "down"))
    assert Path("jobs.csv").read_text().startswith("job,product,class,")
    (record,) = cli(*options, "--log", "jobs.csv", "--json").records
    assert 0.5 < record["products"]["rush"]["on_time"] <= 1 and record["abandoned"] == 0
    assert record["time_in_system_p95"] > record["time_in_system"] > record["unfinished_ci95"] > 0
    assert len(record["waiting_time_ci95"]) == 4
    Path("routes.csv").write_text("product,server,service_time\n")
    assert "it holds a table" in cli(*options, "--log", "routes.csv").err
    assert "leave out setups, the wait for a batch" in cli("check", "plant.toml").err


def test_tune_takes_a_network_that_needs_no_fluid_policy(cli):
    fluidq.save_network(plant(), "plant.toml")
    result = cli("tune", "plant.toml", "-o", "rule.json", "--effort", 0.03)
    assert result.out.startswith("For whole jobs") and "on time" in result.out
    assert cli("dispatch", "rule.json", "--state", "0,3,0,0", "--json").records[0]["start"][1] == 1
    assert cli("report", "rule.json", "-o", "rule.html", "--starts", 0).status == 0
    assert cli("export", "rule.json", "-o", "rule.dot").status == 0
    assert "fluidq learn criss-cross" in cli("tune", "criss-cross", "-o", "never.json").err
