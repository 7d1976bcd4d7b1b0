import warnings
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from formats.sheets import as_folder, as_workbook

from fluidq import InputError, Network, load_network
from fluidq.formats.books.inputs import read_inputs
from fluidq.formats.books.orders import Visit

ROUTES = """product,op no,step,server,service_time (h),machines
gear,10,turn,lathe,1,2
gear,20,harden,oven,2,1
gear,30,grind,lathe,1,2
12/7,10,turn,lathe,3,2
12/8,10,cut,lathe,3,2"""
MONDAY = "2026-03-02 06:00"
DEFAULTS = dict.fromkeys(["start", "down", "previous", "freeze"]) | {"copies": 1, "columns": {}}


@pytest.fixture
def read(tmp_path):
    """The inputs, from orders that are typed as CSV or given as they are."""
    (tmp_path / "routes.csv").write_text(ROUTES)

    def run(orders="order,product\nA,gear", network=tmp_path / "routes.csv", **options):
        if isinstance(orders, str):
            (tmp_path / "orders.csv").write_text(orders, "utf-8")
            orders = tmp_path / "orders.csv"
        return read_inputs(network, orders, **DEFAULTS | options)

    return run


def dues(read, *cells, heading="due"):
    rows = "".join(f'\n{k},gear,"{cell}"' for k, cell in enumerate(cells))
    return [order.due for order in read(f"order,product,{heading}{rows}", start=MONDAY).orders]


@pytest.mark.parametrize(
    "text",
    [
        "order,product,quantity,lot_size,release,due,weight,step\n007,gear,1200,50,2,9.5,3,harden",
        "Work Order;Part No;Open Qty;Lot Qty;Earliest start;Due Date;Penalty;Current Op\n"
        "007;GEAR;1200;50;2;9,5;3;0020",
        "Open orders\n\nJob #,Item,Qty,Batch size,Release (min),Due (min),Weight,Operation\n"
        "007,gear,1200,50,120,570,3,gear/harden\nTotal,,1200",
    ],
)
@pytest.mark.filterwarnings("ignore:.*left out as a total")
def test_the_headings_of_planners(read, text):
    (order,) = read(text).orders
    assert (order.name, order.product.name, order.step) == ("007", "gear", 1)
    assert (order.quantity, order.lot_size, order.weight) == (1200, 50, 3)
    assert (order.release, order.due) == (2, 9.5)


@pytest.mark.parametrize("step", ["grind", "Gear/Grind", "30", "Op 30", "3"])
def test_a_step_by_name_number_or_position(read, step):
    assert read(f"order,product,step\nA,gear,{step}").orders[0].step == 2


def test_a_product_may_hold_a_slash(read):
    orders = read("order,product,step\nA,12/7,turn\nB,12/8,").orders
    assert [order.step for order in orders] == [3, 4]
    with pytest.raises(InputError, match='unknown product "12"'):
        read("order,product\nA,12")


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-14", "2026/3/14", "20260314", "14.03.2026", "14/03/2026", "3/14/26"),
        *("14-Mar-26", "Sat 14 March 2026", "March 14th, 2026", "46095", "2026-03-14 24:00"),
    ],
)
def test_a_due_day_lasts_until_its_end(read, text):
    assert dues(read, text) == [datetime(2026, 3, 15)]


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("2026-03-14T15:00:00", 15),
        ("2026-03-14 00:00", 0),
        ("3/14/2026 3:00 PM", 15),
        ("3/14/2026 12:00 am", 0),
        ("46095.625", 15),
    ],
)
def test_a_time_of_day_is_kept(read, text, hour):
    assert dues(read, text) == [datetime(2026, 3, 14, hour)]


