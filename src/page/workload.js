// Draws each workload theorem against what it bounds.

const { report, sweeps } = data;
const count = (number) => number.toLocaleString("en-US");
const rowOf = (point, name) => point.rows.find((row) => row.name === name);

// For each bound, what its two sides are and why they differ.
const BOUNDS = {
  "Prop 4": {
    title: "A run takes no more steps than its workload",
    sides: ["flops that ran", "W(T R)"],
    room: "W(T R) is of the literal F and T, which simplify nothing. The engine leaves out:",
  },
  "Thm 8": {
    title: "F costs six times the program at most",
    sides: ["W(F P)", "6 W(anf P) + E(P)"],
    room: "A binary primitive gains two partials, two scalings and a sum, and so uses all 6. A unary one uses 3, and the room is the other 3 of each.",
  },
  "Thm 10": {
    title: "U adds no work",
    sides: ["W(U R)", "W(R)"],
    room: "U only moves bindings, so there is no room: one more operation would break this.",
  },
  "Cor 4": {
    title: "T adds no work",
    sides: ["W(T R) + W(L)", "W(R) + W(H)"],
    room: "T turns each sum into a copy and each copy into a sum. Room comes only from a map that it drops as unused.",
  },
};

function describeRoom({ left, right, holds }) {
  if (!holds) return "DOES NOT HOLD";
  return left === right ? "none" : percent((right - left) / right);
}

function drawVerdict() {
  const card = section("verdict", "", { wide: true });
  const points = [report, ...sweeps.flatMap((sweep) => sweep.points.slice(0, -1))];
  const broken = new Set(points.flatMap(({ rows }) => rows.filter((row) => !row.holds).map((row) => row.name)));
  const where = points.length > 1 ? `, at each of ${points.length} sets of sizes` : "";
  if (broken.size > 0) prose(card, `Not holding: ${[...broken].join(", ")}. That is a bug in zipgrad.`, { class: "headline broken" });
  else prose(card, report.rows.length > 0 ? `Every theorem holds${where}.` : "No theorem applies.", { class: "headline" });
  if (report.measured) {
    const [primal, tangent, overhead] = report.measured.map(count);
    prose(card, `One run took ${primal} primal and ${tangent} tangent flops. Its ${overhead} of overhead, for recomputing, merging and adding to an initial zero, are no steps of the term.`);
  } else {
    prose(card, "Nothing was run, since an argument has no value. Give it with `--data`, or fill the reals with `--random SEED`.");
  }
  if (sweeps.length === 0) prose(card, "There is no sweep, since no size can change. Give sizes with `--set`, and arrays with `--random SEED`.", { class: "note" });
  data.warnings.forEach((warning) => html(card, "pre", { class: "warning" }, `warning: ${warning}`));
}

function drawSweep(holder, name, { size, points }) {
  const rows = points.map((point) => [point.sizes[size], rowOf(point, name)]).filter(([, row]) => row);
  const sides = ["left", "right"].map((side) => [side, rows.map(([value, row]) => [value, Math.max(1, row[side])])]);
  const powers = sides.flatMap(([, curve]) => curve.map(([, height]) => Math.log10(height)));
  const low = Math.floor(Math.min(...powers));
  const decades = Array.from({ length: Math.floor(largest(powers)) - low + 2 }, (_, k) => 10 ** (low + k));
  const short = (number) => scaled(number, ["", "k", "M", "G", "T", "P", "E"]);
  const [across, up] = [logAxis(rows.map(([value]) => value), short), logAxis(decades, short)];
  chart(holder, { title: `${name} by ${size}`, height: 180, across, up }, ({ root, x, y, curve }) => {
    sides.forEach(([side, heights]) => curve(side, heights));
    for (const [value, row] of rows) {
      const dot = svg(root, "circle", { class: `solid ${row.holds ? "left" : "critical"}`, cx: x(value), cy: y(Math.max(1, row.left)), r: 4 });
      svg(dot, "title", {}, `${size} = ${value}: ${count(row.left)} against ${count(row.right)}`);
    }
  });
}

// Gives the function that draws its sweep over one size.
function drawBound([name, { title, sides, room }]) {
  const row = rowOf(report, name);
  const card = section("", `${name}: ${title}`, { note: `${count(row.left)} against ${count(row.right)}. Room: ${describeRoom(row)}.` });
  card.classList.add("bound");
  if (sweeps.length > 0) keys(card, [[sides[0], "left", "curve"], [sides[1], "right", "curve"]]);
  const holder = html(card, "div");
  const parts = name === "Prop 4" ? report.room : [];
  prose(card, parts.length > 0 ? room : room.replace(" The engine leaves out:", ""));
  const list = html(card, "ul", { class: "ranked" });
  for (const [cause, amount] of parts) {
    const item = html(html(list, "li"), "div", { class: "spread" });
    prose(item, cause);
    html(item, "span", {}, count(amount));
    meter(item, Math.max(0, amount) / Math.max(1, row.right), "right");
  }
  return (sweep) => {
    holder.replaceChildren();
    drawSweep(holder, name, sweep);
  };
}

function drawBounds() {
  const redrawers = Object.entries(BOUNDS).filter(([name]) => rowOf(report, name)).map(drawBound);
  if (sweeps.length === 0) return;
  const label = html(html(document.getElementById("verdict"), "p"), "label", {}, "The charts hold the other sizes fixed, and go over ");
  const choice = html(label, "select");
  sweeps.forEach(({ size }) => html(choice, "option", {}, size));
  const redraw = () => redrawers.forEach((draw) => draw(sweeps[choice.selectedIndex]));
  choice.addEventListener("change", redraw);
  redraw();
}

function drawTables() {
  const note = "R is F P, the program with its derivative, whose map goes from L to H. W counts a term's numeric operations, and m also those under a `!` or in copies. E(P) is the reals that nothing uses.";
  const cells = (row) => [`${row.name}: ${row.claim}`, count(row.left), count(row.right), describeRoom(row)];
  table(section("rows", "Every row", { note }), [[""], ["left"], ["right"], ["room"]], report.rows.map(cells), { class: "small" });
  const stages = report.stages.map(([name, w, m]) => [name, count(w), m === null ? "–" : count(m)]);
  report.byRules.forEach(([, w], stage) => stages[stage].push(count(w)));
  const headings = [[""], ["W"], ["m"], ...(report.byRules.length ? [["W by rules"]] : [])];
  table(section("stages", "The workload of each stage"), headings, stages);
}

const sizes = Object.entries(report.sizes).map(([name, value]) => `${name} = ${value}`).join(", ");
entitle(data.file, "workload", [`The workload theorems${sizes ? ` with ${sizes}` : ""}.`]);
drawVerdict();
drawBounds();
drawTables();
