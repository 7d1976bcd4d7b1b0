"""A route table whose steps and sheets are known, with a row for each activity."""

from functools import cached_property

from fluidq.formats.tables.columns import Columns
from fluidq.formats.tables.sheets import ListSheet
from fluidq.formats.tables.steps import RouteStep, order_routes


class RouteTable:
    """The routes' own columns, and the lists of servers and products beside them."""

    def __init__(self, table: Columns, sheets: list[ListSheet], steps: list[RouteStep]) -> None:
        self.table = table
        self.sheets = sheets
        self.tables = [table, *(sheet.table for sheet in sheets)]
        self.steps = steps
        table.rows = [activity.row for step in steps for activity in step.activities]
        # The position in `steps` of each row's step
        self.step_of = [i for i, step in enumerate(steps) for _ in step.activities]
        # Each row's server and product, by those keys
        self.names = {
            "server": [activity.server for step in steps for activity in step.activities],
            "product": [steps[i].product for i in self.step_of],
        }

    @cached_property
    def by_product(self) -> dict[str, list[int]]:
        """The positions of each product's steps, in the order of its route."""
        return order_routes(self.table, self.steps)
