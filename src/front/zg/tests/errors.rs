use super::{refuses, refuses_text};
use crate::front::Shape;
use crate::front::zg::{Given, Module};
use crate::term::Scalar;

#[test]
fn habits_from_other_languages() {
    refuses("sum(x[i] for i in range(n))", &["0..n"]);
    refuses("for i in 1:n { } s", &["count from 0"]);
    refuses("for (i in 1:n) { } s", &["counts from 0"]);
    refuses("sum(v for v in x)", &["len(a)"]);
    refuses("x[-1]", &["-1", "len(a) - 1"]);
    refuses("x[n]", &["index 3", "length 3", "count from 0"]);
    refuses("sum(x[i] for i in 1..n + 1)", &["index 3", "count from 0"]);
    refuses("sum(x[1:])", &["slices"]);
    refuses("np.exp(s)", &["no prefix"]);
    refuses("x.sum()", &["no methods"]);
    refuses("return s;", &["no `return`"]);
    refuses("return (s)", &["no `return`"]);
    refuses("if s > 0 && s < 1 { 1 } else { 0 }", &["`and`"]);
    refuses("s if s > 0 else 0", &["condition goes first"]);
    refuses("if s > 0 { 1 } elif s < 0 { 2 } else { 3 }", &["`else if`"]);
    refuses("y <- 2 * s; y", &["let y ="]);
    refuses("real y = s; y", &["let y: real"]);
    refuses("let mut y = s; y", &["`var`"]);
    refuses("y = s; y", &["let y ="]);
    refuses("// twice\n s", &["starts with `#`"]);
    refuses("let y = s // the rate\n; y", &["starts with `#`"]);
    refuses("2s", &["2 * s"]);
    refuses("grad(lambda v: v, s)", &["closure"]);
    refuses_text("def main(x):\n    return x", &["fn name("]);
    refuses_text("fn main(x: float) -> real { x }", &["`real`"]);
}

#[test]
fn syntax() {
    refuses("sin(s * (1 + s)", &["`(` is not closed", "test.zg:2:4"]);
    refuses("let y = s\n y", &["with `;`", "test.zg:2:9"]);
    refuses("if 0 < s < 2 { 1 } else { 0 }", &["do not chain"]);
    refuses("99999999999999999999", &["too large for an int"]);
    refuses("sum([s for i in 0..n for j in 0..n])", &["one `for`"]);
    refuses("s \u{1b}[m", &["\\u{1b}"]);
    refuses_text("fn main(x: real) -> real { x", &["end of the file", "`{` is not closed"]);
    refuses_text("", &["no function `main`"]);
}

#[test]
fn names() {
    refuses("let weight = s; wieght", &["`wieght`", "did you mean `weight`"]);
    refuses("sofplus(s)", &["did you mean `softplus`"]);
    refuses("let y = s; y = 2; y", &["not a `var`"]);
    refuses("x[0] = 2; s", &["var x = x"]);
    refuses("var c = 0.0; sum({ c += 1; s } for i in 0..n)", &["`c`", "reduction"]);
    refuses("var c = 0.0; let f = |v| { c = v; v }; f(s)", &["`c`", "closure"]);
    refuses("s WITH fn main() -> real { 1 }", &["declared twice"]);
    refuses("s WITH fn f(a: real[g + 1]) -> real { 1 }", &["`g`", "stands alone"]);
    refuses("s WITH fn f(a: real[n], b: real[len(a)]) -> real { 1 }", &["`a`", "not an int"]);
}

#[test]
fn a_misspelling_never_suggests_another_function() {
    let help = |name: &str| {
        let text = format!("import \"std/stats\"; fn main(x: real) -> real {{ {name}(x) }}");
        Module::parse(&text).expect_err(name).help.unwrap_or_default()
    };
    let others = "print sinc sec cot exp2 log2 log1m erfcx erfcinv betaincc gamma gammaincinv trigamma cumprod cummax \
        softmin logdet2 slogdet nansum nanmax mod std eig eigvals rfft irfft fft2 tril sqr cbrt all any flip ndim \
        argsum isinf i0 i1 normal_cdf normal_lpmf normal_rng neg_binomial_3_lpmf inv_logit_lpdf";
    for name in others.split_whitespace() {
        assert!(!help(name).contains("did you mean"), "{name}: {}", help(name));
    }
    for (typed, meant) in [
        ("sqtr", "sqrt"),
        ("Sin", "sin"),
        ("expp", "exp"),
        ("sigmod", "sigmoid"),
        ("logsumex", "logsumexp"),
        ("stopgradient", "stop_gradient"),
        ("nromal_lpdf", "normal_lpdf"),
        ("poison_lpmf", "poisson_lpmf"),
    ] {
        assert_eq!(help(typed), format!("did you mean `{meant}`?"));
    }
}

