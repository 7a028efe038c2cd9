//! Random loop nests of the shapes and sizes at which the engine rewrites them, and near misses of those shapes.

use crate::generator::Argument;
use fastrand::Rng;

const PARAMETERS: &str = "s: real, u: real[n], v: real[m], w: real[n, m], a: real[r, m], b: real[m, r], \
    l: real[m * (m + 1) // 2], data x: real[n, m], data at: int[n], data count: int[n]";

/// A `main` around this body.
pub fn program(body: &str) -> String {
    format!("fn main({PARAMETERS}) -> real {{\n{body}\n}}\n")
}

pub fn arguments(rng: &mut Rng, [n, m, r]: [usize; 3]) -> Vec<Argument> {
    let reals: [(_, &[usize]); 8] = [
        ("s", &[]),
        ("u", &[n]),
        ("v", &[m]),
        ("w", &[n, m]),
        ("a", &[r, m]),
        ("b", &[m, r]),
        ("l", &[m * (m + 1) / 2]),
        ("x", &[n, m]),
    ];
    let mut arguments: Vec<_> = reals.map(|(name, dims)| Argument::random(rng, name, dims, None)).into();
    arguments.extend([("at", n), ("count", 4)].map(|(name, below)| Argument::random(rng, name, &[n], Some(below))));
    arguments
}

/// The text and the arguments for a seed.
pub fn case(seed: u64) -> (String, Vec<Argument>) {
    let mut nests = Nests(Rng::with_seed(seed));
    let scale = nests.pick(&[Scale::Long, Scale::Tall, Scale::Square, Scale::Square]);
    let sizes = match scale {
        Scale::Long => [nests.0.usize(2_000..20_000), nests.0.usize(1..=4), nests.0.usize(1..=4)],
        Scale::Tall => [nests.0.usize(256..400), nests.side(), nests.side()],
        Scale::Square => [nests.pick(&[5, 33, 40, 64, 65, 70, 100, 129]), nests.side(), nests.side()],
    };
    nests.case(scale, sizes)
}

/// The same with small sizes, for a shrunk table of thresholds. `n` is 9 at least, and `m` and `r` 3.
pub fn case_of_size(seed: u64, sizes: [usize; 3]) -> (String, Vec<Argument>) {
    let mut nests = Nests(Rng::with_seed(seed));
    let scale = nests.pick(&[Scale::Long, Scale::Tall, Scale::Square, Scale::Square]);
    nests.case(scale, sizes)
}

impl Nests {
    fn case(mut self, scale: Scale, sizes: [usize; 3]) -> (String, Vec<Argument>) {
        let nests = &mut self;
        let part = |nests: &mut Nests| match (scale, nests.0.u8(..8)) {
            (Scale::Tall, _) | (Scale::Long, 0) => nests.whole_arrays(),
            (Scale::Long, 1..3) => nests.series(),
            (Scale::Long, 3..7) => nests.sweep(sizes[0]),
            (Scale::Square, 0..2) => nests.time_steps(),
            _ => nests.over_lanes(),
        };
        let first = part(nests);
        let body = match nests.0.u8(..8) {
            0 => format!("sin({first})"),
            1 => format!("({first}) * ({})", part(nests)),
            2 => format!("let s = sin({first});\n{}", part(nests)),
            3 => format!("var p = s; for step in 0..3 {{ let s = p; p = sin({first}); }} p"),
            4 => format!("sum(({{ let s = s + copy; sin({first}) }}) for copy in 0..{})", nests.0.u8(2..4)),
            5 => format!("if s > -0.7 {{ tanh({first}) }} else {{ s }}"),
            _ => first,
        };
        (program(&body), arguments(&mut nests.0, sizes))
    }
}

/// The shape of the `n` by `m` matrices.
#[derive(Clone, Copy)]
enum Scale {
    Long,
    Tall,
    Square,
}

struct Nests(Rng);

impl Nests {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    /// A side of a matrix. A loop of up to 16 trips may be unrolled.
    fn side(&mut self) -> usize {
        if self.0.u8(..6) == 0 { self.0.usize(3..=16) } else { self.0.usize(17..=25) }
    }

