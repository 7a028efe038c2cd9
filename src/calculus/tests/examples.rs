//! The examples of the thesis, and the smallest counterexample to each printed rule that needs care.

use super::flatten;
use crate::calculus::STEP_LIMIT;
use crate::{Arguments, Function, Options, Program, Stage, Value};

const IDENTITY: &str = r"(!(), $(\t : T. t))";

fn bind(file: &str, text: &str, data: &[(&str, &str)]) -> Function<'static> {
    let arguments = data.iter().map(|&(name, json)| (name, Value::from_json(json).unwrap()));
    Program::parse_named(file, text).unwrap().bind(arguments.collect::<Arguments>(), &Options::new()).unwrap()
}

fn term(text: &str, data: &[(&str, &str)]) -> Function<'static> {
    bind("term.lll", text, data)
}

fn class(text: &str) -> (&'static str, bool, u64, Option<u64>) {
    let class = Program::parse_named("term.lll", text).unwrap().term_class().unwrap();
    let (_, w, m) = term(text, &[]).workload().unwrap().stages[0];
    (class.fragment, class.safe, w, m)
}

fn error(text: &str) -> String {
    Program::parse_named("term.lll", text).expect_err(text).to_string()
}

/// The two sides of a theorem, unless its row is left out.
fn row(function: &Function, name: &str) -> Option<(u64, u64)> {
    let theorems = function.workload().unwrap().theorems;
    assert!(theorems.iter().all(|theorem| theorem.holds), "{theorems:#?}");
    theorems.iter().find(|theorem| theorem.name == name).map(|theorem| (theorem.left, theorem.right))
}

fn pullback(function: &Function, cotangent: &str) -> Vec<f64> {
    let (_, vjp) = function.vjp(&[], &Value::from_json(cotangent).unwrap()).unwrap();
    vjp.iter().flat_map(|(_, part)| flatten(part)).collect()
}

#[test]
fn terms_have_their_fragment_safety_and_workloads() {
    for (text, expected) in [
        ("input !x : !R; sin (mul (cos !x, !2))", ("primal", true, 3, Some(3))),
        (r"(\!x : !R. !x) !3", ("primal", true, 0, Some(0))),
        ("input !z : !(!R * !R); mul z", ("general", true, 1, Some(1))),
        (r"(!1, §(λ⟨a, b⟩ : ℝ & ⊤. 2 ∗̇ a ∔ 0))", ("mixed", true, 2, Some(2))),
        (r"(!1, $(\u : R. u *. 2))", ("general", true, 1, Some(1))),
        (r"\f : R & R -o !R. <>", ("general", true, 2, Some(2))),
        (r"!(\u : R. 0)", ("general", false, 0, Some(1))),
        (r"let !f = !(\u : R. u) in <f 1, f 2>", ("general", false, 0, Some(0))),
        (r"let f = (*.) 2 in let g = \u : R. f u +. f u in <g 1, g 2, g 3>", ("general", false, 2, Some(9))),
        (r"\f : R -o R. <f 1, f 2>", ("general", false, 0, None)),
        (r"\<(a, b), c> : R * R & R. <(a, b), c>", ("general", true, 0, Some(0))),
        (r"let $!x = $!3 in (x, !x)", ("general", true, 0, Some(0))),
        (r"let max = 1e-3 in max", ("general", true, 0, Some(0))),
    ] {
        assert_eq!(class(text), expected, "{text}");
    }
}

#[test]
fn ill_typed_terms_are_explained() {
    for (text, words) in [
        (r"\u : R. !0", "`u` is dropped"),
        (r"\u : R. u +. 1", "`u` is dropped by one half"),
        (r"\u : R. !u", "`u` is used under a `!`"),
        (r"\x : !R. (x, x)", "`x` is used twice"),
        (r"\<a, b> : R & R. (a, b)", "`a` and `b` are both used"),
        (r"\<!x, !y> : !R & !R. !<x, y>", "under a `!`"),
        (r"\a : R. \b : R. let& c = a in <c, b>", "is dropped"),
        (r"\$f : $(R -o R). \u : R. let& v = f u in f v", "`f` is used twice"),
        (r"\(a, a) : R * R. a", "`a` is bound twice"),
        ("let x : !R = 1 in x", "expected a term of type `!R`"),
        ("let (a, b) = <1, 2> in a", "of the form `A * B`"),
        ("let d1_sin = 1 in d1_sin", "is a primitive"),
        ("input !x : !(R * R); !1", "cannot have type"),
        ("1 2", "not an arrow"),
        ("d2_sin !1", "not bound"),
        ("sin let !x = !1 in !x", "expected the end"),
        (r"1 +. \u : R. u", "brackets"),
        ("!1.", "found `.`"),
        ("!.5", "expected a term"),
        ("(1, ", "the file ends"),
        ("1 + 2", "unexpected character `+`"),
    ] {
        assert!(error(text).contains(words), "{text}: {}", error(text));
    }
}

