import dataclasses
import html
import re

import numpy as np
import pytest
from report.browser import posted_by
from report.policies import (
    AWKWARD,
    awkward_network,
    cell_policy,
    clinic,
    criss_cross_policy,
    index_policy,
    tuned,
)
from simulation.shops import greedy_policy, plant, shop, workshop

import fluidq
from fluidq.dispatch.baselines.named import Baseline
from fluidq.dispatch.job_scores import JobScores
from fluidq.dispatch.job_terms import TERMS
from fluidq.network.durations import readable_duration
from fluidq.support.messages import printable
from fluidq.tuning.api import final_test, with_outcome
from fluidq.tuning.outcome import Outcome
from fluidq.tuning.study import Study

# Reads the page as the browser has laid it out, first as it opens and then with all unfolded.
PROBE = """<script id="probe">
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((item) => item.textContent.trim().replace(/\\s+/g, " "));
const page = document.documentElement;
const found = {title: document.title, height: page.scrollHeight, width: page.clientWidth};
found.evidenceOpen = all("#fluid > details").some((item) => item.open);
all("details").forEach((item) => (item.open = true));
Object.assign(found, {
  overflow: page.scrollWidth - page.clientWidth,
  scripts: all("script").length - 1,
  addresses: all("[src], [href]").map((item) => item.getAttribute("href") ?? item.src),
  ids: all("[id]").map((item) => item.id),
  sections: texts("h2"),
  cards: texts(".card summary b"),
  lines: texts(".card p"),
  servers: texts(".server summary b"),
  classes: texts(".classes span"),
  clauses: texts(".clauses li"),
  leaves: texts(".tree .leaf"),
  drawn: texts("svg text"),
  smallest: Math.min(...all("svg text").map(
    (text) => parseFloat(getComputedStyle(text).fontSize) * Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b))),
  hidden: all("#answer .scroll, #lead-times .scroll").map((box) => box.scrollWidth - box.clientWidth),
  routes: all(".routes li").filter((step) => step.checkVisibility()).map((step) => step.textContent),
  results: all(".comparison tr").map((row) => [...row.cells].map((cell) => cell.textContent)),
});
parent.postMessage(JSON.stringify(found), "*");
</script>"""  # noqa: E501


def opened(policy, folder, width=1200, **options):
    """What headless Chromium finds in the report."""
    page = folder / "report.html"
    policy.report(page, jobs=1, **options)
    # The page forbids all scripts. Without that guard the probe runs, as a script in a name would.
    text, guards = re.subn('<meta http-equiv="Content-Security[^>]*>', "", page.read_text("utf-8"))
    assert guards == 1
    page.write_text(text.replace("</body>", PROBE + "</body>"), "utf-8")
    found = posted_by(page, width)
    assert (found["scripts"], found["overflow"], found["width"]) == (0, 0, width)
    assert len(set(found["ids"])) == len(found["ids"])
    assert {address.removeprefix("#") for address in found["addresses"]} <= set(found["ids"])
    return found


def written(policy, folder, **options):
    policy.report(folder / "report.html", jobs=1, **options)
    text = (folder / "report.html").read_text("utf-8")
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())


def table_rows(page):
    """The cells of each row of a page's tables, as text."""
    return [
        [
            " ".join(html.unescape(re.sub("<[^>]*>", " ", cell)).split())
            for cell in re.findall(r"(?s)<t[dh][^>]*>(.*?)</t[dh]>", row)
        ]
        for row in re.findall(r"(?s)<tr.*?</tr>", page)
    ]


@pytest.fixture(scope="module")
def call_centre():
    """Tested under FCFS. Four agents cope by night, and fall behind from noon."""
    gold = {
        "name": "gold",
        "arrival_rate": [[0, 5], [12, 40]],
        "abandonment_cost": 20,
        "service_level": {"share": 0.8, "within": 0.01},
    }
    calls = {"server": "agents", "service_time": 0.1, "patience": 0.1, "waiting_cost": 3}
    network = fluidq.Network.from_dict(
        {
            "time_unit": "hours",
            "period": 24,
            "servers": [{"name": "agents", "machines": 4}],
            "classes": [calls | gold, calls | {"name": "standard", "arrival_rate": 5}],
            "products": [{"name": "gold", "enters": "gold", "lead_time": 0.2}],
        }
    )
    policy = dataclasses.replace(greedy_policy(network), tuned=Baseline.of(network, "FCFS"))
    study = Study(network=network, preemptive=False, effort=0.01, jobs=1)
    return with_outcome(policy, final_test(study, policy, ["cmu", "LBFS"]))


def test_a_phone_shows_every_figure_and_whole_names_with_the_evidence_folded(call_centre, tmp_path):
    found = opened(call_centre, tmp_path, width=390, starts=0)
    assert found["hidden"] == [0] * 5  # four tables in the answer, and the lead times
    assert found["routes"] == ["gold agents", "standard agents"]
    assert not found["evidenceOpen"]


