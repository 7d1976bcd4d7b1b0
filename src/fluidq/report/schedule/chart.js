// Draws the Gantt chart of the data that page.py writes, and fills the dispatch lists.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const { machines, orders, operations } = data;
const { started, ended } = operations;
const hasDates = data.origin !== null;

// Sizes in CSS pixels
const AXIS_HEIGHT = 36;
const ROW_HEIGHT = machines.length > 20 ? 20 : 32;
const BAR_MARGIN = 3;
const TICK_SPACING = 80;
const NARROWEST_LABELLED = 26;
const LONGEST_CLICK = 4;

const ROWS_AT_ONCE = 200;
const MOST_IN_LEGEND = 12;
const INK = "#1f2937";
const MUTED = "#5b6472";
const LINE = "#dfe3e9";
const RED = "#b3171f";
const FONT = "12px system-ui, sans-serif";
const HOUR = 3600;
const DAY = 24 * HOUR;
const DATE_STEPS = [
  ...[1, 10, 60, 300, 900, 1800],
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364].map((days) => days * DAY),
];

// The operations of a machine are those from its `first` up to its `end`.
let listed = 0;
for (const machine of machines) {
  machine.first = listed;
  listed += machine.count;
  machine.end = listed;
}
const earliest = started.reduce((a, b) => Math.min(a, b), data.now);
const latest = ended.reduce((a, b) => Math.max(a, b), data.now);

const viewport = document.getElementById("viewport");
const canvas = viewport.querySelector("canvas");
const context = canvas.getContext("2d");
const tip = document.getElementById("tip");
const finder = document.getElementById("find");
const view = { from: earliest, to: latest, left: 0, width: 0, height: 0 };
// The orders that are picked out, if any are
let found = null;

// Dates are the shop's own, so they are kept in UTC, which has no summer time.
const dateOf = (time) => new Date(Math.round(data.origin + time * data.unitSeconds) * 1000);
const numberText = (value) => value.toLocaleString("en", { maximumSignificantDigits: 7 });

function momentText(time, isEnd = false) {
  if (time === null) return "";
  if (!hasDates) return numberText(time);
  let date = new Date(Math.round(dateOf(time) / 60000) * 60000);
  let clock = date.toISOString().slice(11, 16);
  if (isEnd && clock === "00:00") [date, clock] = [new Date(date - 1), "24:00"];
  return `${date.toUTCString().slice(0, 3)} ${date.toISOString().slice(0, 10)} ${clock}`;
}