    /// One of the forms, with its holes filled. `<F>` names a function, `<E>` is an element in terms of `i` and `j`,
    /// `<C>` a condition on `i`, `<M>` an entry of a matrix at `k` and `j`, and `<J>` the range of `j` in row `k`.
    fn form(&mut self, forms: &[&str]) -> String {
        #[rustfmt::skip]
        const HOLES: [(&str, &[&str]); 6] = [
            ("<F>", &["sin", "tanh", "cos", "atan", "sigmoid"]),
            ("<E>", &[
                "x[i, j]", "w[i, j]", "(x[i, j] - v[j])", "(w[i, j] * s)", "<F>(u[i] + v[j])", "w[at[i], j]",
                "(w[i, m - 1 - j] * exp(v[j] * s))", "w[n - 1 - i, j]",
            ]),
            ("<C>", &["x[i, 0] > 0", "u[i] < 0.8", "i % 3 == 1", "count[i] > 2", "i >= n - 2", "s > -0.5", "i < 0"]),
            ("<M>", &[
                "a[k, j]", "a[k, j]", "b[j, k]", "b[j, k]", "a[k, m - 1 - j]", "b[m - 1 - j, r - 1 - k]", "a[k // 2, j]",
                "a[k, j // 2]", "v[j]", "l[(k + j) % m]", "a[(k + count[i]) % r, j]", "x[k % n, j]",
            ]),
            ("<J>", &[
                "0..m", "0..m", "0..m", "0..m", "0..min(k + 1, m)", "min(k, m)..m", "1..m", "0..m - k", "0..m - k % 2",
                "max(0, k - 6)..min(m, k + 7)", "0..min(m, m - 2 + count[i])",
            ]),
            ("<K>", &["0..r", "0..r", "0..r", "1..r", "2..r - 1"]),
        ];
        let mut text = self.pick(forms).to_string();
        while let Some((hole, fillings)) = HOLES.iter().find(|(hole, _)| text.contains(hole)) {
            text = text.replacen(hole, self.pick(fillings), 1);
        }
        text
    }

    /// A loop over `i` whose trips can be lanes.
    fn over_lanes(&mut self) -> String {
        let term = match self.0.u8(..8) {
            0..4 => self.product(),
            4 => self.row(),
            5 => self.table(),
            6 if self.0.bool() => self.recurrence(),
            6 => format!("var h = v * u[i]; for t in 0..3 {{ {} }} sum(h) / m", self.step()),
            _ => format!("({}) * ({{ {} }})", self.row(), self.product()),
        };
        let masks = [
            "$",
            "$",
            "$",
            "if <C> { $ } else { u[i] }",
            "if <C> { s } else { if <C> { $ } else { 0.5 } }",
            "sum(({ let s = s + trip; $ }) for trip in 0..count[i])",
            "var total = s; var trip = 0; while trip < count[i] { let s = total; total = sin($); trip += 1; } total",
            // The lanes that are off hold NaNs.
            "if x[i, 0] > 0 { let s = s * sqrt(x[i, 0]); $ } else { 0.0 }",
        ];
        let term = format!("({{ {} }})", self.form(&masks).replace('$', &format!("({{ {term} }})")));
        let loops = [
            "sum($ for i in 0..n) / n",
            "sum($ for i in 0..n) / n",
            "sum($ for i in 1 + count[0]..n - 1) / n",
            "logsumexp($ for i in 0..n)",
            "({ let y = [$ for i in 0..n]; sum(y[i] * <F>(y[at[i]]) for i in 0..n) / n })",
            "({ let y = [$ for i in 0..n]; let mean = sum(y) / n; sum(<F>(y - mean) * u) / n })",
            "({ var y = [0.0 for c in 0..4]; for i in 0..n { y[count[i]] += $ / n; } sum(<F>(y)) })",
        ];
        self.form(&loops).replace('$', &term)
    }

