//! Random programs whose loops and indices take the shapes that the planner has to tell apart: few outer trips over
//! long inner ones, channels first and last, packed rows, ragged and empty ranges, aliases, closures and updates.
//!
//! Every index is in range, every number moderate, and a branch looks only at inputs, so rounding decides nothing.

use crate::generator::Argument;
use fastrand::Rng;

/// An axis: few channels, many rows, some columns.
#[derive(Clone, Copy, PartialEq)]
enum Axis {
    C,
    N,
    D,
}

use Axis::{C, D, N};

const INPUTS: [(&str, &[Axis]); 7] =
    [("u", &[N]), ("v", &[D]), ("w", &[C, D]), ("q", &[D, D]), ("t", &[C, N, D]), ("f", &[N, D, C]), ("x", &[N, D])];

const PARAMETERS: &str = "s: real, p: real[c, 3 * n + 1], u: real[n], v: real[d], w: real[c, d], q: real[d, d], \
    t: real[c, n, d], f: real[n, d, c], data x: real[n, d], data at: int[n], data count: int[n]";

const HELPERS: &str = "
fn kink(a: real) -> real { sqrt(a * a) }
fn same(a: real) -> real { a }
fn put(a: real[k], i: int, b: real) -> real[k] { var c = a; c[i] = b; c }
";

impl Axis {
    fn name(self) -> &'static str {
        ["c", "n", "d"][self as usize]
    }
}

/// The text and the arguments for a seed. `sizes` are `c`, `n` and `d`.
pub fn case(seed: u64, sizes: [usize; 3]) -> (String, Vec<Argument>) {
    let (mut rng, [c, n, d]) = (Rng::with_seed(seed), sizes);
    let mut arguments =
        vec![Argument::random(&mut rng, "s", &[], None), Argument::random(&mut rng, "p", &[c, 3 * n + 1], None)];
    for (name, axes) in INPUTS {
        let dims: Vec<usize> = axes.iter().map(|&axis| sizes[axis as usize]).collect();
        arguments.push(Argument::random(&mut rng, name, &dims, None));
    }
    arguments
        .extend([("at", n), ("count", 4)].map(|(name, below)| Argument::random(&mut rng, name, &[n], Some(below))));
    let arrays = INPUTS.iter().map(|&(name, axes)| Array::fixed(name.into(), axes.to_vec())).collect();
    let room = (c * n * d * if n > 100 { 2 } else { d }).max(600);
    let mut writer = Writer { rng, sizes, room, arrays, indices: Vec::new(), scalars: vec!["s".into()], names: 0 };
    let body = match writer.rng.u8(..8) {
        6 | 7 => writer.rarity(),
        0 => format!("sin({})", writer.compound(4)),
        1 => format!("{} * {}", writer.compound(3), writer.compound(3)),
        _ => writer.compound(4),
    };
    (format!("fn main({PARAMETERS}) -> real {{\n{body}\n}}\n{HELPERS}"), arguments)
}

#[derive(Clone)]
struct Array {
    name: String,
    axes: Vec<Axis>,
    /// The index that an axis must have, so that a `for` owns that part of the array.
    owners: Vec<Option<String>>,
    /// A `for` only adds to it.
    is_only_added_to: bool,
}

impl Array {
    fn fixed(name: String, axes: Vec<Axis>) -> Self {
        Self { name, owners: vec![None; axes.len()], axes, is_only_added_to: false }
    }
}

struct Writer {
    rng: Rng,
    sizes: [usize; 3],
    /// How many more trips the loops at hand may multiply to.
    room: usize,
    arrays: Vec<Array>,
    indices: Vec<(String, Axis)>,
    scalars: Vec<String>,
    names: usize,
}

