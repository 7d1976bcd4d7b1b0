"""What `compare` and `staff` print."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from fluidq.cli.printing import note, print_json, print_table, say

if TYPE_CHECKING:
    from fluidq.what_if.answer import Answer


def print_answer(answer: "Answer", record: Mapping[str, object] | None) -> None:
    """With a record, that is printed as JSON in place of the words."""
    for warning in answer.warnings:
        note(f"warning: {warning}")
    if record is not None:
        print_json(record)
        return
    say(" ".join([answer.headline, *answer.details]))
    for table in answer.tables:
        say(f"\n{table.title}:")
        print_table(table.headings, table.rows, left=(0, *table.worded))
    say()
    for sentence in answer.notes:
        say(sentence)
