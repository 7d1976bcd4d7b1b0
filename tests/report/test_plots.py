import dataclasses
import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from common import NETWORKS, network_in
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from report.policies import (
    AWKWARD,
    awkward_network,
    clinic,
    criss_cross_policy,
    index_policy,
    tuned,
)

import fluidq
from fluidq.display.canvas import PALETTE, clipped, render
from fluidq.display.networks import network_figure

FAB = fluidq.load_network("mini-fab")


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def texts(figure):
    file = io.BytesIO()
    render(figure, file, "svg")
    return [item.text for item in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")]


def area(path):
    x, y = path.vertices.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def test_the_queues_areas_add_up_to_the_cost():
    plan = fluidq.solve(FAB)
    queues, _ = plan.plot()
    job_time = {to_hex(c.get_facecolor()[0]): area(c.get_paths()[0]) for c in queues.collections}
    assert [job_time[shade] for shade in PALETTE[:7]] @ FAB.holding_cost == pytest.approx(plan.cost)
    assert [text.get_text() for text in queues.get_legend().get_texts()] == list(FAB.classes)


def test_the_schedule_shows_each_class_in_its_servers_row_for_as_long_as_it_works():
    plan = fluidq.solve(FAB)
    _, schedule = plan.plot()
    (blocks,), drawn = schedule.collections, np.zeros(7)
    for path, shade in zip(blocks.get_paths(), blocks.get_facecolor(), strict=True):
        i = PALETTE.index(to_hex(shade))
        assert np.abs(path.vertices[:, 1] - FAB.server[i]).max() < 0.5
        drawn[i] += area(path) / schedule.patches[0].get_height()
    assert drawn * FAB.machines[FAB.server] == pytest.approx(np.diff(plan.times) @ plan.effort)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jobs", [0, 5])
def test_a_plan_of_99_classes_has_a_row_for_each_server(jobs):
    network = fluidq.reentrant_network(33)
    queues, schedule = fluidq.solve(network, [jobs] * 99).plot()
    assert len(queues.collections) == 33
    schedule.figure.draw_without_rendering()
    rows = schedule.get_yticklabels()
    assert tuple(row.get_text() for row in rows) == network.servers
    assert rows[0].get_window_extent().count_overlaps([r.get_window_extent() for r in rows]) == 1


@pytest.mark.parametrize("name", ["five-by-five", "flexible-shop-24"])
def test_a_flexible_plan_shows_each_job_once_and_all_its_work(name):
    network = network_in(NETWORKS, name)
    plan = fluidq.solve(network, np.ones(len(network.classes)))
    queues, schedule = plan.plot()
    job_time = sum(area(band.get_paths()[0]) for band in queues.collections)
    assert job_time == pytest.approx(np.trapezoid(plan.states.sum(axis=1), plan.times))
    drawn = sum(map(area, schedule.collections[0].get_paths())) / schedule.patches[0].get_height()
    shares = plan.effort / network.machines[network.server]
    assert drawn == pytest.approx(np.diff(plan.times) @ shares.sum(axis=1))


def test_a_plan_can_be_drawn_up_to_a_time():
    plan = fluidq.solve(FAB)
    queues, schedule = plan.plot(until=7.5)
    assert schedule.get_xlim() == (0, 7.5)
    corners = np.concatenate([band.get_paths()[0].vertices for band in queues.collections])
    assert corners[corners[:, 0] == 7.5, 1].max() == pytest.approx(plan.state_at(7.5).sum())
    with pytest.raises(fluidq.InputError, match="until is 0"):
        plan.plot(until=0)


def test_a_plan_that_is_not_exact_says_so():
    plan = fluidq.solve(FAB)
    title = dataclasses.replace(plan, bound=plan.cost / 2).plot()[0].get_title("left")
    assert "NOT exact" in title
    assert "optimal" not in title


def test_plots_use_the_axes_given_and_change_no_settings():
    policy, before = criss_cross_policy(), dict(matplotlib.rcParams)
    axes = Figure().subplots(4)
    assert fluidq.solve(FAB).plot(axes[:2]) == tuple(axes[:2])
    assert policy.plot(axes=axes[2]) is axes[2]
    assert policy.plot_tree(axes=axes[3]) is axes[3]
    assert {"x[1] >= 6 x[3]", "serve 1", "jobs in class 3"} <= set(texts(axes[0].figure))
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(fluidq.InputError, match="must be a pair"):
        fluidq.solve(FAB).plot(axes[0])


@pytest.mark.parametrize("seed", range(3))
def test_no_two_boxes_of_a_tree_overlap(seed):
    policy = index_policy(FAB, depth=5, terms=7, seed=seed)
    axes = policy.plot_tree("stepper")
    axes.figure.draw_without_rendering()
    boxes = [t.get_bbox_patch().get_window_extent() for t in axes.texts if t.get_bbox_patch()]
    assert len(boxes) == len(policy.decider.trees[1].left)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_servers_trees_are_chosen_by_number():
    policy = tuned(index_policy(FAB), scored=False)
    assert "whole jobs" in policy.plot_tree("etcher", 1).get_title("left")
    with pytest.raises(fluidq.InputError, match="none with the number 9"):
        policy.plot_tree("etcher", 9)
    with pytest.raises(fluidq.InputError, match='Did you mean "etcher"'):
        policy.plot_tree("etch")


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    network = awkward_network()
    policy, formula = index_policy(network), AWKWARD[3]
    assert set(map(clipped, AWKWARD)) <= set(texts(fluidq.solve(network, [3] * 6).plot()[0].figure))
    assert formula in texts(network_figure(network))
    assert f"jobs in class {formula}" in texts(policy.plot([formula, AWKWARD[4]]).figure)
    assert any(f"{formula} (" in text for text in texts(policy.plot_tree(AWKWARD[5]).figure))


def test_the_network_has_a_box_for_each_activity():
    hospital = fluidq.load_network("hospital")
    boxes = network_figure(hospital).axes[0].texts
    drawn = [(box.get_text(), hospital.servers[box.get_position()[1]]) for box in boxes]
    assert tuple(drawn) == hospital.activities


def test_a_plan_shows_the_machines_on_shift_by_the_clock():
    _, schedule = fluidq.solve(clinic(), [5, 5], horizon=48).plot()
    (ground,) = (patch.get_data() for patch in schedule.patches if isinstance(patch, StepPatch))
    assert ground.edges.tolist() == [0, 8, 20, 24, 32, 44, 48]
    heights = ground.baseline - ground.values
    assert 3 * heights / heights.max() == pytest.approx([1, 3, 1, 1, 3, 1])
    assert "30\n06:00" in [label.get_text() for label in schedule.get_xticklabels()]


def test_a_slice_of_shared_classes_shows_one_server_that_switches():
    policy = index_policy(fluidq.load_network("hospital"))
    title = policy.plot(["1", "3"]).get_title(loc="left")
    assert title.removeprefix("Decisions at ") in ("S1", "S3", "S4", "S8", "S10", "S12")