function orderText(order) {
  const finish = `finishes ${momentText(orders.finished[order], true)}`;
  if (orders.due[order] === null) return finish;
  return `due ${momentText(orders.due[order], true)}, ${finish}${orders.isLate[order] ? " (late)" : ""}`;
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// ---- Drawing

const scale = () => (view.width - view.left) / (view.to - view.from);
const xOf = (time) => view.left + (time - view.from) * scale();
const timeAt = (x) => view.from + (x - view.left) / scale();
const topOf = (row) => AXIS_HEIGHT + row * ROW_HEIGHT - viewport.scrollTop;
const colourOf = (product) => data.palette[product % data.palette.length];

function fillSpan(from, to, top, height, style) {
  const left = Math.max(xOf(from), view.left);
  const right = Math.min(xOf(to), view.width);
  context.fillStyle = style;
  if (right > left) context.fillRect(left, top, right - left, height);
}

function hatching() {
  const tile = element("canvas", { width: 6, height: 6 }).getContext("2d");
  tile.fillStyle = "rgb(255 255 255 / 0.85)";
  tile.fillRect(0, 0, 6, 6);
  tile.strokeStyle = RED;
  tile.stroke(new Path2D("M0 6L6 0"));
  return context.createPattern(tile.canvas, "repeat");
}
const DOWN = hatching();

// The stretches in view in which the machines on shift pass a test
function* stretches(shifts, test) {
  if (!shifts) return;
  const { times, values } = shifts;
  const period = data.period ?? Infinity;
  if (period * scale() < 4) return; // too fine to see
  let base = data.period ? Math.floor(view.from / period) * period : 0;
  for (; base < view.to; base += period) {
    for (let k = 0; k < times.length; k++) {
      if (test(values[k])) yield [base + times[k], base + (times[k + 1] ?? period)];
    }
  }
}

// A bar that adds no pixel to those before it is left out, so a row costs at most its width.
// Returns the names that fit in their bars, each with its position.
function drawBars(machine, top, isShown) {
  const height = ROW_HEIGHT - 2 * BAR_MARGIN;
  const labels = [];
  let covered = -Infinity;
  for (let k = machine.first; k < machine.end && started[k] < view.to; k++) {
    const order = operations.order[k];
    if (ended[k] <= view.from || !isShown(order)) continue;
    const left = Math.max(Math.round(xOf(started[k])), view.left);
    const right = Math.max(Math.min(Math.round(xOf(ended[k])), view.width), left + 1);
    if (right <= covered) continue;
    const width = right - left > 3 ? right - left - 1 : right - left;
    context.fillStyle = colourOf(orders.product[order]);
    context.fillRect(left, top, width, height);
    const working = started[k] + operations.setup[k];
    if (working > started[k]) fillSpan(started[k], working, top, height, "#4b5563");
    if (orders.isLate[order]) {
      context.fillStyle = RED;
      context.fillRect(left, top + height - 3, width, 3);
    }
    const textLeft = Math.max(xOf(working), left) + 3;
    const room = right - textLeft - 2;
    if (room >= NARROWEST_LABELLED && context.measureText(orders.name[order]).width < room) {
      labels.push([orders.name[order], textLeft]);
    }
    covered = right;
  }
  return labels;
}

function drawRow(machine, top) {
  const most = machine.shifts ? Math.max(...machine.shifts.values) : 0;
  for (const [from, to] of stretches(machine.shifts, (count) => count < most)) {
    fillSpan(from, to, top, ROW_HEIGHT, "rgb(91 100 114 / 0.1)");
  }
  context.globalAlpha = found ? 0.18 : 1;
  let labels = drawBars(machine, top + BAR_MARGIN, () => true);
  context.globalAlpha = 1;
  if (found) labels = drawBars(machine, top + BAR_MARGIN, (order) => found.has(order));
  // These lie over the bars, which shows where a job pauses.
  for (const [from, to] of stretches(machine.shifts, (count) => count === 0)) {
    fillSpan(from, to, top, ROW_HEIGHT, "rgb(217 221 227 / 0.8)");
  }
  for (const [from, to] of machine.down) fillSpan(from, to, top, ROW_HEIGHT, DOWN);
  context.fillStyle = LINE;
  context.fillRect(0, top + ROW_HEIGHT - 0.5, view.width, 0.5);
  context.fillStyle = INK;
  labels.push([shortened(machine.name, view.left - 8), 0]);
  for (const [text, left] of labels) context.fillText(text, left, top + ROW_HEIGHT / 2);
}

// A long name loses its middle, since its end may be the machine's number.
function shortened(name, width) {
  let text = name;
  for (let kept = Math.min(name.length >> 1, 20); kept > 0; kept--) {
    if (context.measureText(text).width <= width) break;
    text = `${name.slice(0, kept)}…${name.slice(-kept)}`;
  }
  return text;
}

// Each tick's time, and its two lines of text. The origin is a Monday, so weeks start on one.
function ticks() {
  const least = TICK_SPACING / scale();
  const power = 10 ** Math.floor(Math.log10(least));
  let step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
  const seconds = hasDates && DATE_STEPS.find((size) => size >= least * data.unitSeconds);
  if (seconds) step = seconds / data.unitSeconds;
  const marks = [];
  for (let k = Math.ceil(view.from / step); k * step < view.to; k++) {
    const time = k * step;
    if (hasDates) {
      const [weekday, day, month, year, clock] = dateOf(time).toUTCString().split(/,? /);
      const lower = seconds && seconds < DAY ? clock.slice(0, seconds < 60 ? 8 : 5) : year;
      marks.push([time, `${weekday} ${Number(day)} ${month}`, lower]);
    } else {
      marks.push([time, "", numberText(time + 0)]);
    }
  }
  return marks;
}

function drawMarker(time, colour) {
  if (time === null || time <= view.from || time > view.to) return;
  context.fillStyle = colour;
  context.fillRect(xOf(time) - 1, AXIS_HEIGHT - 4, 2, view.height);
}

function draw() {
  context.clearRect(0, 0, view.width, view.height);
  const marks = ticks();
  context.fillStyle = LINE;
  for (const [time] of marks) context.fillRect(Math.round(xOf(time)), 0, 1, view.height);
  machines.forEach((machine, row) => {
    const top = topOf(row);
    if (top + ROW_HEIGHT > AXIS_HEIGHT && top < view.height) drawRow(machine, top);
  });
  context.clearRect(0, 0, view.width, AXIS_HEIGHT);
  marks.forEach(([time, upper, lower], k) => {
    const x = Math.round(xOf(time));
    context.fillStyle = LINE;
    context.fillRect(x, 2, 1, AXIS_HEIGHT - 2);
    context.fillStyle = MUTED;
    if (x + 4 + context.measureText(upper || lower).width > view.width) return;
    if (upper !== marks[k - 1]?.[1]) context.fillText(upper, x + 4, 10);
    context.fillText(lower, x + 4, 26);
  });
  if (data.now > earliest) drawMarker(data.now, INK);
  if (found?.size === 1) drawMarker(orders.due[[...found][0]], RED);
}

function resize() {
  const whole = AXIS_HEIGHT + machines.length * ROW_HEIGHT;
  view.height = Math.min(whole, Math.floor(0.75 * innerHeight));
  canvas.style.height = `${view.height}px`;
  document.getElementById("spacer").style.height = `${whole - view.height}px`;
  view.width = viewport.clientWidth;
  canvas.width = view.width * devicePixelRatio;
  canvas.height = view.height * devicePixelRatio;
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = FONT;
  context.textBaseline = "middle";
  const widest = machines.reduce((a, { name }) => Math.max(a, context.measureText(name).width), 0);
  view.left = Math.ceil(Math.min(widest + 10, view.width / 4));
  draw();
}

// ---- Zooming, panning and finding

function show(from, to) {
  const whole = latest - earliest;
  const length = Math.min(Math.max(to - from, whole * 1e-6), whole);
  view.from = Math.min(Math.max(from, earliest), latest - length);
  view.to = view.from + length;
  tip.hidden = true;
  draw();
}

function zoom(factor, centre = (view.from + view.to) / 2) {
  show(centre - (centre - view.from) / factor, centre + (view.to - centre) / factor);
}

const pan = (pixels) => show(view.from + pixels / scale(), view.to + pixels / scale());

// An order's whole name finds it alone, and a part finds all that hold it.
function find(text, moves = true) {
  finder.value = text;
  const wanted = text.trim().toLowerCase();
  const matching = (test) => orders.name.flatMap((name, order) => (test(name) ? [order] : []));
  let matches = matching((name) => name === text.trim());
  if (!matches.length) matches = matching((name) => name.toLowerCase().includes(wanted));
  found = wanted ? new Set(matches) : null;
  let status = `${numberText(matches.length)} orders`;
  if (matches.length === 1) status = `${orders.name[matches[0]]}: ${orderText(matches[0])}`;
  document.getElementById("found").textContent = wanted ? status : "";
  if (!(moves && found?.size)) return draw();
  const shown = [...started.keys()].filter((k) => found.has(operations.order[k]));
  const from = shown.reduce((time, k) => Math.min(time, started[k]), Infinity);
  const to = shown.reduce((time, k) => Math.max(time, ended[k]), 0);
  viewport.scrollTop = machines.findIndex((machine) => machine.end > shown[0]) * ROW_HEIGHT;
  show(from - (to - from) / 20, to + (to - from) / 20);
}

// The operations under the pointer: several for a batch, and else the nearest within two pixels
function operationsAt({ offsetX, offsetY }) {
  const machine = machines[Math.floor((offsetY - topOf(0)) / ROW_HEIGHT)];
  if (!machine || offsetY < AXIS_HEIGHT || offsetX < view.left) return [];
  const time = timeAt(offsetX);
  const distance = (k) => Math.max(started[k] - time, time - ended[k], 0) * scale();
  const near = [];
  for (let k = machine.first; k < machine.end; k++) if (distance(k) <= 2) near.push(k);
  near.sort((a, b) => distance(a) - distance(b));
  return near.filter((k) => started[k] === started[near[0]]);
}

function showTip(event) {
  const [k, ...others] = operationsAt(event);
  tip.hidden = k === undefined;
  if (tip.hidden) return;
  const order = operations.order[k];
  const lines = [
    `${orders.name[order]}: ${operations.quantity[k]} × ${data.classes[operations.jobClass[k]]}`,
    `${momentText(started[k])} to ${momentText(ended[k], true)}`,
    orderText(order),
  ];
  if (others.length) {
    const names = new Set(others.map((other) => orders.name[operations.order[other]]));
    lines.push(`with ${others.length} more: ${[...names].slice(0, 6).join(", ")}`);
  }
  tip.textContent = lines.join("\n");
  tip.style.left = "0";
  tip.style.left = `${Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

let drag = null;
canvas.addEventListener("pointerdown", (event) => {
  drag = { x: event.clientX, moved: 0 };
});
canvas.addEventListener("pointermove", (event) => {
  if (!(drag && event.buttons)) return showTip(event);
  drag.moved += Math.abs(drag.x - event.clientX);
  pan(drag.x - event.clientX);
  drag.x = event.clientX;
});
canvas.addEventListener("click", (event) => {
  if (drag?.moved > LONGEST_CLICK) return;
  const [k] = operationsAt(event);
  find(k === undefined ? "" : orders.name[operations.order[k]], false);
  showTip(event);
});
canvas.addEventListener("pointerleave", () => (tip.hidden = true));
canvas.addEventListener("dblclick", (event) => zoom(2, timeAt(event.offsetX)));
// The wheel alone scrolls the page. A pinch on a touchpad comes as Ctrl and the wheel.
canvas.addEventListener("wheel", (event) => {
  if (event.ctrlKey || event.metaKey) {
    const notches = Math.max(Math.min(event.deltaY / 50, 1), -1);
    zoom(1.5 ** -notches, timeAt(event.offsetX));
  } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    pan(event.deltaX);
  } else {
    return;
  }
  event.preventDefault();
}, { passive: false });
canvas.addEventListener("keydown", ({ key }) => {
  if (key === "ArrowLeft" || key === "ArrowRight") pan((key === "ArrowLeft" ? -1 : 1) * view.width / 5);
  if (key === "+" || key === "-") zoom(key === "+" ? 2 : 0.5);
});
document.getElementById("zoom-in").addEventListener("click", () => zoom(2));
document.getElementById("zoom-out").addEventListener("click", () => zoom(0.5));
document.getElementById("zoom-all").addEventListener("click", () => show(earliest, latest));
finder.addEventListener("input", () => find(finder.value));
document.addEventListener("click", ({ target }) => {
  if (target.matches("a.order")) find(target.textContent);
});
viewport.addEventListener("scroll", draw);
addEventListener("scroll", () => (tip.hidden = true));
addEventListener("resize", resize);

// ---- The legend and the dispatch lists

if (data.products.length <= MOST_IN_LEGEND) {
  const entries = data.products.map((name, product) =>
    element("span", {}, element("i", { style: `background: ${colourOf(product)}` }), name));
  document.getElementById("legend").prepend(...entries);
}
const isUsed = {
  late: orders.isLate.includes(1),
  setup: operations.setup.some((time) => time > 0),
  down: machines.some(({ down }) => down.length),
  off: machines.some(({ shifts }) => shifts?.values.includes(0)),
  fewer: machines.some(({ shifts }) => new Set(shifts?.values.filter(Boolean)).size > 1),
};
for (const [kind, used] of Object.entries(isUsed)) {
  if (!used) document.querySelector(`#legend .${kind}`).parentNode.remove();
}

function dispatchRow(k) {
  const order = operations.order[k];
  const link = element("a", { href: "#chart", className: "order" }, orders.name[order]);
  const figures = [
    numberText(operations.quantity[k]),
    momentText(started[k]),
    momentText(ended[k], true),
    momentText(orders.due[order], true),
  ];
  return element(
    "tr",
    { className: orders.isLate[order] ? "late" : "" },
    element("td", {}, link),
    element("td", {}, data.classes[operations.jobClass[k]]),
    ...figures.map((text) => element("td", { className: "number" }, text)),
  );
}

// A list gets its rows when it is opened, and a long one a part at a time.
function dispatchList(machine) {
  const waiting = [];
  for (let k = machine.first; k < machine.end; k++) if (ended[k] > data.now) waiting.push(k);
  if (!waiting.length) return "";
  const headings = ["order", "step", "quantity", "starts", "ends", "due"].map((text, k) =>
    element("th", { className: k > 1 ? "number" : "" }, text));
  const body = element("tbody");
  const more = element("button", {}, "Show more");
  const addRows = () => {
    body.append(...waiting.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE).map(dispatchRow));
    more.hidden = body.rows.length === waiting.length;
  };
  const count = `${numberText(waiting.length)} operation${waiting.length > 1 ? "s" : ""}`;
  const next = `first ${orders.name[operations.order[waiting[0]]]}`;
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...headings)), body);
  const list = element(
    "details",
    { className: "panel" },
    element("summary", {}, element("b", {}, machine.name), next, element("small", {}, count)),
    element("div", { className: "scroll" }, table),
    more,
  );
  const fill = () => body.rows.length || addRows();
  more.addEventListener("click", addRows);
  list.addEventListener("toggle", fill);
  addEventListener("beforeprint", fill);
  return list;
}

document.getElementById("dispatch").append(...machines.map(dispatchList));
resize();