    fn product(&mut self) -> String {
        self.form(&["let z = [<E> for j in 0..m]; ", "let z = [<E> * s for j in 0..m]; "])
            + &self.form(&[
                "sum(<F>(sum(<M> * z[j] for j in <J>)) for k in <K>) / r",
                "sum(<F>(sum(z[j] * <M> for j in <J>) + u[i] * k) for k in <K>) / r",
                "sum(<F>(sum(<M> * z[j] + <M> * z[j] for j in <J>)) for k in <K>) / r",
                "sum(<F>(sum(<M> * z[j] for j in <J>)) * sum(<M> * z[j] for j in <J>) for k in <K>) / r",
                "sum(sum(l[k * (k + 1) // 2 + j] * z[j] for j in 0..k + 1) ^ 2 for k in 0..m) / m ^ 2",
                "sum((z[k] + sum(l[j * (2 * m - j - 1) // 2 + k] * z[j] for j in 0..k)) ^ 2 for k in 0..m) / m ^ 2",
                "let h = [<F>(sum(<M> * z[j] for j in <J>)) for k in 0..r];
                 sum(<F>(sum(b[j, k] * h[k] for k in 0..r)) * z[j] for j in 0..m) / m",
                "var y = z; for k in <K> { let f = <F>(u[i] + k); for j in <J> { y[j] += <M> * f; } } sum(<F>(y)) / m",
                "var h = z; for t in 0..2 { h = [<F>(sum(l[k + j] * h[j] for j in 0..m) / 3) for k in 0..m]; } h[0] * h[m - 1]",
                "var h = z; for k in <K> { h[k % m] = <F>(sum(<M> * h[j] for j in <J>) / m); } sum(h) / m",
                "logsumexp(({ let y = z * v[c % m]; sum(<F>(sum(<M> * y[j] for j in <J>)) for k in <K>) / r }) for c in 0..3)",
                "max(sum(<M> * z[j] for j in 0..m) + 0.01 * k for k in 0..r)",
            ])
    }

    /// Visits to the lane's own row, again and again.
    fn row(&mut self) -> String {
        self.form(&[
            "sum(<F>(sum(<M> * <E> for j in <J>)) for k in <K>) / r",
            "sum(<F>(<E> * w[i, k % m]) for k in <K> for j in <J>) / (r * m)",
            "sum(w[i, j] * <F>(w[i, j + 1] + k) for k in <K> for j in 1..m - 1) / (r * m)",
            "sum(w[min(i + 1, n - 1), j] * <F>(w[i, j] + k) for k in <K> for j in <J>) / (r * m)",
        ])
    }

    /// Work that does not depend on `i`.
    fn table(&mut self) -> String {
        self.form(&[
            "sum(exp(v[j] * s) * <E> for j in 0..m) / m",
            "sum(<F>(exp(<M>) * <E>) for k in <K> for j in <J>) / (r * m)",
            "sum(<F>(u[i] * sum(exp(<M>) for j in <J>) / m) for k in <K>) / r",
            "var p = u[i]; for j in 1..m { p = <F>(p) * log(2 + v[j] * v[j - 1]); } p",
        ])
    }

    /// Scalars that a sequential loop carries, each on a stack.
    fn recurrence(&mut self) -> String {
        self.form(&[
            "var (p, q) = (u[i], s); for j in 0..m { p = <F>(p * q + <E>); q = <F>(q - p) * v[j]; } p * q",
            "var (p, q) = (u[i], s); for j in 0..m { if p > q { p = <F>(p * <E>); } else { q = <F>(q + p); } } p + q",
            "prod(1 + <E> / m for j in 0..m)",
        ])
    }

    /// A sequential loop over `i` that changes a vector in place.
    fn time_steps(&mut self) -> String {
        let steps = format!("{} {}", self.step(), if self.0.bool() { self.step() } else { String::new() });
        self.form(&[
            "({ var h = v; for i in 0..n { $ } sum(<F>(h)) })",
            "({ var h = v; var e = 0.0; for i in 0..n { $ e += dot(h, h) / n; } h[0] += e; dot(h, h) })",
            "({ var h = v; var i = 0; while i < n - count[0] { $ i += 1; } dot(h, v) })",
            "({ var h = v; for i in 0..n { if <C> { $ } } for i in 0..3 { $ } dot(h, v) })",
            "({ var e = s; for i in 0..n { var h = v * e; for t in 0..2 { $ } e = <F>(dot(h, h) / m); } e })",
        ])
        .replace('$', &steps)
    }

