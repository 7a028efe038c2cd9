//! Programs whose plans once raced, skipped work or kept a stale sum. `.ci/plant` takes each fix out again, and expects
//! the verifier and the checked executor to object here, each by itself.

use crate::fuzz::differential::assert_agrees;
use crate::generator::Argument;
use crate::properties::{bind, value_and_gradient};
use crate::support::assert_mentions;
use zipgrad::{Backend, Mode, Options, Rewrite, Tuning};

struct Case {
    text: &'static str,
    shapes: &'static [(&'static str, &'static [usize])],
    /// What must have taken place, or the case shows nothing.
    rewrite: Rewrite,
}

impl Case {
    fn assert_right(&self, options: Options) -> Vec<Rewrite> {
        let mut rng = fastrand::Rng::with_seed(1);
        let arguments: Vec<_> =
            self.shapes.iter().map(|(name, dims)| Argument::random(&mut rng, name, dims, None)).collect();
        let function = bind(self.text, &arguments, options);
        let first = value_and_gradient(&function);
        assert_agrees("the first call", &first, &function.reference_gradient().unwrap());
        assert!(value_and_gradient(&function) == first, "the second call differs");
        function.rewrites().unwrap().0
    }
}

macro_rules! cases {
    ($($name:ident: $case:expr;)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn is_proved() {
                let strict = Options::new().threads(2).tuning(Tuning { is_strict: true, ..Tuning::default() });
                let fired = $case.assert_right(strict.clone().backend(Backend::Native));
                assert!(fired.contains(&$case.rewrite), "only these fired: {fired:?}");
                $case.assert_right(strict.backend(Backend::Vector).mode(Mode::Unzipped));
            }

            #[test]
            fn runs_checked() {
                $case.assert_right(Options::new().tuning(Tuning { verifies: false, is_checked: true, ..Tuning::default() }));
            }
        }
    )*};
}

cases! {
    few_rows_each_chunked: Case {
        text: "fn main(w: real[c, d], data x: real[n, d]) -> real {
            sum(sum(tanh(dot(w[k], x[j])) for j in 0..n) for k in 0..c)
        }",
        shapes: &[("w", &[3, 30]), ("x", &[1500, 30])],
        rewrite: Rewrite::PrivateWindow,
    };
    product_with_empty_rows: Case {
        text: "fn main(u: real[d, d], y: real[n, d]) -> real {
            sum(sum(tanh(sum(u[r, j] * y[i, j] for j in r + 2..d)) for r in 0..d) for i in 0..n)
        }",
        shapes: &[("u", &[18, 18]), ("y", &[70, 18])],
        rewrite: Rewrite::ProductSum,
    };
    packed_rows: Case {
        text: "fn main(p: real[c, 3 * n + 1], data x: real[n, d]) -> real {
            let q = 2 * p;
            sum(q[k, 2 * n] + sum(sum(tanh(q[k, j] * x[j, l] + q[k, n + j]) for l in 0..d) * q[k, 2 * n + 1 + j]
                for j in 0..n) for k in 0..c)
        }",
        shapes: &[("p", &[2, 3001]), ("x", &[1000, 40])],
        rewrite: Rewrite::PrivateWindow,
    };
    named_closure: Case {
        text: "fn main(a: real[n]) -> real {
            var b = a;
            for i in 0..n { let g = |t| sin(b[i] * t); b[i] = g(2.0); b[i] += g(b[i]); }
            dot(b, b)
        }",
        shapes: &[("a", &[700])],
        rewrite: Rewrite::Lanes,
    };
    rows_with_gaps: Case {
        text: "fn main(w: real[n, d, c]) -> real {
            sum(sum(sum(w[i, j, k] * w[i, l, k] for j in 0..d for l in 0..j) ^ 2 for i in 0..n) for k in 0..c)
        }",
        shapes: &[("w", &[200, 20, 2])],
        rewrite: Rewrite::StageSums,
    };
}

#[test]
fn a_loop_that_cannot_be_proved_runs_in_order_and_says_so() {
    // Each trip owns a column. That the diagonal meets no other trip's takes more than bounds on each index.
    let text = "fn main(a: real[n, n]) -> real {
        var b = a;
        for k in 0..n { for i in 0..n { b[k, i] += sin(b[i, i]) / n; } }
        sum(b * b)
    }";
    let arguments = [Argument::random(&mut fastrand::Rng::with_seed(1), "a", &[70, 70], None)];
    let function = bind(text, &arguments, Options::new().tuning(Tuning { is_checked: true, ..Tuning::default() }));
    assert_agrees("the gradient", &value_and_gradient(&function), &function.reference_gradient().unwrap());
    assert_mentions(function.rewrites().unwrap().1.concat(), &["this loop runs in order", "for i in 0..n"]);
}
