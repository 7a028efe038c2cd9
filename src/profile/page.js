// Draws a profile. Times are in nanoseconds, and a line is a position in `data.lines`.

const { modes } = data;
const [zipped] = modes;
const modeHeadings = [[""], ...modes.map(({ name }) => [name, name])];
const modeKeys = modes.map(({ name }) => [name, name, "curve"]);
const longestRun = Math.max(1, ...modes.map((mode) => mode.nanos));
const LETTER_WIDTH = 7.2;

const time = (nanos) => scaled(nanos, ["ns", "µs", "ms", "s"]);
const bytes = (count) => scaled(count, ["B", "kB", "MB", "GB", "TB"]);
const flops = (count) => scaled(count, ["flop", "kflop", "Mflop", "Gflop", "Tflop"]);
const factor = (ratio) => `${ratio.toFixed(ratio < 9.95 ? 1 : 0)}×`;

// Such as `layer, line 24`. The file is named when it is not the program's own.
function nameOf(line) {
  const { file, number, within } = data.lines[line];
  const place = file === data.file ? `line ${number}` : `${file.split(/[\\/]/).at(-1)}:${number}`;
  return within ? `${within}, ${place}` : place;
}

// In a notebook's frame the address is the notebook's, so the browser cannot be left to follow the link.
function linkTo(line, make, parent, attributes = {}, text = "") {
  const link = make(parent, "a", { href: `#line-${line}`, ...attributes }, text);
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const row = document.getElementById(`line-${line}`);
    row.scrollIntoView({ block: "center" });
    row.focus({ preventScroll: true });
  });
  return link;
}

function drawVerdict() {
  const card = section("verdict", "", { wide: true });
  const { headline, why, outlook, limit } = data.verdict;
  prose(card, headline, { class: "headline" });
  prose(card, why);
  const last = prose(card, `${outlook} `);
  if (limit !== null) linkTo(limit, html, last, {}, "Go to that line.");
  data.warnings.forEach((warning) => html(card, "pre", { class: "warning" }, `warning: ${warning}`));
  data.refusals.forEach((refusal) => html(card, "pre", { class: "warning" }, `unproved: ${refusal}`));
}

function drawLines() {
  const ranked = zipped.costs.filter((cost) => cost.part >= data.negligible).slice(0, 8);
  const apportioned = " A time with ~ is apportioned: a kernel is timed whole, and its lines share that by their operations.";
  const note = `Zipped, on all threads together.${ranked.some((cost) => cost.apportioned) ? apportioned : ""}`;
  const list = html(section("lines", "Slowest lines", { note }), "ol", { class: "ranked" });
  for (const cost of ranked) {
    const link = linkTo(cost.line, html, html(list, "li"));
    html(link, "span", {}, nameOf(cost.line));
    html(link, "span", {}, `${percent(cost.part)} · ${cost.apportioned ? "~" : ""}${time(cost.nanos)} · ${flops(cost.flops)}`);
    meter(link, cost.part, "zipped");
    html(link, "code", {}, data.lines[cost.line].text.trim());
  }
}

function drawLoops() {
  const card = section("loops", "What the plan did with each loop", { note: "Zipped. A loop's time includes the loops inside it." });
  const draw = (parent, loops) => {
    const list = html(parent, "ol", { class: "ranked" });
    for (const { line, code, part, plan, advice } of loops) {
      const item = html(list, "li");
      const link = linkTo(line, html, item);
      html(link, "code", {}, code);
      html(link, "span", {}, `${nameOf(line)} · ${percent(part)}`);
      html(html(item, "p"), "strong", {}, plan);
      if (advice) prose(item, advice, { class: "note" });
    }
  };
  if (data.loops.length === 0) return prose(card, "No loop is left after optimising.");
  const shown = Math.min(4, Math.max(1, data.loops.filter(({ part }) => part >= data.negligible).length));
  draw(card, data.loops.slice(0, shown));
  if (data.loops.length > shown) {
    const more = html(card, "details");
    html(more, "summary", {}, `${data.loops.length - shown} more`);
    draw(more, data.loops.slice(shown));
  }
}

