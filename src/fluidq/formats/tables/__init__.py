"""Tables as planners keep them. `routes` runs these steps, and makes a network of the result.

1. `grid` turns a file or a folder into rows of `cells`, through `delimited` or `workbooks`.
2. `header` finds the row that names the `fields`, and `route_sheet` the sheet that has the routes.
   `layout` tidies the rows, `columns` reads their `numbers` and `units`, and `unread` tells of the
   other columns.
3. `steps` names and orders the steps. Their servers come from `alternatives` and from `skills`.
4. `rosters` finds the sheets of `shifts`, whose `clock` times make `stretches`.
5. `route_table` joins the `sheets` of machines and products. `time_units` chooses one unit, and
   `amounts` converts to it. `description` writes the classes and servers, with their `schedules`.
6. `floor_columns` finds batches, setups and the like among the columns that are left, and `floor`
   adds them to the description, with any `changeovers`.
"""