def test_other_dates_or_the_heading_say_whether_the_day_is_first(read):
    assert dues(read, "03/04/2026", "13/04/2026")[0] == datetime(2026, 4, 4)
    assert dues(read, "03/04/2026", "04/13/2026")[0] == datetime(2026, 3, 5)
    assert dues(read, "03/04/2026", heading="Due (dd/mm/yyyy)") == [datetime(2026, 4, 4)]
    assert dues(read, "03/04/2026", heading="Due (MM/DD/YY)") == [datetime(2026, 3, 5)]
    for cells in ["03/04/2026"], ["03/04/2026", "13/04/2026", "04/13/2026"]:
        with pytest.raises(InputError, match=r"row 2: due .* the day or the month first"):
            dues(read, *cells)


def test_a_workbook_tells_a_day_from_a_midnight(read, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["order", "product", "due"])
    workbook.active.append([1, "gear", date(2026, 3, 4)])
    workbook.active.append([2, "gear", datetime(2026, 3, 4)])
    workbook.save(tmp_path / "orders.xlsx")
    orders = read(tmp_path / "orders.xlsx", start=MONDAY).orders
    assert [(order.name, order.due.day) for order in orders] == [("1", 5), ("2", 4)]


def test_a_frame_and_dictionaries_are_read_alike(read):
    rows = [
        {"order": 10**17 + 1, "product": "gear", "quantity": np.int64(4), "due": date(2026, 3, 4)},
        {"order": 2, "product": "gear"},
    ]
    frame = pd.DataFrame(rows).astype({"due": "datetime64[ns]"})
    for source in rows, frame, frame.set_index("order"):
        orders = read(source, start=datetime(2026, 3, 2)).orders
        assert [(order.name, order.quantity, order.due) for order in orders] == [
            ("100000000000000001", 4, datetime(2026, 3, 5)),
            ("2", 1, None),
        ]
    with pytest.raises(InputError, match='orders: row 2: unknown product "cog"'):
        read([rows[1], {"order": 3, "product": "cog"}])


