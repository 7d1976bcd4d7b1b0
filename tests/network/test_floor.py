import pickle
import re

import pytest
from simulation.shops import plant, shop

import fluidq
from fluidq.network.products import Routes, products_of

ONE = {"service_time": 1, "arrival_rate": 0.1}
RED, BLUE = ONE | {"setup": "red"}, ONE | {"setup": "blue"}


@pytest.mark.parametrize(
    ("classes", "server", "message"),
    [
        ([ONE | {"batch_size": 0}], {}, 'class "a": batch_size is 0, and must be 1 or more'),
        ([ONE | {"batch_size": 2.5}], {}, "must be a whole number"),
        ([ONE | {"min_batch_size": 2}], {}, "above the batch_size of 1"),
        ([ONE | {"batch_size": k, "batch_family": "f"} for k in (2, 3)], {}, "same servers, batch"),
        ([ONE | {"patience": 0}], {}, "patience is 0, and must be above 0"),
        ([ONE | {"delay": float("nan")}], {}, "delay is nan"),
        ([ONE | {"service_distribution": "pareto"}], {}, 'must be "gamma", "lognormal"'),
        ([ONE | {"service_distribution": "constant"}], {}, "set service_scv = 0"),
        ([ONE | {"service_distribution": "uniform", "service_scv": 1}], {}, "at most 1/3"),
        ([ONE | {"service_distribution": "hyperexponential"}], {}, "needs one above 1"),
        ([ONE | {"arrival_distribution": "empirical"}], {}, "needs samples"),
        ([ONE | {"same_machine_as": "z"}], {}, 'unknown class "z"'),
        ([ONE | {"server": "T"}, ONE | {"same_machine_as": "a"}], {}, "one and the same server"),
        ([ONE], {"time_to_failure": 4, "time_to_repair": 200}, "Are they swapped"),
        ([ONE], {"time_to_failure": 4}, "give both"),
        ([ONE], {"maintenance": [{"duration": 1}]}, "needs one of every"),
        ([ONE], {"maintenance": [{"evry": 9, "duration": 1}]}, 'Did you mean "every"'),
        ([ONE], {"maintenance": [{"every": 1, "duration": 2}]}, "take all of its time"),
        ([RED, BLUE], {"setup_times": {"red": {"blue": 1}}}, 'from "blue" to "red" is missing'),
        ([RED, BLUE], {"setup_times": {"red": {"bleu": 1}}}, 'names "bleu"'),
        ([RED, BLUE], {"setup_times": {"red": 1}}, "must be tables by setup"),
        ([ONE], {"minimum_run": 3}, "none of its classes has a setup"),
        ([ONE | {"batch_size": 2}], {"machines": "unlimited"}, "has no batch"),
        ([ONE | {"time_to_repair": 2}], {}, 'It belongs in an entry of "servers"'),
    ],
)
def test_a_bad_floor_is_refused(classes, server, message):
    with pytest.raises(fluidq.InputError, match=re.escape(message)):
        shop(*classes, machines={"S": server})


@pytest.mark.parametrize(
    ("product", "message"),
    [
        ({"enters": "z"}, 'product "q": it names the unknown class "z"'),
        ({"share": 0.6}, "add up to 1.1"),
        ({"name": "p"}, 'the product name "p" is repeated'),
        ({"jobs": [["a", 3]]}, "needs a lead_time"),
        ({"jobs": [3]}, "entry 1 must be a pair"),
    ],
)
def test_a_bad_product_is_refused(product, message):
    products = [{"name": "p", "enters": "a", "share": 0.5}, {"name": "q", "enters": "a"} | product]
    with pytest.raises(fluidq.InputError, match=re.escape(message)):
        shop(ONE, products=products)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_floor_survives_its_file_and_a_pickle(suffix, tmp_path):
    description = plant().to_dict()
    description["servers"][0]["maintenance"] = [{"every": 9.0, "duration": 0.5}] * 4
    description["servers"].append({"name": "rack", "machines": "unlimited"})
    description["classes"][3] = {"name": "d", "server": "rack"} | {
        "service_distribution": {"name": "empirical", "samples": [1, 3]}
    }
    network = fluidq.Network.from_dict(description)
    assert (network.service_time[3], network.service_scv[3]) == (2, 0.25)
    fluidq.save_network(network, tmp_path / f"plant.{suffix}")
    for copy in (
        fluidq.load_network(tmp_path / f"plant.{suffix}"),
        pickle.loads(pickle.dumps(network)),
    ):
        assert copy.to_dict() == network.to_dict() and copy.floor == network.floor
    assert fluidq.solve(network, [3, 3, 3, 3]).exact
    assert network.replace(machines=5).floor.unlimited == ()


def test_jobs_without_a_listed_product_are_named_as_their_route():
    classes = [
        ONE | {"name": "gear/turn", "next": "gear/harden", "delay": 2},
        {"name": "gear/harden", "service_time": 3},
        ONE | {"name": "shaft/turn"},
    ]
    network = shop(*classes, products=[{"name": "rush", "enters": "shaft/turn", "share": 0.25}])
    shares = {product.name: product.share for product in products_of(network, [0, 2])}
    assert shares == {"gear": 1, "rush": 0.25, "shaft": 0.75}
    assert Routes.of(network).to_go == pytest.approx([1, 0.5, 1])
