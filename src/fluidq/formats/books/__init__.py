"""The tables of an order book: its orders, its downtime, and its schedule.

`sources` finds each table, and `fields` names its headings. `orders`, `downtime` and `previous`
read them, with their `moments`, against the network's `catalogue`, and `inputs` gathers them all.
`output` writes a schedule.
"""
