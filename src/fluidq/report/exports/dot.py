"""A policy's trees in Graphviz's DOT language."""

from collections.abc import Iterator

from fluidq.display.branches import Branch, wrapped
from fluidq.policy import BasePolicy
from fluidq.report.outline import all_rules, branches
from fluidq.report.rules import rates_note, whole_job_notes

_LINE_WIDTH = 48
_STYLE = (
    'graph [rankdir=LR, fontname="Helvetica", labeljust=l, color="#d9dde3", style=rounded];',
    'node [shape=box, style="rounded,filled", fontname="Helvetica", fontsize=11,'
    ' color="#6b7280", fillcolor=white];',
    'edge [fontname="Helvetica", fontsize=10, color="#6b7280"];',
)


def dot_text(policy: BasePolicy) -> str:
    """One graph, with a framed cluster for each tree."""
    lines = list(_STYLE)
    # With flexible servers or schedules, the trees alone do not say what to do.
    notes = [note for note in (rates_note(policy), *whole_job_notes(policy)) if note]
    if notes:
        lines.append(f"graph [label={_label(*notes, width=2 * _LINE_WIDTH)}, fontsize=11];")
    # Graphviz stacks clusters from the bottom up.
    for number, rule in reversed(list(enumerate(all_rules(policy)))):
        title = _label(f"{', '.join(rule.servers)}, for {rule.scope}")
        nodes = _statements(branches(rule, policy.network.classes), f"tree{number}")
        lines += [f"subgraph cluster_{number} {{", f"  label={title};"]
        lines += [*(f"  {line}" for line in nodes), "}"]
    return "digraph policy {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _statements(branch: Branch, name: str) -> Iterator[str]:
    """A node is named by the answers that lead to it, so no user's text is ever an identifier."""
    shade = "" if branch.answers else ', fillcolor="#dbe8f7"'
    yield f"{name} [label={_label(branch.text)}{shade}];"
    for child, answer in zip(branch.answers, ("yes", "no"), strict=False):
        yield f"{name} -> {name}_{answer[0]} [label={answer}];"
        yield from _statements(child, f"{name}_{answer[0]}")


def _label(*texts: str, width: int = _LINE_WIDTH) -> str:
    """Left-aligned lines, in which Graphviz finds no escape such as \\N, and no HTML entity."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    lines = [line for text in texts for line in wrapped(text, width)]
    return '"' + "".join(line.translate(escapes) + "\\l" for line in lines) + '"'