#[test]
fn a_linearity_error_shows_both_places() {
    for (text, places) in [
        ("\\u : R.\n(u,\n u)", ["term.lll:3:2", "term.lll:2:2"]),
        ("\\u : R.\n1", ["term.lll:1:2", "term.lll:2:1"]),
        ("\\u : R.\n<u,\n 1>", ["term.lll:3:2", "term.lll:2:2"]),
    ] {
        let message = error(text);
        assert!(message.contains("`u`") && places.iter().all(|place| message.contains(place)), "{message}");
    }
}

#[test]
fn reduction_is_safe_and_goes_under_binders() {
    for (text, normal, steps) in [
        (r"(\x : R. <x, x>) (3 +. 2)", "<5, 5>", 1),
        (r"\u : R. (1 +. 2) *. u", r"\u : R. 3 *. u", 1),
        (r"\u : R. let v = u in v", r"\u : R. let v = u in v", 0),
        (r"(\<a, b> : R & R. let& c = 2 *. a in <c, b>) <3, 4>", "<6, 4>", 1),
        (r"\$u : $R. let $b = $2 in let& c = u in <c, b *. 0>", r"\$u : $R. let& <c, b> = <u, 2> in <c, b *. 0>", 0),
        ("input !x : !R; let !v = sin !x in mul (!v, exp !0)", "input !x : !R;\nlet !v = sin !x in\nmul (!v, !1)", 1),
        ("(d1_d2_mul (!2, !3), div (!0, !0), log !0)", "(!1, !0/0, !-1e999)", 3),
    ] {
        let reduction = term(text, &[]).reduce(STEP_LIMIT).unwrap();
        assert_eq!((&*reduction.term, reduction.numeric_steps), (normal, steps));
        assert_eq!(term(normal, &[]).reduce(STEP_LIMIT).unwrap().term, normal);
    }
    assert!(term("1 +. 2 +. 3", &[]).reduce(1).unwrap_err().to_string().contains("limit of 1 steps"));
}

#[test]
fn a_general_term_runs_on_the_engine_if_it_has_no_arrow() {
    let twice = r"input !x : !R; let !f = !(\y : !R. sin y) in <f (f !x), x *. 2>";
    let function = term(twice, &[("x", "0.5")]);
    let value = function.value(&[]).unwrap();
    assert_eq!(flatten(&value), flatten(&function.reduce(STEP_LIMIT).unwrap().value.unwrap()));
    assert!(function.value_and_grad(&[]).unwrap_err().to_string().contains("general term"));
    assert!(term("(+.)", &[]).value(&[]).unwrap_err().to_string().contains("arrow"));
    assert!(term(IDENTITY, &[]).value_and_grad(&[]).unwrap_err().to_string().contains("mixed"));
}

#[test]
fn example_8_has_the_stages_of_chapter_5() {
    let g = "input !x : !R, !y : !R;
             let !v1 = sin !x in let !v2 = mul (!v1, !y) in let !v3 = cos !x in let !v4 = add (!v2, !v3) in !v4";
    let function = term(g, &[("x", "0.5"), ("y", "2")]);
    let workloads: Vec<u64> = function.workload().unwrap().stages.iter().map(|stage| stage.1).collect();
    assert_eq!(workloads, [4, 18, 18, 17]);
    super::assert_close(&pullback(&function, "1"), &[2.0 * 0.5f64.cos() - 0.5f64.sin(), 0.5f64.sin()], g);
}

#[test]
fn a_a_map_that_is_used_keeps_its_binding() {
    assert_eq!(pullback(&term("let $f = $(+.) in (!(), $f)", &[]), "5"), [5.0, 5.0]);
}

#[test]
fn b_transposing_waits_for_the_other_factor() {
    let function = term("input !x : !R; let !y1 = sin !x in let !y2 = exp !x in mul (!y1, !y2)", &[("x", "0.7")]);
    let transposed = function.show(Stage::Transposed).unwrap();
    let applications: Vec<&str> =
        transposed.split("let& ").filter_map(|rest| rest.split_once("= f")).map(|(_, rest)| &rest[..1]).collect();
    assert_eq!(applications, ["2", "1", " "], "the product's map comes first\n{transposed}");
    assert_eq!(row(&function, "Cor 5"), Some((12, 12)));
}