impl Writer {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn fresh(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    /// Forgets afterwards what `write` brings into scope.
    fn scoped<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.room, self.arrays.clone(), self.indices.clone(), self.scalars.clone());
        let written = write(self);
        (self.room, self.arrays, self.indices, self.scalars) = outer;
        written
    }

    /// An axis that there is room to loop over, and for choice one that has no loop yet.
    fn axis(&mut self) -> Option<Axis> {
        let weight = |axis: Axis| if self.indices.iter().any(|index| index.1 == axis) { 1 } else { 3 };
        let fitting = [C, N, D].into_iter().filter(|&axis| self.sizes[axis as usize] <= self.room);
        let choices: Vec<Axis> = fitting.flat_map(|axis| vec![axis; weight(axis)]).collect();
        (!choices.is_empty()).then(|| self.pick(&choices))
    }

    /// Opens a loop, and gives its variable and its clause.
    fn open(&mut self, axis: Axis, is_whole: bool) -> (String, String) {
        #[rustfmt::skip]
        const RANGES: &[&str] = &[
            "1..#", "0..# - 1", "0..min($ + 1, #)", "0..min($, #)", "$ + 2..#", "$..#", "max(0, $ - 1)..min(#, $ + 3)",
            "0..min(count[$ % n], #)", "min(count[$ % n], #)..#", "#..#", "0..# - $", "0..# // 2",
        ];
        let range = if is_whole || self.rng.u8(..3) > 0 { "0..#" } else { self.pick(RANGES) };
        let other = if self.indices.is_empty() { "1".into() } else { self.pick(&self.indices.clone()).0 };
        let name = self.fresh("i");
        self.indices.push((name.clone(), axis));
        self.room = (self.room / self.sizes[axis as usize]).max(1);
        (name.clone(), format!("{name} in {}", range.replace('#', axis.name()).replace('$', &other)))
    }

    fn index(&mut self, axis: Axis) -> String {
        let own: Vec<String> = self.indices.iter().filter(|it| it.1 == axis).map(|it| it.0.clone()).collect();
        let shifted = [
            "# - 1 - $",
            "($ + 1) % #",
            "min($ + 1, # - 1)",
            "max($ - 2, 0)",
            "$ // 2",
            "at[$ % n] % #",
            "if $ < 2 { 0 } else { $ }",
        ];
        let (form, name) = match self.rng.u8(..8) {
            0..6 if !own.is_empty() => ("$", self.pick(&own)),
            6 if !own.is_empty() => (self.pick(&shifted), self.pick(&own)),
            0..3 | 7 if !self.indices.is_empty() => ("$ % #", self.pick(&self.indices.clone()).0),
            _ => (self.pick(&["0", "# - 1", "# // 2"]), String::new()),
        };
        form.replace('#', axis.name()).replace('$', &name)
    }

    /// An element of the array, or with `dropped` 1 a row.
    fn place(&mut self, array: &Array, dropped: usize) -> String {
        let axes = array.axes.iter().zip(&array.owners).take(array.axes.len() - dropped);
        let indices: Vec<String> =
            axes.map(|(&axis, owner)| owner.clone().unwrap_or_else(|| self.index(axis))).collect();
        if indices.is_empty() { array.name.clone() } else { format!("{}[{}]", array.name, indices.join(", ")) }
    }

    /// For choice a recent one, and one that the open loops go across.
    fn readable(&mut self, fits: impl Fn(&Array) -> bool) -> Array {
        let weight = |(position, array): (usize, &Array)| {
            let looped = array.axes.iter().filter(|&&axis| self.indices.iter().any(|index| index.1 == axis)).count();
            let weight = if looped == array.axes.len() { 3 * looped } else { 1 };
            vec![array.clone(); if position < INPUTS.len() { weight } else { 3 * weight }]
        };
        let readable = self.arrays.iter().enumerate().filter(|(_, array)| !array.is_only_added_to && fits(array));
        let choices: Vec<Array> = readable.flat_map(weight).collect();
        self.pick(&choices)
    }

    fn leaf(&mut self) -> String {
        match self.rng.u8(..10) {
            0 => self.pick(&self.scalars.clone()),
            1 => {
                let (row, column) = (self.index(C), self.index(N));
                format!(
                    "p[{row}, {}]",
                    self.pick(&["$", "n + $", "2 * n + 1 + $", "3 * ($)", "2 * n"]).replace('$', &column)
                )
            }
            _ => {
                let array = self.readable(|_| true);
                self.place(&array, 0)
            }
        }
    }

    fn function(&mut self) -> &'static str {
        self.pick(&["sin", "tanh", "cos", "atan"])
    }

    fn condition(&mut self) -> String {
        let row = self.index(N);
        self.pick(&["x[$, 0] > 0", "count[$] > 1", "$ < 2", "$ == n - 1", "($) % 3 == 1", "s > -0.5"])
            .replace('$', &row)
    }

    fn real(&mut self, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(1) else {
            return if self.rng.bool() { self.leaf() } else { format!("({} * {})", self.leaf(), self.leaf()) };
        };
        match self.rng.u8(..13) {
            0 => self.leaf(),
            6 => self.slight_branch(),
            1 | 2 => format!("{}({})", self.function(), self.real(depth)),
            3 => format!("({} * {}({}))", self.leaf(), self.function(), self.real(depth)),
            4 => format!("(0.5 * ({} - {}))", self.real(depth), self.real(0)),
            5 => format!("(if {} {{ {} }} else {{ {} }})", self.condition(), self.real(depth), self.real(0)),
            _ => self.compound(depth + 1),
        }
    }

    /// Arms that only compute, one of which may branch again.
    fn slight_branch(&mut self) -> String {
        let (leaf, [first, second]) = (self.leaf(), [(); 2].map(|()| self.condition()));
        let other = self.pick(&["-a", "if second { a * s } else { 0.5 }", "if second { a } else { a / (2 + a * a) }"]);
        format!("({{ let (a, second) = ({leaf}, {second}); if {first} {{ a * a }} else {{ {other} }} }})")
    }

    /// A real that takes a loop, if there is room for one.
    fn compound(&mut self, depth: u8) -> String {
        let Some(axis) = self.axis() else { return self.real(0) };
        self.scoped(|this| match this.rng.u8(..16) {
            0..7 => this.reduction(axis, depth - 1),
            7 if this.rng.bool() => this.stencil(axis),
            7 | 8 => this.product(axis),
            9 if this.rng.bool() => {
                let (place, between) =
                    (this.index(axis), this.pick(&["picked[$]", "if s > 0 { picked[$] } else { s }"]));
                let (_, clause) = this.open(axis, true);
                format!(
                    "({{ let picked = [{} for {clause}]; {} }})",
                    this.real(depth.min(2) - 1),
                    between.replace('$', &place)
                )
            }
            9..11 => {
                let (name, definition) = this.array(axis, depth - 1);
                format!("({{ let {name} = {definition};\n{} }})", this.compound(depth.max(2) - 1))
            }
            11..15 => this.updates(axis, depth - 1),
            _ => this.recurrence(axis, depth - 1),
        })
    }

    /// A shape that some rewrite needs, and that chance would seldom put together.
    fn rarity(&mut self) -> String {
        let (outer, rows) = self.open(C, true);
        let body = match self.rng.u8(..8) {
            0 => self.stencil(N),
            1 => self.product(D),
            2 => {
                let (index, clause) = self.open(N, true);
                let (place, term) = (format!("b[{outer}, at[{index}] % d]"), self.real(0));
                let scatter = format!(
                    "b[{outer}, 0] = s; for {clause} {{ b[{outer}, count[{index}] // 4] += s / n; {place} += {term} / n; }}"
                );
                return format!("var b = w; for {rows} {{ {scatter} }} sum(sin(b))");
            }
            3 => {
                // What an iteration owns of a middle axis is not evenly spaced, so no window holds it.
                let (place, term) = ("b[at[j] % n, i, count[j] % c]", "sin(u[j] * v[i] + s) / n");
                let scatter = format!("b[0, i, 0] = s; b[n - 1, i, c - 1] = s; for j in 0..n {{ {place} += {term}; }}");
                return format!("var b = f; for i in 0..d {{ {scatter} }} sum(sin(b))");
            }
            4 => return self.picked_rows(),
            6 => {
                let (range, other) =
                    (self.pick(&["0..n", "0..i", "i + 1..n", "2..n - 1"]), self.pick(&["u[j]", "p[0, j]"]));
                return format!("sum(sin(u[i] * x[j, 0] - {other}) for i in 0..n for j in {range}) / n");
            }
            5 => {
                // Outer products into two matrices, one of which also takes single additions.
                let (matrix, extra) =
                    (self.pick(&["q[r, j]", "q[j, r]", "q[r, d - 1 - j]"]), self.pick(&["s", "q[at[i] % d, 0]"]));
                let hidden = format!(
                    "[tanh(sum({matrix} * x[i, j] for j in {}) + v[r]) for r in 0..d]",
                    self.pick(&["0..d", "0..r"])
                );
                return format!(
                    "sum({{ let z = {hidden}; {extra} * sum(sin(dot(w[k], z)) for k in 0..c) }} for i in 0..n) / n"
                );
            }
            _ => {
                return format!(
                    "sum(sin(sum(x[i, k] * q[k, j] for k in 0..d) / d) for i in 0..n for j in 0..d) / n + {}",
                    self.pick(&["s", "sum(sin(w @ q))"])
                );
            }
        };
        format!("sum(sin({body}) for {rows})")
    }

    /// A sum over rows that indices from data pick, which may be the same or overlap.
    fn picked_rows(&mut self) -> String {
        const ROWS: &[&str] = &[
            "q[at[i] % d, #]",
            "t[0, at[i], #]",
            "t[count[i] % c, at[n - 1 - i], #]",
            "w[count[i] % c, d - 1 - #]",
            "u[min(at[i], n - d) + #]",
            "x[at[i], #]",
            "t[0, i, #]",
        ];
        let fits = |row: &&str| !row.starts_with('u') || self.sizes[N as usize] >= self.sizes[D as usize];
        let rows: Vec<&str> = ROWS.iter().copied().filter(fits).collect();
        let [left, right] = [0, 1].map(|_| self.pick(&rows).replace('#', "j"));
        let term = format!("sin(sum({left} * {right} for j in 0..d) - u[i])");
        let sum = self.pick(&[
            "sum($ for i in 0..n)",
            "sum(if count[i] > 0 { $ } else { s } for i in 0..n)",
            "sum(sin(sum($ for i in k..min(k + count[k], n))) for k in 0..n)",
        ]);
        format!("{} / n", sum.replace('$', &term))
    }

    fn reduction(&mut self, axis: Axis, depth: u8) -> String {
        let form = self.rng.u8(..12);
        let (_, clause) = self.open(axis, form < 2);
        let (term, size) = (self.real(depth), axis.name());
        match form {
            0 => format!("tanh(logsumexp({term} for {clause}))"),
            1 => format!("(max({term} for {clause}))"),
            2 => format!("same(sin(sum({term} for {clause}) / {size}))"),
            _ => format!("(sum({term} for {clause}) / {size})"),
        }
    }

    /// Neighbours along an axis, with no test at the ends.
    fn stencil(&mut self, axis: Axis) -> String {
        let array = self.readable(|array| array.axes.contains(&axis) && array.owners.iter().all(Option::is_none));
        let ((index, _), reach, size) = (self.open(axis, true), self.rng.u8(1..3), axis.name());
        let mut marked = array.clone();
        marked.owners[array.axes.iter().position(|&own| own == axis).unwrap()] = Some("$".into());
        let place = self.place(&marked, 0);
        let [left, right] = ['-', '+'].map(|sign| place.replace('$', &format!("{index} {sign} {reach}")));
        let (middle, clause) = (self.real(0), format!("{index} in {reach}..{size} - {reach}"));
        format!("(sum(sin({left} * {middle} - {right}) for {clause}) / {size})")
    }

    /// A dot product of rows, or a matrix times a vector.
    fn product(&mut self, axis: Axis) -> String {
        let has_rows = |array: &Array| array.axes.last() == Some(&D) && array.owners.last() == Some(&None);
        if self.sizes[D as usize] > self.room {
            return self.real(0);
        }
        let (first, second) = (self.readable(has_rows), self.readable(has_rows));
        if self.rng.u8(..3) == 0 {
            return format!("tanh(dot({}, {}) / 2)", self.place(&first, 1), self.place(&second, 1));
        }
        let (vector, is_local) = (self.place(&first, 1), self.rng.bool());
        let ((row, rows), (column, columns)) =
            (self.open(if axis == N { D } else { axis }, false), self.open(D, false));
        let matrices: &[&str] = if axis == C { &["w[#, $]", "f[0, $, #]"] } else { &["q[#, $]", "q[$, #]"] };
        let entry = self.pick(matrices).replace('#', &row).replace('$', &column);
        let vector = if is_local { format!("sin({vector})") } else { vector };
        format!("({{ let z = {vector}; sum(tanh(sum({entry} * z[{column}] for {columns}) / 2) for {rows}) / d }})")
    }

    /// Brings an array into scope, and gives its name and its definition.
    fn array(&mut self, axis: Axis, depth: u8) -> (String, String) {
        let (axes, definition) = self.scoped(|this| {
            let other = this.readable(|array| array.owners.iter().all(Option::is_none));
            let size: usize = other.axes.iter().map(|&axis| this.sizes[axis as usize]).product();
            if size <= this.room && this.rng.u8(..3) == 0 {
                return (other.axes, this.pick(&["$", "sin($)", "s * $", "$ * tanh($)"]).replace('$', &other.name));
            }
            let (mut axes, mut clauses) = (vec![axis], vec![this.open(axis, true).1]);
            while let Some(axis) = this.axis().filter(|_| axes.len() < 3 && this.rng.bool()) {
                axes.push(axis);
                clauses.push(this.open(axis, true).1);
            }
            let element = this.real(depth.min(2));
            (axes, clauses.iter().rev().fold(element, |row, clause| format!("[{row} for {clause}]")))
        });
        let name = self.fresh("b");
        self.arrays.push(Array::fixed(name.clone(), axes));
        (name, definition)
    }

    /// An array that loops change in place, and a real that depends on all of it.
    fn updates(&mut self, axis: Axis, depth: u8) -> String {
        let (name, definition) = self.array(axis, 0);
        let (target, total) = (self.arrays.len() - 1, self.fresh("total"));
        let mut loops: String =
            (0..self.rng.u8(1..3)).map(|_| self.scoped(|this| this.for_loop(target, &total, depth))).collect();
        let size: Vec<&str> = self.arrays[target].axes.iter().map(|axis| axis.name()).collect();
        if self.rng.u8(..4) == 0 {
            loops += &self.new_state(&name, &total);
        }
        let rest = if self.rng.bool() { self.real(depth.min(2)) } else { "1.0".into() };
        format!(
            "({{ var {name} = {definition}; var {total} = s;\n{loops}sum(sin({name})) / ({}) * {rest} + sin({total}) }})",
            size.join(" * ")
        )
    }

    /// Steps that make an array's next value whole, and may use either value before the one replaces the other.
    fn new_state(&mut self, name: &str, total: &str) -> String {
        let next = self.pick(&["sin(@ * s)", "@ * 0.5 + s", "sin(@ - @[0])", "stop_gradient(@ / 2)"]);
        let meanwhile = self.pick(&["", "", "# += sin(sum(next) / 99);", "# += sin(sum(@ * next) / 99) / 9;"]);
        let steps = format!("for step in 0..count[0] + 1 {{ let next = {next}; {meanwhile} @ = next; }}\n");
        steps.replace('@', name).replace('#', total)
    }

    fn for_loop(&mut self, target: usize, total: &str, depth: u8) -> String {
        let array = self.arrays[target].clone();
        let free: Vec<usize> = (0..array.axes.len()).filter(|&k| array.owners[k].is_none()).collect();
        let owned = (!free.is_empty() && self.rng.u8(..5) < 3).then(|| self.pick(&free));
        let owned = owned.filter(|&k| self.sizes[array.axes[k] as usize] <= self.room);
        let Some(axis) = owned.map(|k| array.axes[k]).or_else(|| self.axis()) else {
            return self.statement(target, total, 0);
        };
        let (index, clause) = self.open(axis, false);
        match owned {
            Some(k) => self.arrays[target].owners[k] = Some(index),
            None => self.arrays[target].is_only_added_to |= self.rng.bool(),
        }
        let body: String = (0..self.rng.u8(1..3)).map(|_| self.statement(target, total, depth)).collect();
        format!("for {clause} {{\n{body}}}\n")
    }

    fn statement(&mut self, target: usize, total: &str, depth: u8) -> String {
        let (array, inner) = (self.arrays[target].clone(), depth.saturating_sub(1));
        let trips: Vec<&str> = self.indices.iter().map(|index| index.1.name()).chain(["2"]).collect();
        let (place, trips) = (self.place(&array, 0), trips.join(" * "));
        match self.rng.u8(if depth == 0 { 4..12 } else { 0..13 }) {
            12 => self.scoped(|this| this.scatter(target, &trips)),
            0..3 => self.scoped(|this| this.for_loop(target, total, inner)),
            3 => {
                format!("if {} {{ {} }}\n", self.condition(), self.scoped(|this| this.statement(target, total, inner)))
            }
            4 => format!("{total} += sin({}) / ({trips});\n", self.real(inner)),
            5 if !array.is_only_added_to => {
                // The closure keeps what it captured, whatever is assigned before it is called.
                let (name, factor) = (self.fresh("g"), self.place(&array, 0));
                let again = if self.rng.bool() { format!("{total} += {name}(s) / ({trips});") } else { String::new() };
                format!("let {name} = |a| 0.5 * sin({factor} * a); {place} = {name}({}); {again}\n", self.leaf())
            }
            6 if !array.is_only_added_to
                && array.owners.last() == Some(&None)
                && self.room >= self.sizes[*array.axes.last().unwrap() as usize] =>
            {
                let (name, row) = (self.fresh("old"), self.place(&array, 1));
                self.arrays.push(Array::fixed(name.clone(), vec![*array.axes.last().unwrap()]));
                format!("let {name} = {row}; {place} = 0.5 * sin({});\n", self.leaf())
            }
            7 if !array.is_only_added_to && array.axes.len() == 1 && self.sizes[N as usize] < 100 => {
                let index = array.owners[0].clone().unwrap_or_else(|| self.index(array.axes[0]));
                format!("{0} = put({0}, {index}, 0.5 * sin({1}));\n", array.name, self.real(inner))
            }
            7..9 if !array.is_only_added_to => format!("{place} = 0.5 * {}({});\n", self.function(), self.real(inner)),
            _ => format!("{place} += sin({}) / ({trips});\n", self.real(inner)),
        }
    }

    /// Additions at indices from data, within the part of the array that the open loops own.
    fn scatter(&mut self, target: usize, trips: &str) -> String {
        let mut array = self.arrays[target].clone();
        self.arrays[target].is_only_added_to = true;
        let (index, clause) = self.open(N, false);
        let size = |axis: &Axis| axis.name();
        for (owner, size) in array.owners.iter_mut().zip(array.axes.iter().map(size)) {
            owner.get_or_insert(format!("at[{index}] % {size}"));
        }
        format!("for {clause} {{ {} += sin({}) / (n * {trips}); }}\n", self.place(&array, 0), self.leaf())
    }

    /// Scalars that a sequential loop carries.
    fn recurrence(&mut self, axis: Axis, depth: u8) -> String {
        let ([state, total], first) = (["state", "total"].map(|stem| self.fresh(stem)), self.leaf());
        let is_while = self.rng.u8(..3) == 0;
        let ((index, clause), size) = (self.open(axis, is_while), axis.name());
        let before = self.real(depth.min(1));
        self.scalars.extend([state.clone(), state.clone()]);
        let body = format!(
            "{state} = 0.4 * sin({state} + {before}) + 0.2 * sin({}); {total} += sin({state} * {}) / {size};",
            self.real(depth),
            self.leaf()
        );
        let repeated = match is_while {
            true => format!("var {index} = 0; while {index} < {size} - count[0] {{ {body} {index} += 1; }}"),
            false => format!("for {clause} {{ {body} }}"),
        };
        format!("({{ var {state} = {first}; var {total} = 0.0; {repeated}\n{state} + {total} }})")
    }
}