    /// Statements that read `h` far more often than they write it, or that treat its ends apart.
    fn step(&mut self) -> String {
        self.form(&[
            "h = [<F>(sum(a[k % r, j] * h[j] for j in 0..m) / m + x[i, k]) for k in 0..m];",
            "let g = [<F>(dot(a[k], h) / m) for k in 0..r]; h = [<F>(dot(b[j], g) / r + <E>) for j in 0..m];",
            "h += 0.1 * [<F>(sum(h[j] * h[k] for j in 0..k) / m) - h[k] for k in 0..m];",
            "for k in 0..m { h[k] = <F>(h[k] - sum(l[k * (k + 1) // 2 + j] * h[j] for j in 0..k) / m); }",
            "for k in <K> { let old = h[k % m]; h[k % m] = <F>(sum(<M> * h[j] for j in <J>) / m); h[0] = <F>(old * h[0]); }",
            "for k in <K> { if h[k % m] > 0 { h[at[i] % m] += <F>(sum(<M> * h[j] ^ 2 for j in <J>)) / (r * n); } }",
            "let g = h; for k in 0..m { h[at[k % n] % m] += sum(<F>(g[j] * g[k]) for j in 0..m) / (m * m * n); }",
            "h = [<F>(h[(j + 1) % m] * h[(j + m - 2) % m] + h[j] * s) / 2 for j in 0..m];",
            "h = [if j == 0 { h[j] } else if j >= m - 2 { s } else { <F>(h[j - 1] * h[j + 2]) } for j in 0..m];",
            "for j in 0..m { h[j] = <F>(h[max(j - 1, 0)] + h[min(j + 2, m - 1)] * <E>) / 2; }",
        ])
    }