def test_the_costs_parts_tardiness_service_and_occupancy_are_shown(call_centre, tmp_path):
    call_centre.report(tmp_path / "report.html", starts=0)
    page = (tmp_path / "report.html").read_text("utf-8")
    rows = {row[0]: row[1:] for row in reversed(table_rows(page))}
    outcome = Outcome.model_validate(call_centre.tuning)
    ours = outcome.subject

    parts = [float(cells[0].split()[0]) for name, cells in rows.items() if name.startswith("…")]
    expected = [ours.abandonment_cost, ours.waiting_cost, ours.holding_cost]
    assert parts == pytest.approx(expected, rel=0.02)
    assert rows["Jobs on time"][0] == f"{ours.on_time:.1%}"
    assert rows["Mean time past due"][0] == readable_duration(ours.tardiness, "hours", 3)
    assert rows["agents"] == outcome.occupancy["agents"].cells
    assert rows["15:00"] == [f"{outcome.service_level_over_time['gold'][15]:.1%}"]
    missed = re.findall(r'<td>(\d\d):00</td>\s*<td class="number missed">', page)
    assert list(map(int, missed)) == list(range(12, 24))


def test_a_browser_shows_every_part(tmp_path):
    policy = criss_cross_policy()
    found = opened(policy, tmp_path, starts=10, seed=3)
    assert found["sections"] == ["What to do", "The network", "The fluid evidence"]
    assert found["clauses"] == ["if x[1] >= 6 x[3]: serve 1", "else: serve 2", "serve 3"]
    assert found["leaves"] == ["serve 1", "serve 2"]
    assert {"0.833", "0.250", "Decisions at S1", "jobs in class 3"} <= set(found["drawn"])
    assert ["Always the commonest decision", "", "25.00%", "400"] in found["results"]
    greedy = fluidq.evaluate(policy, starts=10, test_states=0, seed=3, jobs=1).excess["greedy"]
    (row,) = (row for row in found["results"] if row[0].startswith("Greedy"))
    shown = [float(cell.removesuffix("%")) / 100 for cell in row[2:]]
    assert shown == pytest.approx([greedy.mean, greedy.worst], rel=0.01)


def test_99_classes_stay_readable(tmp_path):
    network = fluidq.reentrant_network(33, load=0.8)
    policy = index_policy(network, depth=5, terms=60)
    found = opened(policy, tmp_path, starts=0)
    assert (found["servers"], found["classes"]) == (list(network.servers), list(network.classes))
    assert found["cards"] == list(network.servers)
    assert len(found["leaves"]) == sum(tree.leaves for tree in policy.decider.trees)
    assert set(network.classes) <= set(found["drawn"])
    assert found["smallest"] >= 9  # pixels
    assert found["height"] < 8 * 900  # screens


@pytest.mark.filterwarnings("error:Glyph")
def test_names_stay_text(tmp_path):
    found = opened(tuned(index_policy(awkward_network())), tmp_path, starts=0)
    assert found["title"] == f"{AWKWARD[0]}: scheduling policy"
    assert sorted(found["classes"]) == sorted(map(printable, AWKWARD))
    for part in "clauses", "lines":
        assert all(any(printable(name) in line for line in found[part]) for name in AWKWARD)
    assert {AWKWARD[1], AWKWARD[3], AWKWARD[5]} <= set(found["drawn"])


def test_the_same_policy_gives_the_same_bytes(tmp_path):
    for name in "ab":
        criss_cross_policy().report(tmp_path / name, starts=0)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_robust_policy_has_a_robust_plan_from_the_state_given(tmp_path):
    network = fluidq.load_network("criss-cross")
    text = written(index_policy(network, robust=True), tmp_path, state=[8, 1, 15], starts=0)
    cost = fluidq.solve(network, [8, 1, 15], robust=True).cost
    assert f"From the state given, the solver's robust plan costs {cost:.4g}" in text


def test_one_class_and_no_tests_still_make_a_report(tmp_path):
    entry = {"name": "jobs", "server": "desk", "service_time": 2}
    network = fluidq.Network.from_dict({"classes": [entry]})
    policy = dataclasses.replace(index_policy(network), scores=())
    text = written(policy, tmp_path, starts=0)
    assert "This policy has not been tested" in text
    assert "Switching regions" not in text
    assert "costs 100 and empties the network at time 20." in text
    assert "The worth of another machine" in text


def test_the_solvers_help_outside_the_region_is_declared(tmp_path):
    notice, network = "the solver decides for the policy", fluidq.load_network("criss-cross")
    assert notice in written(criss_cross_policy(), tmp_path, starts=1)
    assert notice not in written(index_policy(network, depth=0), tmp_path, starts=1)