function drawForecast() {
  const cap = data.bandwidth ? ` Memory moves ${data.bandwidth}.` : " All the data fits in the cache.";
  const card = section("forecast", "Speed-up over one core", { note: `Simulated, from each task's least time over several runs.${cap}` });
  const isCapped = (mode) => mode.uncapped.some(([, gain], k) => gain > 1.05 * mode.speedUps[k][1]);
  const capKey = modes.some(isCapped) ? [["if memory were no limit", "guide", "curve"]] : [];
  keys(card, [...modeKeys, ...capKey, ["a real run", "", "hollow"]]);
  const gains = modes.flatMap((mode) => [...mode.uncapped, ...mode.real].map(([, gain]) => gain));
  const lowest = Math.max(-3, Math.floor(Math.log2(Math.min(...gains) + 0.05)));
  const marks = Array.from({ length: Math.ceil(Math.log2(1.3 * largest(gains))) - lowest + 1 }, (_, k) => 2 ** (lowest + k));
  const across = logAxis(zipped.speedUps.map(([cores]) => cores), (cores) => (cores === 1 ? "1 core" : cores));
  const up = logAxis(marks, (gain) => `${gain}×`);
  chart(card, { title: "speed-up by number of cores", height: 200, across, up }, ({ root, x, y, curve }) => {
    modes.filter(isCapped).forEach((mode) => curve(`${mode.name} uncapped`, mode.uncapped));
    modes.forEach((mode) => curve(mode.name, mode.speedUps));
    modes.forEach(({ name, real }, k) => {
      for (const [threads, gain] of real) {
        const dot = svg(root, "circle", { class: `hollow ${name}`, cx: x(threads), cy: y(gain), r: 4 + 3 * k });
        svg(dot, "title", {}, `${name}, really ${factor(gain)} on ${threads} threads`);
      }
    });
    for (const [cores, gain] of zipped.speedUps.filter(([cores]) => cores === 8 || cores === 64)) {
      svg(root, "text", { class: "value zipped", x: x(cores), y: Math.max(12, y(gain) - 8), "text-anchor": "middle" }, factor(gain));
    }
  });
  table(card, modeHeadings, data.forecast, { class: "small" });
}

function drawFigures() {
  const card = section("figures", "Figures");
  table(card, modeHeadings, data.rows);
  html(card, "h3", {}, "The observed run");
  prose(card, "One run of each mode, the fastest that recorded its tasks. The charts below show it.", { class: "note" });
  table(card, modeHeadings, data.observed);
}

function describe(node, number) {
  const path = node.critical ? ", on the critical path" : "";
  return `${nameOf(node.line)}: ${flops(node.flops)} in ${time(node.busy)} (node ${number}, ${node.kind}${path})`;
}

// A zipped node has both colours, one above the other in the proportion of its flops.
function drawBar({ root, x }, [start, end, busy, number], node, top, height) {
  const bar = linkTo(node.line, svg, root, { class: "bar", "aria-label": describe(node, number) });
  const across = { x: x(start), width: Math.max(1, x(end) - x(start) - 1) };
  const [split, opacity] = [height * node.primal, 0.35 + (0.65 * busy) / Math.max(1, end - start)];
  svg(bar, "title", {}, describe(node, number));
  svg(bar, "rect", { class: "solid primal", y: top, height: split, opacity, ...across });
  svg(bar, "rect", { class: "solid tangent", y: top + split, height: height - split, opacity, ...across });
  if (node.critical) svg(bar, "rect", { class: "solid critical", y: top + height, height: Math.min(3, height / 5), ...across });
  const { number: line } = data.lines[node.line];
  const label = [nameOf(node.line), `line ${line}`, `${line}`].find((text) => LETTER_WIDTH * text.length + 8 < across.width);
  if (label && height >= 14) svg(bar, "text", { x: across.x + 4, y: top + height / 2 + 4 }, label);
}

function drawTimelines() {
  const note = "A bar is named after its slowest line, and is paler the more of it was idle.";
  const card = section("timelines", "Timelines of the observed run", { wide: true, note });
  keys(card, [["primal", "primal", "solid"], ["tangent", "tangent", "solid"], ["on the critical path", "critical", "curve"]]);
  for (const { name, timelines, nodes } of modes) {
    html(card, "h3", {}, name);
    const workers = timelines.length;
    const pitch = Math.max(4, Math.min(32, 320 / workers));
    const ticks = () => [...timelines.keys()].filter((worker) => worker % Math.ceil(16 / pitch) === 0);
    const up = { place: (worker) => 1 - (worker + 0.5) / workers, ticks, label: (worker) => `thread ${worker}` };
    chart(card, { title: `${name} timeline`, height: 32 + pitch * workers, across: linearAxis(longestRun, time), up }, (drawing) =>
      timelines.forEach((bars, worker) =>
        bars.forEach((bar) => drawBar(drawing, bar, nodes[bar[3]], drawing.y(worker) - 0.42 * pitch, 0.75 * pitch))));
  }
}

