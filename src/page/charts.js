// What every page draws with. The user's text enters the document through text nodes alone.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const largest = (numbers) => numbers.reduce((a, b) => Math.max(a, b), 0);

function builder(namespace) {
  return (parent, tag, attributes = {}, text = "") => {
    const element = parent.appendChild(document.createElementNS(namespace, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
    return element;
  };
}
const html = builder("http://www.w3.org/1999/xhtml");
const svg = builder("http://www.w3.org/2000/svg");

// A paragraph, with what stands between backticks as code.
function prose(parent, text, attributes = {}) {
  const paragraph = html(parent, "p", attributes);
  text.split("`").forEach((part, k) => html(paragraph, k % 2 ? "code" : "span", {}, part));
  return paragraph;
}

function entitle(file, kind, remarks) {
  document.title = `${file}: zipgrad ${kind}`;
  const header = document.querySelector("header");
  html(header, "h1", {}, file);
  remarks.forEach((remark) => prose(header, remark));
}

function section(id, title, { note, wide } = {}) {
  const element = html(document.querySelector("main"), "section", { id, class: wide ? "wide" : "" });
  if (title) html(element, "h2", {}, title);
  if (note) prose(element, note, { class: "note" });
  return element;
}

// A heading is its text and its class.
function table(parent, headings, rows, attributes = {}) {
  const element = html(parent, "table", attributes);
  const head = html(element, "tr");
  headings.forEach(([text, name = ""]) => html(head, "th", { class: name, scope: "col" }, text));
  return rows.map((cells) => {
    const row = html(element, "tr");
    cells.forEach((text) => html(row, "td", {}, text));
    return row;
  });
}

// Each key is a label, a class, and the shape that it has in the chart.
function keys(parent, entries) {
  const shapes = {
    curve: ["line", { x1: 0, x2: 30, y1: 6, y2: 6 }],
    solid: ["rect", { x: 0, y: 1, width: 12, height: 10, rx: 2 }],
    hollow: ["circle", { cx: 6, cy: 6, r: 4.5 }],
  };
  const row = html(parent, "div", { class: "keys" });
  for (const [label, name, shape] of entries) {
    const key = html(row, "span");
    const sample = svg(key, "svg", { width: shape === "curve" ? 30 : 12, height: 12, "aria-hidden": true });
    svg(sample, shapes[shape][0], { class: `${shape} ${name}`, ...shapes[shape][1] });
    key.append(label);
  }
}

function meter(parent, part, name) {
  html(parent, "span", { class: `meter ${name}`, style: `--part: ${100 * part}%` });
}

function scaled(amount, units) {
  const power = Math.max(0, Math.min(units.length - 1, Math.floor(Math.log10(amount) / 3 + 1e-9)));
  return amount === 0 ? "0" : `${Number((amount / 1000 ** power).toPrecision(3))} ${units[power]}`.trim();
}
const percent = (part) => (part > 0 && part < 0.005 ? "<1%" : `${Math.round(100 * part)}%`);

// An axis places values between 0 and 1, and gives at most so many ticks to label, `spacing` pixels apart.
function linearAxis(top, label) {
  const ticks = (most) => {
    const decade = 10 ** Math.floor(Math.log10(top / most));
    const step = Math.max(1, [1, 2, 5, 10].map((digit) => digit * decade).find((size) => top / size <= most));
    return Array.from({ length: Math.floor(top / step) + 1 }, (_, k) => k * step);
  };
  return { place: (value) => value / top, ticks, label, spacing: 62 };
}

function logAxis(marks, label) {
  const [low, high] = [marks[0], marks.at(-1)];
  const place = (value) => (low === high ? 0.5 : Math.log(Math.max(value, low) / low) / Math.log(high / low));
  return { place, ticks: (most) => marks.filter((_, k) => k % Math.ceil(marks.length / (most + 1)) === 0), label, spacing: 48 };
}

// Calls `draw` with the grid in place and the functions from values to coordinates, and again at each new width.
function chart(parent, { title, height, across, up }, draw) {
  const holder = html(parent, "div", { class: "chart" });
  let width = 0;
  const redraw = () => {
    if (holder.clientWidth === width) return;
    width = holder.clientWidth;
    holder.replaceChildren();
    const [left, right, top, bottom] = [64, Math.max(100, width - 26), 10, height - 22];
    // An inline size would keep the holder from shrinking.
    const root = svg(holder, "svg", { width: "100%", height, role: "group", "aria-label": title });
    const x = (value) => left + across.place(value) * (right - left);
    const y = (value) => bottom - up.place(value) * (bottom - top);
    for (const tick of across.ticks(Math.max(2, Math.floor((right - left) / across.spacing)))) {
      svg(root, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
      svg(root, "text", { x: x(tick), y: height - 4, "text-anchor": "middle" }, across.label(tick));
    }
    for (const tick of up.ticks(Math.max(2, Math.floor((bottom - top) / 30)))) {
      svg(root, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
      svg(root, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, up.label(tick));
    }
    const curve = (name, points) =>
      svg(root, "polyline", { class: `curve ${name}`, points: points.map(([a, b]) => `${x(a)},${y(b)}`).join(" ") });
    draw({ root, x, y, curve });
  };
  redraw();
  new ResizeObserver(() => requestAnimationFrame(redraw)).observe(holder);
}
