//! Forms on whole arrays, each beside a spelling of it in loops alone.
//!
//! A form has a `$` for each operand, and `#` for its size. In its plain spelling the operands are `a`, `b` and `c`.

use super::{Dim, Generator, Ty, fill};

/// The operands, the form, and its plain spelling.
///
/// An operand is a real (`r`), a vector of the form's own size (`v`), of size `n` or `m`, a matrix (`w`), or an
/// index into `n` (`i`).
type Form = (&'static str, &'static str, &'static str);

#[rustfmt::skip]
const REALS: &[Form] = &[
    ("v", "(sum($[1.. by 2]) / #)", "sum(if i % 2 == 1 { a[i] } else { 0 } for i in 0..#) / #"),
    ("vv", "(sin($) @ $ / #)", "sum(sin(a[i]) * b[i] for i in 0..#) / #"),
    ("v", "(norm(2 + sin($)) / #)", "sqrt(sum((2 + sin(a[i])) ^ 2 for i in 0..#)) / #"),
    ("w", "(sum(diag($)) / m)", "sum(a[i, i] for i in 0..min(n, m)) / m"),
    ("w", "logsumexp(transpose($)[.., ..1])", "logsumexp(a[0, j] for j in 0..m)"),
    ("ni", "({ let e = $; let i = $; sum(e[i..i + 1]) })", "a[b]"),
    ("rr", "im(log(complex(2 + sin($), $)))", "atan2(b, 2 + sin(a))"),
    ("rr", "re(complex($, 1) / complex(1, $))", "(a + b) / (1 + b ^ 2)"),
    ("rr", "where(s > 0.2, $, $)", "if s > 0.2 { a } else { b }"),
    ("v", "({ let e = $; sum(e[i] * i for i in # - 1..-1 by -2) / # ^ 2 })",
        "sum(if (# - 1 - i) % 2 == 0 { a[i] * i } else { 0 } for i in 0..#) / # ^ 2"),
];

#[rustfmt::skip]
const VECTORS: &[Form] = &[
    ("v", "$[.. by -1]", "[a[# - 1 - i] for i in 0..#]"),
    ("vr", "concat($[1..], [$])", "[if i + 1 < # { a[i + 1] } else { b } for i in 0..#]"),
    ("vvr", "where($ > 0.17, $, $)", "[if a[i] > 0.17 { b[i] } else { c } for i in 0..#]"),
    ("v", "(cumsum($) / #)", "{ var t = a; for i in 1..# { t[i] += t[i - 1]; } t / # }"),
    ("v", "softmax($)", "{ let t = logsumexp(a); [exp(a[i] - t) for i in 0..#] }"),
    ("vv", "im(exp(complex(sin($), $)) ^ 2)", "exp(2 * sin(a)) * sin(2 * b)"),
];

#[rustfmt::skip]
const LONG_VECTORS: &[Form] = &[
    ("n", "$[at]", "[a[at[i]] for i in 0..n]"),
    ("m", "where(count < m, $[count], 0)", "[if count[i] < m { a[count[i]] } else { 0 } for i in 0..n]"),
    ("w", "$[.., m - 1]", "[a[i, m - 1] for i in 0..n]"),
    ("w", "$[at, count % m]", "[a[at[i], count[i] % m] for i in 0..n]"),
    ("wm", "(sin($) @ $ / m)", "[sum(sin(a[i, j]) * b[j] for j in 0..m) / m for i in 0..n]"),
];

#[rustfmt::skip]
const SHORT_VECTORS: &[Form] = &[
    ("nw", "(sin($) @ $ / n)", "[sum(sin(a[i]) * b[i, j] for i in 0..n) / n for j in 0..m]"),
    ("wi", "transpose($)[.., $]", "a[b]"),
    ("m", "sort($ + v / 7)",
        "{ var t = a + v / 7; for i in 0..m { for j in 1..m { if t[j] < t[j - 1] { \
         let e = t[j]; t[j] = t[j - 1]; t[j - 1] = e; } } } t }"),
];

#[rustfmt::skip]
const MATRICES: &[Form] = &[
    ("wm", "($ * sin($))", "[a[i] * sin(b) for i in 0..n]"),
    ("nw", "(reshape($, n, 1) - $)", "[a[i] - b[i] for i in 0..n]"),
    ("nm", "outer(sin($), $)", "[sin(a[i]) * b for i in 0..n]"),
    ("w", "$[at]", "[a[at[i]] for i in 0..n]"),
    ("w", "transpose(reshape($, m, n))", "[[a[(j * n + i) // m, (j * n + i) % m] for j in 0..m] for i in 0..n]"),
    ("wm", "($ @ (diag(sin($)) + eye(m)[.. by -1]) / 2)",
        "[[(a[i, j] * sin(b[j]) + a[i, m - 1 - j]) / 2 for j in 0..m] for i in 0..n]"),
];

/// Statements on the vector `@`.
#[rustfmt::skip]
const UPDATES: &[Form] = &[
    ("v", "@[1..] = 0.3 * sin($[..# - 1]);", "for i in 1..# { @[i] = 0.3 * sin(a[i - 1]); }"),
    ("v", "@[.. by -1] -= sin($) / (n + m);", "for i in 0..# { @[# - 1 - i] -= sin(a[i]) / (n + m); }"),
    ("r", "@[.. by 2] = 0.3 * sin($);", "for i in 0..(# + 1) // 2 { @[2 * i] = 0.3 * sin(a); }"),
    ("n", "@[at % #] += sin($) / (n + m);", "for i in 0..n { @[at[i] % #] += sin(a[i]) / (n + m); }"),
    ("n", "@[at % #] = 0.3 * sin($);", "for i in 0..n { @[at[i] % #] = 0.3 * sin(a[i]); }"),
    ("ir", "@ = put(@, $ % #, 0.3 * sin($));", "@[a % #] = 0.3 * sin(b);"),
    ("r", "@[# // 2] = @[# // 2] + sin($) / (n + m);", "@[# // 2] += sin(a) / (n + m);"),
];

impl Generator {
    pub(super) fn whole_array_form(&mut self, ty: Ty, depth: u32) -> String {
        let (dim, forms) = match ty {
            Ty::Vector(dim) if self.rng.bool() => (dim, VECTORS),
            Ty::Vector("n") => ("n", LONG_VECTORS),
            Ty::Vector(dim) => (dim, SHORT_VECTORS),
            Ty::Matrix => ("n", MATRICES),
            _ => (self.dim(), REALS),
        };
        let ((_, form, plain), operands) = self.with_operands(forms, dim, depth);
        match self.plain {
            true => format!("(|{}| {})({})", names(&operands), plain.replace('#', dim), operands.join(", ")),
            false => fill(&form.replace('#', dim), operands),
        }
    }

    pub(super) fn whole_array_update(&mut self, name: &str, dim: Dim, depth: u32) -> String {
        let ((_, form, plain), operands) = self.with_operands(UPDATES, dim, depth);
        let spell = |text: &str| text.replace('#', dim).replace('@', name);
        match self.plain {
            true => format!("{{ let ({},) = ({},); {} }}", names(&operands), operands.join(", "), spell(plain)),
            false => fill(&spell(form), operands),
        }
    }

    /// One of the forms whose work fits here, and operands for it. No operand assigns to a variable outside it.
    fn with_operands(&mut self, forms: &[Form], dim: Dim, depth: u32) -> (Form, Vec<String>) {
        let is_long = |form: &Form| form.0.contains(['n', 'w']);
        let fitting: Vec<Form> =
            forms.iter().copied().filter(|form| self.long_loops > 0 || dim == "n" || !is_long(form)).collect();
        let form = self.pick(&fitting);
        let sealed = std::mem::replace(&mut self.sealed, self.scope.len());
        let ty = |code| match code {
            'r' => Ty::Real,
            'v' => Ty::Vector(dim),
            'n' => Ty::Vector("n"),
            'm' => Ty::Vector("m"),
            'w' => Ty::Matrix,
            _ => Ty::Index("n"),
        };
        let operands = form.0.chars().map(|code| self.expression(ty(code), depth)).collect();
        self.sealed = sealed;
        (form, operands)
    }
}

fn names(operands: &[String]) -> String {
    ["a", "b", "c"][..operands.len()].join(", ")
}
