import json
import re
import unicodedata

import pytest

from fluidq import InputError, Network, load_network, save_network
from fluidq.formats.networks import EXAMPLES

TOML = 'name = "n"\n[[classes]]\nname = "a"\nserver = "Säge"\nservice_time = 0.5\n'
CLEAN = {
    "name": "n",
    "servers": [{"name": "Säge"}],
    "classes": [{"name": "a", "server": "Säge", "service_time": 0.5}],
}
JSON = json.dumps(CLEAN, indent=1, ensure_ascii=False)


@pytest.fixture
def load(tmp_path):
    def load(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_network(tmp_path / name)

    return load


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_are_stable_in_the_worst_case(name):
    network = load_network(name)
    assert network.name == name
    assert network.is_stable(robust=True)


def test_a_file_comes_before_the_example_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mini-fab").write_text(TOML, "utf-8")
    assert load_network("mini-fab").to_dict() == CLEAN


@pytest.mark.parametrize(("name", "text"), [("n.TOML", TOML), ("n.json", JSON), ("n.txt", JSON)])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: unicodedata.normalize("NFD", text),
    ],
)
def test_any_way_of_saving_gives_the_clean_network(load, name, text, save):
    assert load(name, save(text)).to_dict() == CLEAN


@pytest.mark.parametrize(
    ("server", "code_page"),
    [("Säge", "cp1252"), ("Four à 90°", "cp1252"), ("Piła", "cp1250"), ("Печь", "cp1251")],
)
def test_a_code_page_is_recognised_and_named(load, server, code_page):
    with pytest.warns(UserWarning, match=f"read as {code_page}"):
        assert load("n.toml", TOML.replace("Säge", server).encode(code_page)).servers == (server,)


@pytest.mark.parametrize(
    ("server", "code_page"), [("光刻机", "gbk"), ("露光装置", "cp932"), ("노광기", "cp949")]
)
def test_an_unclear_code_page_must_be_named(load, monkeypatch, server, code_page):
    content = TOML.replace("Säge", server).encode(code_page)
    with pytest.raises(InputError, match=r"line 4 is not UTF-8.*FLUIDQ_ENCODING"):
        load("n.toml", content)
    monkeypatch.setenv("FLUIDQ_ENCODING", code_page)
    assert load("n.toml", content).servers == (server,)


BAD_FILES = [
    ("n.toml", "", "n.toml: the file is empty"),
    ("n.toml", TOML.replace("0.5", "0,5"), "line 5, column 17: not valid TOML"),
    ("n.toml", TOML.replace('"a"', "“a”"), "Use straight quotation marks"),
    ("n.toml", TOML + "service_time = 1", "line 6, column 17: not valid TOML: a key is repeated"),
    ("n.toml", TOML + "initial = nan", 'n.toml: class "a": initial is nan'),
    ("n.toml", TOML.encode() + b"# \xe9", "line 6 is not UTF-8"),
    ("n.toml", "a = " + "[" * 10**5, "limit of 64 levels"),
    ("n.toml", "a." * 10**5 + "b = 1", "limit of 64 levels"),
    ("n.toml", "[[classes]]\n" * 20_001, "limit is 20,000"),
    ("n.json", "[" * 65 + "]" * 65, "limit of 64 levels"),
    ("n.json", JSON[:-9], "ends too early"),
    ("n.json", JSON.replace('"a",', '"a", "server": "b",'), 'key "server" is repeated'),
    ("n.json", JSON.replace("0.5", "0.5,"), "Remove any comma after the last item"),
    ("n.json", JSON.replace("0.5", "9" * 5000), "thousands of digits"),
    ("n.json", JSON.replace("Säge", "\\ud800"), "valid Unicode"),
    ("n.json", '{"format_version": 1}', "this is a policy file"),
    ("n.png", b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
    ("n.xlsx", b"PK\x03\x04 cut short", "not a readable xlsx workbook"),
]


@pytest.mark.parametrize(("name", "content", "message"), BAD_FILES, ids=[m for *_, m in BAD_FILES])
def test_bad_files_are_refused(load, name, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(name, content)


def test_brackets_in_names_and_comments_are_not_nesting(load):
    name = "[" * 99
    assert load("n.toml", f"# {name}\n" + TOML.replace("Säge", name)).servers == (name,)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "n.json").open("wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(InputError, match="limit of 64 MB"):
        load_network(tmp_path / "n.json")


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "line.toml").touch()
    with pytest.raises(InputError, match=r'no such file. Did you mean "line\.toml"'):
        load_network(tmp_path / "lien.toml")
    with pytest.raises(InputError, match='Did you mean "criss-cross"'):
        load_network("crisscross")


@pytest.mark.parametrize("name", ["n.toml", "n.json"])
def test_saving_loses_nothing(tmp_path, name):
    odd = 'a "b" \\ \n\x1b\x7f 😀 [[classes]]'
    step = {"name": odd, "server": odd, "service_time": 1e-7 / 3, "next": {odd: 0.1}}
    network = Network.from_dict({"name": odd, "classes": [step]})
    save_network(network, tmp_path / name, comment=odd)
    assert load_network(tmp_path / name).to_dict() == network.to_dict()


@pytest.mark.parametrize(
    ("server", "job", "message"),
    [
        ({"MTBF": 50}, {}, 'Did you mean "time_to_failure"'),
        ({}, {"due_date": 5}, '"lead_time"\\? It belongs in an entry of "products"'),
        ({"machines": "infinite"}, {}, 'or "unlimited"'),
        ({}, {"service_distribution": [1, 2]}, "samples ="),
    ],
)
def test_a_planners_word_leads_to_the_key(server, job, message):
    classes = [{"name": "a", "server": "S", "service_time": 1} | job]
    with pytest.raises(InputError, match=message):
        Network.from_dict({"servers": [{"name": "S"} | server], "classes": classes})


def test_a_product_that_enters_along_a_route_is_warned_of(tmp_path):
    described = load_network("criss-cross").to_dict()
    described["products"] = [{"name": "rush", "enters": described["classes"][2]["name"]}]
    save_network(Network.from_dict(described), path := tmp_path / "n.toml")
    with pytest.warns(UserWarning, match='"rush" enters at .* no jobs arrive from outside'):
        load_network(path)


def test_paper_7_has_the_numbers_that_the_paper_prints():
    line, printed = load_network("paper-7"), load_network("reentrant-7")
    assert line.service_time == pytest.approx(printed.service_time, abs=5e-4)
    assert line.holding_cost == pytest.approx(printed.holding_cost, abs=5e-4)