#[test]
fn c_work_in_a_tuple_escapes_w() {
    let text = "input !x : !R; !(sin !x, !x)";
    assert_eq!(class(text), ("primal", false, 0, Some(1)));
    assert_eq!(row(&term(text, &[]), "Thm 8"), Some((3, 6)));
    let mixed = term(r"input !x : !R; (!(sin !x, !x), $(\u : R. u))", &[("x", "1")]);
    assert_eq!((row(&mixed, "Thm 10"), row(&mixed, "Prop 4")), (Some((0, 0)), None));
}

#[test]
fn d_erasing_a_tangent_costs() {
    assert_eq!(row(&term("input !x : !R, !y : !R; let !v = !x in !y", &[]), "Thm 8"), Some((1, 1)));
    assert_eq!(row(&term("input !z : !(!R * !R); let (!a, !b) = z in !a", &[]), "Thm 8"), Some((1, 1)));
    let dead = format!(r"let $f = $(\u : R. <u, u>) in let $g = $f in {IDENTITY}");
    assert_eq!(row(&term(&dead, &[]), "Cor 4"), Some((0, 3)));
}

#[test]
fn e_only_an_additive_let_names_a_shared_tangent() {
    assert!(error(r"\<a, b> : R & R. let c = a +. b in <c, b>").contains("`c` is dropped"));
    assert_eq!(class(r"\<a, b> : R & R. let& c = a +. b in <c, b>"), ("general", true, 1, Some(1)));
}

#[test]
fn f_tangents_pass_by_name() {
    let at = |body: &str| term(&format!("input !x : !R, !y : !R; {body}"), &[("x", "3"), ("y", "2")]);
    assert_eq!(pullback(&at("mul (!x, !x)"), "1"), [6.0, 0.0]);
    assert_eq!(pullback(&at("sub (!y, !x)"), "1"), [-1.0, 1.0]);
    assert_eq!(pullback(&at("let !v = sub (!x, !y) in mul (!v, !y)"), "1"), [2.0, -1.0]);
    let kept = term("input !z : !(!R * !R); let (!a, !b) = z in !(mul (!a, !b), !z)", &[("z", "[3, 2]")]);
    assert_eq!(pullback(&kept, "[1, [10, 100]]"), [12.0, 103.0]);
}

#[test]
fn g_weakening_keeps_m_and_an_idle_half_adds_no_degree() {
    assert_eq!(row(&term("let !x = !1 in 1 +. 2", &[]), "Prop 16"), Some((1, 1)));
    assert_eq!(class(r"let $f = $((*.) 2) in \<u, v> : R & R. <f u, v>").3, Some(1));
}

#[test]
fn h_delta_swaps_a_pair() {
    assert_eq!(pullback(&bind("swap.lina", "input a' : R, b' : R; <b', a'>", &[]), "[10, 20]"), [20.0, 10.0]);
}

#[test]
fn i_halves_may_share_a_map_and_unzipping_captures_nothing() {
    let shared = term(r"let $f = $(+.) in (!(), $(\<a, b> : (R & R) & (R & R). <f a, f b>))", &[]);
    assert_eq!((row(&shared, "Cor 4"), row(&shared, "Cor 7")), (None, Some((4, 4))));
    assert!(error(r"let (!x, $f) = (!1, $(\u : R. u)) in (!x, $(\u : R. f (f u)))").contains("`f` is used twice"));
    let hidden = term(r"input !x : !R; let (!y, $f) = (let !x = !5 in (!x, $(\u : R. u))) in (!x, $f)", &[]);
    let unzipped = term(&hidden.show(Stage::Unzipped).unwrap(), &[("x", "2")]);
    assert_eq!(unzipped.value(&[]).unwrap().as_real(), Some(2.0));
}

#[test]
fn i_a_map_that_is_bound_inside_a_half_stays_there() {
    let nested = term(
        r"let $f = $((*.) 2) in
          (!(), $(\<a, b> : R & R. <(let $g = $(\u : R. 3 *. f u) in \v : R. <g v, g v>) a, f b>))",
        &[],
    );
    assert_eq!((row(&nested, "Thm 10"), row(&nested, "Thm 15")), (Some((2, 2)), Some((5, 5))));
    let transposed = term(&nested.show(Stage::Transposed).unwrap(), &[]);
    assert_eq!(pullback(&transposed, "[1, 10]"), [6.0, 6.0, 20.0]);
}

#[test]
fn j_a_factor_and_an_unpacked_tuple_take_no_bang() {
    assert!(error(r"input !x : !R; \u : R. !x *. u").contains("expected a term of type `R`"));
    assert!(error("input !z : !(!R * !R); let (!a, !b) = !z in !a").contains("`A * B`"));
}

#[test]
fn k_an_unused_component_gets_zero() {
    assert_eq!(pullback(&term(r"(!(), $(\<a, b> : R & R. <a, a>))", &[]), "[3, 4]"), [7.0, 0.0]);
}