function drawTape() {
  const card = section("tape", "Tape over the observed run");
  const peak = largest(modes.flatMap((mode) => mode.tape.map(([, held]) => held)));
  if (peak === 0) return prose(card, "Neither mode keeps a tape.");
  const caches = data.caches.filter(([, size]) => size < 1.05 * peak && size > 0.08 * peak);
  keys(card, [...modeKeys, ...caches.map(([label, size]) => [`${label} (${bytes(size)})`, "guide", "curve"])]);
  const [across, up] = [linearAxis(longestRun, time), linearAxis(1.05 * peak, bytes)];
  chart(card, { title: "tape over time", height: 220, across, up }, ({ curve }) => {
    caches.forEach(([, size]) => curve("guide", [[0, size], [longestRun, size]]));
    modes.forEach((mode) => curve(mode.name, mode.tape));
  });
}

function drawGlossary() {
  const card = section("glossary", "The words");
  for (const [word, meaning] of data.glossary) {
    const sentence = html(card, "p", { class: "note" });
    html(sentence, "strong", {}, word);
    sentence.append(` ${meaning}`);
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

// A row for each node. Edges are arcs in the margin, where no row is in their way.
function drawGraph(parent, { name, nodes, edges, path }) {
  const [margin, pitch] = [56, 40];
  html(parent, "h3", {}, name);
  const graph = html(parent, "div", { class: "graph" });
  const root = svg(graph, "svg", { width: margin, height: pitch * nodes.length, role: "img", "aria-label": `${name} edges` });
  const [x, y] = [margin - 6, (node) => pitch * node + 11];
  const drawEdge = ([from, to], name) => {
    const bend = x - 66 * (1 - 0.8 ** (to - from));
    svg(root, "path", { class: `edge ${name}`, d: `M${x},${y(from)} C${bend},${y(from)} ${bend},${y(to)} ${x},${y(to)}` });
  };
  directEdges(nodes, edges).forEach((edge) => drawEdge(edge, ""));
  path.slice(1).forEach((to, k) => drawEdge([path[k], to], "critical"));
  const rows = html(graph, "div");
  nodes.forEach((node, number) => {
    const mark = node.critical ? "critical" : "";
    svg(root, "circle", { class: `solid ${mark}`, cx: x, cy: y(number), r: 4 });
    const row = linkTo(node.line, html, rows, { class: `node ${mark}`, title: describe(node, number) });
    html(row, "span", {}, nameOf(node.line));
    html(row, "span", { class: "note" }, `${node.kind} · ${flops(node.flops)} · ${time(node.busy)}`);
  });
}

function drawGraphs() {
  const note = "A node is a heavy loop, or a group of light operations. It waits for those above that an arc joins it to.";
  const card = section("graphs", "Graphs of nodes", { wide: true, note });
  keys(card, [["the critical path", "critical", "curve"]]);
  const pair = html(card, "div", { class: "pair" });
  modes.forEach((mode) => drawGraph(html(pair, "div"), mode));
}

function drawSource() {
  const card = section("source", "Source", { wide: true, note: "The share of the zipped time, and the flops of each mode." });
  const costs = modes.map((mode) => new Map(mode.costs.map((cost) => [cost.line, cost])));
  const files = new Map(data.lines.map(({ file }) => [file, []]));
  data.lines.forEach(({ file }, line) => files.get(file).push(line));
  for (const [file, lines] of files) {
    if (files.size > 1 || file !== data.file) html(card, "h3", {}, file);
    const cells = (line) => {
      const [own, other] = costs.map((byLine) => byLine.get(line));
      const work = [own, other].map((cost) => (cost?.flops ? flops(cost.flops) : ""));
      return [data.lines[line].number, own ? percent(own.part) : "", ...work, data.lines[line].text];
    };
    table(card, [[""], ["time"], ...modeHeadings.slice(1), [""]], lines.map(cells), { class: "source" }).forEach((row, k) => {
      Object.assign(row, { id: `line-${lines[k]}`, tabIndex: -1 });
      row.style.setProperty("--heat", costs[0].get(lines[k])?.part ?? 0);
    });
  }
}

entitle(data.file, "profile", [data.heading, data.machine]);
drawVerdict();
const parts = [drawLines, drawLoops, drawForecast, drawFigures, drawTimelines, drawTape, drawGlossary, drawGraphs];
(zipped.nodes.length > 0 ? parts : [drawGlossary]).forEach((draw) => draw());
drawSource();
