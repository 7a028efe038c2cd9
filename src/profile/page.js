// Draws a profile. The user's text enters the document through text nodes alone.
"use strict";

const profile = JSON.parse(document.getElementById("data").textContent);
const { modes } = profile;
const longestRun = Math.max(1, ...modes.map((mode) => mode.nanos));
const byId = (id) => document.getElementById(id);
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

function scaled(amount, units) {
  const power = Math.max(0, Math.min(units.length - 1, Math.floor(Math.log10(amount) / 3 + 1e-9)));
  return amount === 0 ? "0" : `${Number((amount / 1000 ** power).toPrecision(3))} ${units[power]}`;
}
const time = (nanos) => scaled(nanos, ["ns", "µs", "ms", "s"]);
const bytes = (count) => scaled(count, ["B", "kB", "MB", "GB", "TB"]);
const flops = (count) => scaled(count, ["flop", "kflop", "Mflop", "Gflop", "Tflop"]);

// An axis places values between 0 and 1, and has ticks to label.
function linearAxis(top, label) {
  const decade = 10 ** Math.floor(Math.log10(top / 5));
  const step = Math.max(1, [1, 2, 5, 10].map((digit) => digit * decade).find((size) => top / size <= 6));
  const ticks = Array.from({ length: Math.floor(top / step) + 1 }, (_, k) => k * step);
  return { place: (value) => value / top, ticks, label };
}

function logAxis(ticks, label) {
  const [low, high] = [ticks[0], ticks.at(-1)];
  return { place: (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low), ticks, label };
}