def test_a_rule_that_does_not_drain_is_not_given_a_figure(tmp_path):
    policy = cell_policy(fluidq.load_network("criss-cross"))
    for block in policy.decider.parts[0].blocks:
        block.controls[:] = 0
    idle = dataclasses.replace(
        policy, decider=type(policy.decider)(policy.network, policy.decider.parts)
    )
    assert "The fluid policy does not drain from 3 starts" in written(idle, tmp_path, starts=3)


def test_tuning_results_stand_beside_their_baselines(tmp_path):
    keys = "policy", "holding_cost", "holding_cost_ci95", "above_first", "above_first_ci95"
    runs = [("tuned", 15.25, 0.123, 0, 0), ("LBFS", 15, 0.1, -0.25, 0.04), ("FCFS", *[None] * 4)]
    tuning = {
        "preemptive": True,
        "replications": 10,
        "verdict": "LBFS is better.",
        "results": [dict(zip(keys, run, strict=True)) for run in runs],
    }
    policy = dataclasses.replace(greedy_policy(fluidq.load_network("criss-cross")), tuning=tuning)
    text = written(policy, tmp_path, starts=0)
    for part in (
        "Use last buffer first, and not these cards. This policy costs 1.7% ± 0.3% more than last",
        "Unbounded queues under first come, first served",
        "These cards 15.25 ± 0.12",
        "15.00 ± 0.10 −1.7% ± 0.3% First come, first served",
    ):
        assert part in text
    with pytest.warns(UserWarning, match="tuning results are damaged"):
        damaged = dataclasses.replace(policy, tuning=tuning | {"results": 3})
        assert "last buffer" not in written(damaged, tmp_path, starts=0)


@pytest.mark.parametrize(
    "options", [{"starts": -1}, {"state": [1, 2]}, {"state": [1, 2, np.nan]}, {"seed": -1}]
)
def test_bad_options_write_nothing(options, tmp_path):
    with pytest.raises(fluidq.InputError):
        criss_cross_policy().report(tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


def test_flexible_servers_and_schedules(tmp_path):
    network = clinic()
    text = written(index_policy(network), tmp_path, state=[4, 2], starts=0)
    cost = fluidq.solve(network, [4, 2], horizon=48).cost
    for part in (
        "The schedules repeat every day",
        "urgent nurse doctor 0.5 0.25 2 to 6 1 4 leaves",
        "Learned for the schedules' averages over the period",
        "urgent is offered to nurse , then doctor",
        f"costs {cost:.4g} up to time 48 (hours)",
    ):
        assert part in text


def test_a_policy_that_was_only_tuned_shows_its_formula_and_no_fluid_results(tmp_path):
    network = plant()
    formula = JobScores(network, {"wait": 2.0}, None)
    policy = dataclasses.replace(greedy_policy(network), tuned=formula, tuning={"learned": False})
    policy.report(tmp_path / "report.html", jobs=1)
    page = (tmp_path / "report.html").read_text("utf-8")
    rows = table_rows(page)
    assert ["2", TERMS["wait"].meaning] in rows
    assert ["rush", "a", "10%", "1", "10"] in rows
    assert any("96.2%" in row for row in rows)  # a server's availability
    fluid_section = page.partition('<section id="fluid">')[2]
    assert fluid_section and not re.search("<(table|svg|details)", fluid_section)


def test_an_earlier_releases_tuning_gets_its_lead_times_from_the_same_jobs(tmp_path):
    network = shop(
        {"service_time": 0.3, "arrival_rate": 1}, {"service_time": 0.5, "arrival_rate": 1}
    )
    policy = greedy_policy(network)
    record = final_test(
        Study(network=network, preemptive=False, effort=0.01, seed=3), policy
    ).to_data()
    new = written(dataclasses.replace(policy, tuning=record), tmp_path, starts=1)
    for row in record["results"]:
        del row["products"]
    assert written(dataclasses.replace(policy, tuning=record), tmp_path, starts=1) == new
    # Under FCFS both classes wait as long as Pollaczek and Khinchine say, which is 1.7.
    lead_times = re.findall(r"First come, first served ([\d.]+) ±", new)
    assert [*map(float, lead_times)] == pytest.approx([2.0, 2.2], rel=0.08)


def test_routing_shares_are_labelled(tmp_path):
    text = written(greedy_policy(workshop()), tmp_path, starts=0)
    assert "70% to c, 20% to a, 10% leave" in text
    drawn = re.findall("<text[^>]*>([^<]*%)</text>", (tmp_path / "report.html").read_text("utf-8"))
    assert sorted(drawn) == ["20%", "50%", "70%"]


def test_what_longer_rules_would_buy_is_shown(tmp_path):
    lengths = [
        {"rules": 2, "terms": 0, "kept": False, "excess": 0.031},
        {"rules": 5, "terms": 7, "kept": True, "excess": 0.002},
    ]
    policy = dataclasses.replace(criss_cross_policy(), learning={"trade_off": lengths})
    assert "2 rules, 0 terms 3.10% 5 rules, 7 terms (kept) 0.20%" in written(
        policy, tmp_path, starts=0
    )
