import base64
import hashlib

import pytest
from report.browser import posted_by

import fluidq
from fluidq.report.schedule.words import LOAD_TITLE

HOSTILE = '</script><img src=x onerror="document.title=1">'
# Uses the chart as a reader does. The page's own script runs under the page's own guard.
PROBE = """
const texts = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
const box = canvas.getBoundingClientRect();
const at = (time, row) => ({clientX: box.left + xOf(time), clientY: box.top + topOf(row) + 12});
const pixel = (time, row) => [...context.getImageData(xOf(time), topOf(row) + 6, 1, 1).data];
const seen = {sections: texts("h2"), late: texts("#late a"), lists: texts("#dispatch summary b")};
seen.ticks = ticks().map((mark) => mark[1]);
seen.pixels = [7, 15].map((time) => pixel(time, 0));
canvas.dispatchEvent(new PointerEvent("pointermove", at(7, 0)));
seen.tip = tip.textContent;

seen.rectangles = 0;
context.fillRect = () => seen.rectangles++;
draw();
delete context.fillRect;
const whole = view.to - view.from;
document.getElementById("zoom-in").click();
seen.zoom = whole / (view.to - view.from);
const before = view.from;
canvas.dispatchEvent(new PointerEvent("pointerdown", {clientX: 300}));
canvas.dispatchEvent(new PointerEvent("pointermove", {clientX: 280, buttons: 1}));
seen.panned = (view.from - before) * scale();
document.querySelector("a.order").click();
seen.found = texts("#found")[0];

document.querySelectorAll("details").forEach((item) => (item.open = true));
dispatchEvent(new Event("beforeprint"));
seen.dispatched = texts("#dispatch details:first-of-type a");
seen.images = document.images.length;
seen.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
parent.postMessage(JSON.stringify(seen), "*");
"""


def opened(result, folder, width):
    page = folder / "schedule.html"
    result.report(page)
    digest = base64.b64encode(hashlib.sha256(PROBE.encode()).digest()).decode()
    text = page.read_text("utf-8").replace("script-src", f"script-src 'sha256-{digest}'", 1)
    page.write_text(text.replace("</body>", f"<script>{PROBE}</script></body>"), "utf-8")
    seen = posted_by(page, width)
    assert (seen["images"], seen["overflow"]) == (0, 0)
    assert (seen["zoom"], seen["panned"]) == pytest.approx((2, 20))
    return seen


@pytest.mark.parametrize("width", [1200, 360])
def test_a_browser_shows_the_late_orders_the_chart_and_the_lists(tmp_path, width):
    network = fluidq.Network.from_dict(
        {
            "time_unit": "hours",
            "period": 24,
            "servers": [{"name": "saw", "machines": [[6, 1], [14, 0]]}],
            "classes": [{"name": "P/cut", "server": "saw", "service_time": 5, "service_scv": 0}],
        }
    )
    orders = [
        {"order": HOSTILE, "product": "P", "due": "2026-03-02", "release": "2026-03-02 12:00"},
        {"order": "first", "product": "P", "due": "2026-03-02"},
    ]
    result = fluidq.schedule(network, orders, "tardiness", 0.1, start="2026-03-02 06:00")
    seen = opened(result, tmp_path, width)
    assert seen["sections"] == ["Late orders", LOAD_TITLE, "Gantt chart", "Dispatch lists", "Notes"]
    assert (seen["late"], seen["lists"]) == ([HOSTILE], ["saw"])
    assert seen["dispatched"] == ["first", HOSTILE]
    assert "Tue 3 Mar" in seen["ticks"]
    working, paused = seen["pixels"]
    assert working[3] == 255 and sum(paused) > sum(working)
    assert "first" in seen["tip"] and "Mon 2026-03-02 06:00 to Mon 2026-03-02 11:00" in seen["tip"]
    assert seen["found"].startswith(HOSTILE) and "Tue 2026-03-03 09:00" in seen["found"]


def test_50_000_operations_stay_quick(tmp_path):
    (tmp_path / "shop.txt").write_text("1 10\n" + " ".join(f"{m} {m + 1}" for m in range(10)))
    result = fluidq.schedule(tmp_path / "shop.txt", None, "makespan", 0.1, copies=5000)
    seen = opened(result, tmp_path, 1200)
    assert 1000 < seen["rectangles"] < 10 * 1200  # at most one for each pixel of each row
    assert len(seen["dispatched"]) == 200
    assert (tmp_path / "schedule.html").stat().st_size < 3e6