// Draws the grid, and gives the drawing with the functions from values to its coordinates.
function chart(parent, title, width, height, xAxis, yAxis) {
  const [left, right, top, bottom] = [62, width - 24, 8, height - 20];
  const root = svg(parent, "svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const x = (value) => left + xAxis.place(value) * (right - left);
  const y = (value) => bottom - yAxis.place(value) * (bottom - top);
  for (const tick of xAxis.ticks) {
    svg(root, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
    svg(root, "text", { x: x(tick), y: height - 5, "text-anchor": "middle" }, xAxis.label(tick));
  }
  for (const tick of yAxis.ticks) {
    svg(root, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    svg(root, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, yAxis.label(tick));
  }
  const curve = (name, points) =>
    svg(root, "polyline", { class: `curve ${name}`, points: points.map(([a, b]) => `${x(a)},${y(b)}`).join(" ") });
  return { root, x, y, curve };
}

function describe(node, number) {
  const rate = (node.flops / Math.max(1, node.busy)).toFixed(2);
  return `node ${number}, ${node.kind}\n${profile.file}:${node.line}\n${flops(node.flops)} in ${time(node.busy)}, ${rate} GFLOP/s`;
}

function primalShare(node) {
  return node.kind === "primal" ? 1 : node.primal / Math.max(1, node.flops);
}

function drawFigures() {
  const head = html(byId("figures"), "tr");
  html(head, "th");
  modes.forEach(({ name }) => html(head, "th", { class: name }, name));
  for (const [label, figures] of profile.rows) {
    const row = html(byId("figures"), "tr");
    [label, ...figures].forEach((text) => html(row, "td", {}, text));
  }
}

// A zipped task has both colours, one above the other in the proportion of its flops.
function drawTimeline(mode) {
  html(byId("timelines"), "h3", {}, mode.name);
  const workers = mode.timelines.length;
  const pitch = Math.max(3, Math.min(36, 256 / workers));
  const ticks = [...mode.timelines.keys()].filter((worker) => worker % Math.ceil(14 / pitch) === 0);
  const rows = { place: (worker) => 1 - (worker + 0.5) / workers, ticks, label: (worker) => `worker ${worker}` };
  const columns = linearAxis(longestRun, time);
  const { root, x, y } = chart(byId("timelines"), `${mode.name} timeline`, 760, 28 + pitch * workers, columns, rows);
  mode.timelines.forEach((slices, worker) => {
    for (const [start, end, busy, number] of slices) {
      const group = svg(root, "g", { class: "slice", opacity: 0.25 + (0.75 * busy) / Math.max(1, end - start) });
      const [top, height] = [y(worker) - 0.4 * pitch, 0.8 * pitch];
      const split = height * primalShare(mode.nodes[number]);
      const across = { x: x(start), width: Math.max(0.5, x(end) - x(start)), "shape-rendering": "crispEdges" };
      svg(group, "title", {}, describe(mode.nodes[number], number));
      svg(group, "rect", { class: "solid primal", y: top, height: split, ...across });
      svg(group, "rect", { class: "solid tangent", y: top + split, height: height - split, ...across });
    }
  });
}

function drawTape() {
  const peak = Math.max(1, ...modes.map((mode) => mode.figures.peak_tape_bytes));
  const axes = [linearAxis(longestRun, time), linearAxis(1.05 * peak, bytes)];
  const { curve } = chart(byId("tape"), "tape over time", 560, 220, ...axes);
  modes.forEach((mode) => curve(mode.name, mode.tape));
}

function drawScaling() {
  const points = (seconds) => Object.entries(seconds).map(([cores, value]) => [Number(cores), Math.max(1, value * 1e9)]);
  const all = modes.flatMap(({ figures }) => [...points(figures.simulated), ...points(figures.measured)]);
  const powers = all.map(([, nanos]) => Math.log10(nanos));
  const low = Math.floor(Math.min(...powers));
  const decades = Array.from({ length: Math.floor(largest(powers)) - low + 2 }, (_, k) => 10 ** (low + k));
  const cores = points(modes[0].figures.simulated).map(([count]) => count);
  const axes = [logAxis(cores, (count) => (count === 1 ? "1 core" : count)), logAxis(decades, time)];
  const { root, x, y, curve } = chart(byId("scaling"), "simulated time by number of cores", 560, 220, ...axes);
  for (const { name, figures } of modes) {
    curve(name, points(figures.simulated));
    for (const [threads, nanos] of points(figures.measured)) {
      const dot = svg(root, "circle", { class: `solid ${name}`, cx: x(threads), cy: y(nanos), r: 4 });
      svg(dot, "title", {}, `${name}, real: ${time(nanos)}`);
    }
  }
}

// The edges that no longer path implies, ordered by their targets. Nodes are numbered in topological order.
function directEdges(nodes, edges) {
  const ancestors = nodes.map(() => 0n);
  return edges.toSorted((a, b) => a[1] - b[1] || b[0] - a[0]).filter(([from, to]) => {
    const isImplied = (ancestors[to] >> BigInt(from)) & 1n;
    ancestors[to] |= ancestors[from] | (1n << BigInt(from));
    return !isImplied;
  });
}

// Each node stands one column to the right of its last predecessor.
function drawGraph({ name, nodes, edges: allEdges }) {
  const edges = directEdges(nodes, allEdges);
  const [width, height, columnPitch, rowPitch] = [104, 42, 136, 54];
  const columns = nodes.map(() => 0);
  edges.forEach(([from, to]) => (columns[to] = Math.max(columns[to], columns[from] + 1)));
  const filled = [];
  const corners = columns.map((column) => {
    filled[column] = (filled[column] ?? 0) + 1;
    return [1 + column * columnPitch, 6 + (filled[column] - 1) * rowPitch];
  });
  html(byId("graphs"), "h3", {}, name);
  const size = { width: (filled.length - 1) * columnPitch + width + 2, height: 12 + largest(filled) * rowPitch };
  const root = svg(html(byId("graphs"), "div", { class: "scroll" }), "svg", { role: "img", "aria-label": `${name} graph`, ...size });
  for (const [from, to] of edges) {
    const [x1, y1, x2, y2] = [corners[from][0] + width, corners[from][1] + height / 2, corners[to][0], corners[to][1] + height / 2];
    // An edge that skips a column bends to pass between the rows.
    const sag = columns[to] - columns[from] > 1 && y1 === y2 ? 0.68 * rowPitch : 0;
    const d = `M${x1},${y1} C${x1 + 24},${y1 + sag} ${x2 - 24},${y2 + sag} ${x2},${y2}`;
    svg(root, "path", { class: "edge", d });
  }
  nodes.forEach((node, number) => {
    const group = svg(root, "g", { class: "node", transform: `translate(${corners[number]})` });
    const split = width * primalShare(node);
    svg(group, "title", {}, describe(node, number));
    svg(group, "rect", { width, height });
    svg(group, "rect", { class: "solid primal", width: split, height: 5 });
    svg(group, "rect", { class: "solid tangent", x: split, width: width - split, height: 5 });
    svg(group, "text", { x: 6, y: 20 }, `${number}: line ${node.line}`);
    svg(group, "text", { x: 6, y: 35 }, flops(node.flops));
  });
}

function drawSource() {
  const head = html(byId("source"), "tr");
  modes.forEach(({ name }) => html(head, "th", { class: name }, name));
  const totals = modes.map(({ nodes }) =>
    nodes.reduce((sums, node) => sums.set(node.line, (sums.get(node.line) ?? 0) + node.flops), new Map()));
  for (const [number, text] of profile.lines) {
    const counts = totals.map((sums) => sums.get(number) ?? 0);
    const heat = largest(counts.map((count, k) => count / Math.max(1, modes[k].figures.work)));
    const row = html(byId("source"), "tr", { style: `--heat: ${heat}` });
    [...counts.map((count) => (count ? flops(count) : "")), number, text].forEach((cell) => html(row, "td", {}, cell));
  }
}

document.title = `${profile.file}: zipgrad profile`;
byId("file").textContent = profile.file;
byId("heading").textContent = profile.heading;
drawFigures();
modes.forEach(drawTimeline);
drawTape();
drawScaling();
modes.forEach(drawGraph);
drawSource();
