//! Long and deep terms, on a stack far too small to recurse on them.

use crate::calculus::{Language, Passes, STEP_LIMIT, TermFile};
use std::fmt::Write;

const REVERSE: Passes = Passes { forward: true, unzip: false, transpose: true };

/// `ZIPGRAD_TERMS` makes the chains ten times as long as it says.
fn length() -> usize {
    std::env::var("ZIPGRAD_TERMS").map_or(5000, |count| 10 * count.parse::<usize>().expect("a number of terms"))
}

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(400 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn a_long_chain_parses_checks_transforms_prints_and_reduces() {
    on_small_stack(|| {
        let n = length();
        let file =
            TermFile::parse(Language::Lll, &format!("input !x : !R; {} !x", "let !x = neg !x in\n".repeat(n))).unwrap();
        let transposed = TermFile::parse(Language::Lll, &file.show(REVERSE).unwrap()).unwrap();
        assert_eq!((transposed.measure.workload, transposed.measure.safe), (3 * n as u64, true));
        let reduced = file.reduce(&[Some(vec![2.0])], STEP_LIMIT).unwrap();
        assert_eq!((reduced.steps.primal, reduced.value.unwrap().1), (n as u64, vec![2.0]));
    });
}

#[test]
fn a_long_expression_of_linear_a_goes_through_jax_and_delta() {
    on_small_stack(|| {
        let file =
            TermFile::parse(Language::LinearA, &format!("input x : R; {} x", "let x = neg(x) in\n".repeat(5000)))
                .unwrap();
        let transposed = TermFile::parse(Language::LinearA, &file.show_jax(REVERSE).unwrap()).unwrap();
        assert_eq!(transposed.measure.workload, 15_000);
    });
}

/// Many values that are all live at once make the printed F and T quadratic.
#[test]
fn the_stages_of_a_wide_sum_are_of_linear_size() {
    let size = |n: usize| {
        let mut text = "input !x : !R; ".to_owned();
        (0..n).for_each(|k| write!(text, "let !v{k} = sin !x in ").unwrap());
        (0..n).for_each(|k| write!(text, "let !x = add (!x, !v{k}) in ").unwrap());
        TermFile::parse(Language::Lll, &(text + "!x")).unwrap().show(REVERSE).unwrap().split_whitespace().count()
    };
    assert!(size(256) <= 2 * size(128));
}

#[test]
fn deep_nesting_grows_the_stack() {
    on_small_stack(|| {
        let nest = |open: &str, core: &str, close: &str| format!("{}{core}{}", open.repeat(5000), close.repeat(5000));
        for text in [
            nest("sin (", "!1", ")"),
            nest("let !x = ", "!1", " in !x"),
            nest("!(", "!1", ", !2)"),
            nest("<1, ", "1", ">"),
            nest("$", "1", ""),
            nest("", "1", " +. 1"),
            nest(r"\!x : !R. ", "x", ""),
            nest("let (!y, $f) = ", r"(!1, $(\u : R. u))", r" in (!y, $(\u : R. f u))"),
            format!(r"\{} : {}. <>", nest("$", "x", ""), nest("$(", "R", ")")),
        ] {
            let file = TermFile::parse(Language::Lll, &text).unwrap();
            let normal = TermFile::parse(Language::Lll, &file.reduce(&[], STEP_LIMIT).unwrap().text).unwrap();
            assert_eq!(normal.ty, file.ty);
        }
    });
}

#[test]
fn terms_that_double_meet_a_limit() {
    let error = TermFile::parse(Language::Lll, &format!("let !x = !1 in {} !x", "let !x = !(!x, !x) in ".repeat(80)))
        .unwrap_err();
    assert!(error.message.contains("limit"), "{error}");
    let doubling =
        |end: &str| format!(r"let !f = !(\u : R. u) in {} {end}", r"let !f = !(\u : R. f (f u)) in ".repeat(80));
    for end in ["f", "f 1"] {
        let error = TermFile::parse(Language::Lll, &doubling(end)).unwrap().reduce(&[], 10_000).err().unwrap();
        assert!(error.message.contains("limit"), "{error}");
    }
}
