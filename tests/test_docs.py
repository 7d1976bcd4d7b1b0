"""The manual's examples run, and its links lead somewhere.

Each page runs from top to bottom in an empty folder: its Python blocks, and the `fluidq` lines of
its shell blocks. A block with `title="NAME"` is saved as that file, and one opened as
`text output` must be part of what the last example printed. A block that follows the comment
`<!-- not run: REASON -->` only has its commands' options checked.
"""

import re
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot

from fluidq.cli.app import COMMANDS, main
from fluidq.dispatch.baselines import BASELINES
from fluidq.simulation.results import ESTIMATES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def parsed(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


class Example(NamedTuple):
    language: str
    file_name: str | None
    line: int
    text: str
    is_run: bool


def examples(page):
    tokens = parsed(page)
    for before, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence":
            is_excused = before and before.content.startswith("<!-- not run: ")
            language, title = re.fullmatch(r'([\w ]*?)(?: title="(.+)")?', token.info).groups()
            yield Example(language, title, token.map[0] + 1, token.content, not is_excused)


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if re.match(r"(\S*/)?fluidq\s", line):
            yield shlex.split(line, comments=True)[1:]


def anchors(page):
    tokens = parsed(page)
    titles = (tokens[k + 1].content for k, t in enumerate(tokens) if t.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    pyplot.switch_backend("agg")
    yield tmp_path
    pyplot.close("all")
    for exported in tmp_path.glob("*.py"):
        sys.modules.pop(exported.stem, None)


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda page: page.name)
def test_the_examples_run(page, empty_folder, capsys):
    names = {"__name__": "__main__"}
    for language, title, line, text, is_run in examples(page):
        if not is_run:
            for command in commands(text):
                assert main([*command, "--help"]) == 0, f"{page.name}, line {line}"
        elif title:
            (empty_folder / title).parent.mkdir(exist_ok=True)
            (empty_folder / title).write_text(text, "utf-8")
        elif language == "text output":
            assert text in capsys.readouterr().out, f"{page.name}, line {line}"
        elif language == "python":
            capsys.readouterr()
            exec(compile("\n" * line + text, page, "exec"), names)
        elif language == "sh":
            capsys.readouterr()
            for command in commands(text):
                assert main(command) == 0, f"{page.name}, line {line}: {shlex.join(command)}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    inline = [child for token in parsed(page) for child in token.children or ()]
    for link in filter(None, (child.attrGet("href") or child.attrGet("src") for child in inline)):
        if not link.startswith(("https:", "http:")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


def test_every_command_has_a_section_with_an_example():
    page = ROOT / "docs" / "commands.md"
    assert set(COMMANDS) <= anchors(page)
    assert set(COMMANDS) <= {
        command[0] for example in examples(page) for command in commands(example.text)
    }


def test_every_baseline_and_figure_is_defined():
    text = (ROOT / "docs" / "random-jobs.md").read_text("utf-8")
    figures = {re.sub(r"_p\d+$", "", name) for names in ESTIMATES.values() for name in names}
    assert {name for name in [*BASELINES, *figures] if f"`{name}`" not in text} == set()