#[test]
fn types_are_checked_in_every_function_without_data() {
    for (body, word) in [
        ("v[0.5]", "expected int"),
        ("v[0, 0]", "2 indices"),
        ("v", "expected real, found real[_]"),
        ("v[0];", "no `;`"),
        ("dot([1, 2], [1, 2, 3])", "int[2] and int[3]"),
        ("sum([[1, 2], [3]])", "int[1]"),
        ("sum(if v[0] > 0 { [1] } else { [1, 2] })", "arms"),
        ("if 1 { 1 } else { 2 }", "expected bool"),
        ("if true { 1 }", "no `else`"),
        ("var t = 0; t += v[0]; t", "0.0"),
        ("v[0] % 2", "take ints"),
        ("sum(v[i] > 0 for i in 0..n)", "int(c)"),
        ("f(v, v)", "1 argument"),
        ("max(1, 2, 3)", "max([a, b, c])"),
        ("sum(grad(|w| w, v))", "one real"),
        ("let t = (1, 2); t[0]", "let (a, b)"),
        ("let g = |h| h(h); g(g)", "give its type"),
        ("sin(v[i] for i in 0..n)", "only a reduction"),
    ] {
        let error = Module::parse(&format!("fn f(v: real[n]) -> real {{ {body} }}")).expect_err(body);
        assert!(format!("{error:?}").contains(word), "{body}: {error:?}");
    }
}

#[test]
fn sizes_are_compared_by_value() {
    refuses("f(x, m[0]) WITH fn f(a: real[d], b: real[d]) -> real { 1 }", &["`m[0]` is real[2]", "`x` makes `d` 3"]);
    refuses("sum(f(x)) WITH fn f(a: real[d]) -> real[d + 1] { a }", &["real[3]", "`d + 1` is 4", "in this call"]);
    refuses("sum(x + m[0])", &["real[3] and real[2]"]);
    refuses("var a = x; a = m[0]; s", &["real[2]", "real[3]"]);
    refuses("sum(sum([s for j in 0..i]) for i in 0..n)", &["must be static"]);
    refuses("f(x, k[2]) WITH fn f(a: real[d], d: int) -> real { 1 }", &["`d` is not static"]);
}

#[test]
fn failures_at_run_time_name_their_place() {
    refuses("s + x[k[2]]", &["index 3", "length 3", "test.zg:2:5"]);
    refuses("m[0, k[1]]", &["index 2", "length 2"]);
    refuses("k[1] * 9223372036854775807", &["overflows"]);
    refuses("sum(k[0] * 9223372036854775807 for i in 0..2)", &["overflows"]);
    refuses("1 // (k[0] - 1)", &["zero"]);
    refuses("int(s * 1e30)", &["does not fit"]);
    refuses("argmax(s for i in k[0]..1)", &["empty"]);
    refuses("max(j for i in 0..n for j in k[i]..0)", &["empty"]);
}

#[test]
fn the_entry_takes_its_sizes_from_its_arguments() {
    let module = Module::parse("fn main(a: real[n, d], b: (real, int[d + k]), k: int) -> real { 1 }").unwrap();
    let array = |dims: &[usize]| Shape::new(Scalar::Real, dims);
    let pair = |len| Given::Shape(Shape::Tuple(vec![Shape::REAL, array(&[len])]));
    let resolve = |a: &[usize], b, k| module.resolve("main", &[Given::Shape(array(a)), b, k], &[]);
    assert_eq!(resolve(&[4, 2], Given::Missing, Given::Int(1)).unwrap().shapes[1].to_string(), "(real, int[3])");
    assert_eq!(resolve(&[0], pair(1), Given::Int(1)).unwrap().shapes[0].to_string(), "real[0, 0]");
    let message = |a, b, k| resolve(a, b, k).unwrap_err().message;
    assert_eq!(
        message(&[4, 2], pair(5), Given::Int(1)),
        "`b` has a size of 5, but `d + k` is 3, since `a` makes `d` 2 and `k` is set to 1"
    );
    assert_eq!(message(&[4, 2], pair(5), Given::Missing), "the argument `k` is missing");
    assert_eq!(message(&[4], pair(5), Given::Int(1)), "`a` must be real[n, d], but is given real[4]");
    assert_eq!(message(&[4, 2], Given::Missing, Given::Int(-3)), "the size `d + k` is negative: -1");
}

#[test]
fn a_damaged_program_is_answered_or_refused() {
    const PIECES: &str = "fn f ( a : real [ d ] , g : fn ( real ) -> real , c : int ) -> ( real , real [ d ] ) { \
        var b = a * 2 ; let ( p , q ) : ( real , int ) = ( g ( 1.5 ) , c // 2 ) ; \
        for i in 0 .. d { if b [ i ] > p and not q == 1 { b [ i ] -= max ( a ) ; } else { b = - b ; } } \
        ( sum ( b [ i ] ^ j for i in 0 .. d for j in 0 .. i ) , grad ( | v | dot ( v , v ) , [ b [ 0 ] for i in 0 .. d ] ) ) } \
        fn main ( x : real [ n ] ) -> real { let ( y , z ) = f ( x , sin , n ) ; y + len ( z ) }";
    let pieces: Vec<&str> = PIECES.split_whitespace().collect();
    assert!(super::run(PIECES).is_ok());
    let mut rng = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..3_000 {
        let mut damaged = pieces.clone();
        let (at, other) = (rng.usize(..pieces.len()), pieces[rng.usize(..pieces.len())]);
        match rng.u8(..4) {
            0 => damaged.truncate(at),
            1 => damaged.insert(at, other),
            _ => damaged[at] = other,
        }
        refused += usize::from(super::run(&damaged.join(" ")).is_err());
    }
    assert!((2_000..3_000).contains(&refused), "{refused}");
}