    /// Steps on a whole matrix `y` and a whole vector `z`, by rows, by columns and by elements.
    fn whole_arrays(&mut self) -> String {
        let step = |nests: &mut Self| {
            nests.form(&[
                "let y = <F>(y) * s;",
                "let y = y * <F>(y + w);",
                "let z = <F>(z * u);",
                "let z = [dot(y[i], v) / m + z[i] for i in 0..n];",
                "let z = [logsumexp(y[i]) - y[i, count[i] % m] for i in 0..n];",
                "let z = [if <C> { z[i] } else { y[i, 0] } for i in 0..n];",
                "let z = [z[i] * <F>(z[at[i]]) for i in 0..n];",
                "let y = [[y[i, j] * z[i] + <E> for j in 0..m] for i in 0..n];",
                "let y = [[<F>(y[n - 1 - i, j] + y[i, m - 1 - j]) for j in 0..m] for i in 0..n];",
                "let g = [[sum(<M> * y[i, j] for j in <J>) / m for k in 0..r] for i in 0..n];
                 let y = [[<F>(dot(b[j], g[i])) for j in 0..m] for i in 0..n];",
                "let y = { var g = [[0.0 for j in 0..m] for i in 0..n];
                   for i in 0..n { for j in 0..m - i % 2 { g[i, j] += <F>(y[i, j]); } } g };",
                "let z = { var g = z; g[at[0]] = s; for i in 0..n { g[i] = <F>(g[i] + z[i]); } g };",
                "let s = <F>(sum(y) / n + sum(z * z) / n);",
                "let v = [sum(y[i, j] * z[i] for i in 0..n) / n for j in 0..m];",
                "let v = [<F>(sum((y[i, j] - v[j]) ^ 2 for i in 1..n) / n) for j in 0..m];",
                "let a = [[sum(y[i, k % m] * <E> for i in 0..n) / n for j in 0..m] for k in 0..r];",
                "let s = sum(<F>(sum(y[i, j] * y[i, k] for i in 0..n) / n) for j in 0..m for k in 1..m) / m ^ 2;",
                "let s = sum(sum(y[i, j] * w[i, k] * z[i] for i in 0..n) ^ 2 for j in 0..m for k in 0..j) / (n * m) ^ 2;",
            ])
        };
        let steps: String = (0..self.0.u8(1..6)).map(|_| step(self)).collect();
        let ends = ["sum(y * y) / n", "sum(z) / n", "<F>(sum(y) / n) * logsumexp(z)", "y[at[1], 0] * sum(z * u) / n"];
        let first = self.form(&["let y = [[<E> for j in 0..m] for i in 0..n]; let z = <F>(u);"]);
        format!("({{ {first} {steps} s * v[0] * a[0, 0] + {} }})", self.form(&ends))
    }

    /// A long sequential loop with work before its chain, on it, and after it.
    fn series(&mut self) -> String {
        let statement = |nests: &mut Self| {
            nests.form(&[
                "p = 0.5 * p + e;",
                "p = 0.5 * <F>(p * q) + <F>(u[i] * s);",
                "let e = <F>(e + p);",
                "let e = if <C> { <F>(e) } else { x[i, 0] };",
                "let e = e * <F>(u[at[i]]);",
                "q = <F>(e);",
                "if e > 0.3 { q = 0.5 * (q + p); }",
                "total += <F>(p * e) / n;",
                "total -= <F>(q) * <F>(u[i]) / n;",
                "total = e / n - total;",
                "other += <F>(p) / n; total += other / n;",
                "other = <F>(e - q) / n + other;",
                "h[i % m] = <F>(p); other += <F>(h[0] * e) / n;",
                "if <C> { seen += 1; } other += <F>(seen * p / n) / n;",
            ])
        };
        let body: String = (0..self.0.u8(2..7)).map(|_| statement(self)).collect();
        let start = "var (p, q, total, other) = (s, v[0], 0.0, s); var seen = 0; var h = v;";
        let (range, e) = (self.pick(&["0..n", "2..n - 1"]), self.form(&["<F>(sum(<E> for j in 0..m))", "u[i] ^ 2"]));
        format!("({{ {start} for i in {range} {{ let e = {e}; {body} }} p * q + sin(total) + other * h[0] }})")
    }

    /// Whole passes over a long array.
    fn sweep(&mut self, n: usize) -> String {
        let (reach, steps) = (self.pick(&[1, 1, 2, 7, 64, 100]).min(n / 3), self.0.u8(1..4));
        let pass = self.form(&[
            "y = [if i < # or i >= n - # { y[i] } else { <F>(y[i - #] + s * y[i + #]) * y[i] } for i in 0..n];",
            "y = [<F>(y[max(i - #, 0)]) - s * y[(i + #) % n] for i in 0..n];",
            "let z = y; for i in #..n - # { y[i] = z[i] + s * <F>(z[i - #] - 2 * z[i] + z[i + #]); }",
            "let z = y; for i in 0..n - # { let f = <F>(z[i] * s); y[i] += f; y[i + #] -= f * z[i + #]; }",
            "let z = y; for i in 0..n { y[at[i]] += <F>(z[i]) * s; }",
            "let z = y; for i in 0..n { if <C> { y[at[i] % #] += <F>(z[at[i]]) / n; } }",
            "var z = [0.0 for i in 0..n]; for i in 0..n { z[i] += <F>(y[n - 1 - i]); } y = z * y;",
            "var z = [0.0 for i in 0..n]; for i in 0..n // 2 { z[2 * i] += y[i]; z[2 * i + # % 2] += <F>(y[i]); } y = z;",
            "var z = [0.0 for i in 0..n]; for i in 0..n { if <C> { z[i] += <F>(y[i]); } } y = z + u;",
            "for i in #..n { y[i] = 0.5 * <F>(y[i - #]) + s * y[i]; }",
            "var (p, q) = (s, v[0]); for i in 0..n { p = 0.5 * <F>(p * q + y[i]); q = 0.5 * <F>(q - p); y[i] = p * q; }",
            "let top = logsumexp(y); y = [<F>(y[i] - top) * sum(<E> for j in 0..m) for i in 0..n];",
        ]);
        let pass = pass.replace('#', &reach.to_string());
        let passes = if steps == 1 { pass } else { format!("for pass in 0..{steps} {{ {pass} }}") };
        format!("({{ var y = u; {passes} sum(<F>(y[i]) * x[i, 0] for i in 0..n) / sqrt(n) }})")
            .replace("<F>", self.pick(&["sin", "tanh"]))
    }
}