@pytest.mark.parametrize(
    ("row", "start", "message"),
    [
        ("B,gaer,1,,", None, 'unknown product "gaer". Did you mean "gear"'),
        ("B,,1,,", None, "product is empty"),
        ("A,gear,1,,", None, 'the order "A" is also on row 2'),
        ("B,gear,0,,", None, "quantity"),
        ("B,gear,2.5,,", None, "quantity is 2.5, and must be a whole number"),
        ("B,gear,many,,", None, 'quantity is "many"'),
        ("B,gear,1,,4", None, 'the product "gear" has no step "4"'),
        ("B,gear,1,,12/8/cut", None, 'the product "gear" has no step'),
        ("B,gear,1,soon,", None, 'due is "soon"'),
        ("B,gear,1,2026-03-04,", None, "due is the date .* --start"),
        ("B,gear,1,48,", MONDAY, 'due is "48", and must be a date'),
        ("B,gear,1,2026-02-30,", MONDAY, "due .* on no calendar"),
        ("B,gear,1,2026-03-04 25:00,", MONDAY, "due .* on no calendar"),
        ("B,gear,1,0226-03-04,", MONDAY, "due .* year must be"),
    ],
)
def test_a_fault_names_its_row(read, row, start, message):
    with pytest.raises(InputError, match=f"orders.csv: row 3: {message}"):
        read(f"order,product,quantity,due,step\nA,gear,1,,\n{row}", start=start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "soon"}, "--start is"),
        ({"start": -1}, "--start is"),
        ({"start": "02/03/2026"}, "the day or the month first"),
        ({"start": MONDAY, "network": load_network("criss-cross")}, "dates need a time unit"),
        ({"freeze": 2}, "Give --previous"),
        ({"previous": []}, "needs --start"),
        ({"copies": 2}, "Give orders a quantity"),
        ({"orders": None}, "no initial jobs"),
        ({"orders": []}, "there are no rows"),
        ({"orders": 3}, "must be a file's path"),
        ({"orders": "product,due\ngear,4"}, 'the column "order" is missing'),
        ({"columns": {"dew": "x"}}, 'unknown key "dew"'),
        ({"columns": {"due": "Termin"}}, 'no heading "Termin"'),
        ({"down": "lathe,4"}, "SERVER,FROM,TO"),
        ({"down": "lath,4,5"}, 'Did you mean "lathe"'),
        ({"down": "lathe,3,4,5"}, "has 2 machines"),
        ({"down": "lathe,5,4"}, "must be later"),
    ],
)
def test_other_faults(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_a_chosen_heading_goes_to_each_table_that_has_it(read, tmp_path):
    orders = "Auftrag,Teil,Termin\nA,gear,4"
    columns = {"order": "Auftrag", "product": "Teil", "due": "Termin"}
    assert read(orders, columns=columns).orders[0].due == 4
    (tmp_path / "routes.csv").write_text(ROUTES.replace("product", "Teil"))
    assert read(orders, columns=columns).orders[0].product.name == "gear"
    (tmp_path / "routes.csv").write_text(ROUTES.replace("product", "Erzeugnis"))
    columns |= {"product": "Erzeugnis", "orders.product": "Teil"}
    assert read(orders, columns=columns).orders[0].product.name == "gear"


def test_downtime_stops_one_machine_or_all(read):
    down = ["lathe,1,2", "lathe,2,3,4", [{"Machine": "oven", "Start": 5, "End": 6}]]
    assert read(down=down).stops == [(0, 1, 2), (1, 1, 2), (1, 3, 4), (2, 5, 6)]
    (stop,) = read(down="oven,2026-03-03,2026-03-03", start=MONDAY).stops
    assert (stop.start, stop.end) == (datetime(2026, 3, 3), datetime(2026, 3, 4))


@pytest.mark.parametrize("freeze", [1.5, "1.5", "90 min", "1.5h", timedelta(minutes=90)])
def test_a_freeze_is_in_the_networks_unit(read, freeze):
    previous = [{"order": "A", "job": 1, "class": "gear/harden", "server": "oven", "started": 0}]
    assert read(previous=previous, start=1, freeze=freeze).freeze == 1.5


@pytest.mark.parametrize("save", [as_workbook, as_folder])
def test_one_workbook_holds_everything(read, tmp_path, save):
    sheets = {
        "Orders": "Order,Part,Qty,Step,Machine,Due\nA,gear,3,turn,,2026-03-04",
        "Routes": ROUTES,
        "Shifts": "Server,From,To,Machines\noven,06:00,14:00,1\nlathe,06:00,22:00,2",
        "Downtime": "Server,From,To,Reason\noven,2026-03-03 08:00,2026-03-03 09:00,cleaning",
    }
    with warnings.catch_warnings(action="error"):
        inputs = read(None, save(tmp_path, sheets), start=MONDAY)
    assert [order.quantity for order in inputs.orders] == [3]
    assert inputs.stops == [(2, datetime(2026, 3, 3, 8), datetime(2026, 3, 3, 9))]
    assert len(inputs.network.machine_schedules) == 2


def test_running_jobs_take_the_free_machines(read):
    header = "order,product,started,machine\n"
    orders = read(header + "A,gear,1,\nB,gear,2,1\nC,gear,,", start=3).orders
    assert [order.running for order in orders] == [Visit(0, 1, 1), Visit(0, 0, 2), None]
    for rows, message in {
        "A,gear,1,\nB,gear,1,\nC,gear,1,": "row 4: .* take up its machine",
        "A,gear,4,": "row 2: started is after --start",
        "A,gear,1,oven": 'row 2: the server "oven" cannot do',
    }.items():
        with pytest.raises(InputError, match=message):
            read(header + rows, start=3)


def test_initial_jobs_have_their_products_due_dates(read):
    network = Network.from_dict(
        {
            "classes": [{"name": "cut", "server": "saw", "service_time": 1, "initial": 2}],
            "products": [{"name": "P", "enters": "cut", "lead_time": 9, "jobs": [["cut", 4]]}],
        }
    )
    orders = read(None, network, copies=2).orders
    assert [order.name for order in orders] == ["P-1", "P-2", "P-3", "P-4"]
    assert [order.due or order.lead_time for order in orders] == [4, 4, 9, 9]
