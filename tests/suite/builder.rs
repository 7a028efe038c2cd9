use crate::support::{assert_mentions, bind, json};
use zipgrad::{Arguments, Builder, Expr, Function, Options, Program, Type, Value};

const ARGUMENTS: &[(&str, &str)] = &[("x", "[0.2, 0.7, 0.4]"), ("k", "[2, 0, 2]"), ("s", "0.6")];

fn bound(program: &Program) -> Function<'static> {
    let signature = program.signature("main").unwrap();
    let taken = ARGUMENTS.iter().filter(|argument| signature.parameters().any(|name| name == argument.0));
    let arguments: Arguments = taken.map(|&(name, value)| (name, json(value))).collect();
    program.bind(arguments, &Options::new()).unwrap()
}

/// The built function and the written one have the same value and gradient.
#[track_caller]
fn agree(body: &str, build: impl for<'b> FnOnce(&'b Builder, [Expr<'b>; 4]) -> Expr<'b>) {
    let f = Builder::new();
    let n = f.size("n");
    let result = build(&f, [f.reals("x", [n]), f.ints("k", [n]), f.real("s"), n]);
    let written = bind(&format!("fn main(x: real[n], k: int[n], s: real) -> real {{ {body} }}"), ARGUMENTS);
    let numbers = |function: Function| {
        let (value, gradient) = function.value_and_grad(&[]).unwrap();
        [&[value, gradient["s"].as_real().unwrap()], gradient["x"].as_reals().unwrap()].concat()
    };
    let (built, written) = (numbers(bound(&f.build(result).unwrap())), numbers(written));
    assert!(built.iter().zip(&written).all(|(a, b)| (a - b).abs() < 1e-12), "{built:?} is not {written:?}");
}

#[test]
fn operators_keep_their_grouping() {
    agree("2 - (s - -1.5) / (3 * s) + (-2) ^ 2 + 7 % 4 * s + -7 // n", |f, [_, _, s, n]| {
        2 - (s - -1.5) / (3.0 * s) + f.constant(-2).pow(2) + f.constant(7) % 4 * s + f.constant(-7).div_floor(n)
    });
    agree("min(s, inf) + max(-inf, s) + 1e-300 * s", |f, [_, _, s, _]| {
        s.min(f64::INFINITY) + f.constant(f64::NEG_INFINITY).max(s) + 1e-300 * s + (f.constant(i64::MIN) % 2)
    });
}

#[test]
fn every_function_has_its_own_name() {
    macro_rules! each {
        ($($name:ident)*) => {$(
            agree(concat!("sum(", stringify!($name), "(x * s))"), |_, [x, _, s, _]| (x * s).$name().sum());
        )*};
    }
    each!(sin cos tan asin acos atan sinh cosh tanh exp expm1 log log1p sqrt abs sign floor ceil erf lgamma);
    each!(sigmoid softplus stop_gradient);
    agree(
        "atan2(s, 2) + hypot(s, 3) * prod(x) + max(x) / min(x) + logsumexp(x) * (argmax(x) + len(x))",
        |_, [x, _, s, _]| {
            s.atan2(2)
                + s.hypot(3) * x.prod()
                + x.max_element() / x.min_element()
                + x.logsumexp() * (x.argmax() + x.len())
        },
    );
}

#[test]
fn ranges_branches_and_derivatives() {
    agree("sum(if i + 1 < n and x[i + 1] > 0.5 { x[k[i]] } else { s } for i in 0..n)", |f, [x, k, s, n]| {
        f.sum(0, n, |i| f.if_else((i + 1).lt(n).and(|| x.at(i + 1).gt(0.5)), || x.at(k.at(i)), || s))
    });
    agree("dot([max(x[j] for j in 0..i + 1) for i in 0..n], [s, 1, s * s])", |f, [x, _, s, n]| {
        f.map(0, n, |i| f.max(0, i + 1, |j| x.at(j))).dot(f.array([s, f.constant(1), s * s]))
    });
    agree("sum(3 * s * x ^ 2) + 2 * cos(s)", |f, [x, _, s, _]| {
        f.grad(|v| s * v.pow(3).sum(), x).sum() + f.jvp(Expr::sin, s, 2)
    });
}

#[test]
fn a_variable_is_read_when_it_is_asked_for() {
    agree("s + s * s + s * s * s", |f, [_, _, s, _]| {
        let t = f.var(s);
        let (first, second) = (t.get(), f.sum(0, 1, |_| t.get() * s));
        f.for_each(0, 2, |_| t.set(t.get() * s));
        first + second + t.get()
    });
    agree("var a = x; for i in 0..n { if k[i] > 0 { a[k[i]] += a[i] * s; } } a[0] = s; prod(a)", |f, [x, k, s, n]| {
        let a = f.var(x);
        f.for_each(0, n, |i| f.when(k.at(i).gt(0), || a.increase_at([k.at(i)], a.get_at([i]) * s)));
        a.set_at([0], s);
        a.get().prod()
    });
}

#[test]
fn whole_arrays() {
    agree("x[1..n] @ outer(x, x)[..2, k][.., 0] + sum(x[.. by -1] * x[k])", |f, [x, k, _, n]| {
        let columns = f.call("outer", [x, x]).pick([f.slice(0, 2), k]);
        x.at(f.slice(1, n)).matmul(columns.transpose().at(0)) + (x.at(f.all().by(-1)) * x.at(k)).sum()
    });
    agree(
        "var a = x; a[k] += s; a[..2] = x[1..]; sum(where(a > 0.5, a, 0)[i] for i in 0..n by 2)",
        |f, [x, k, s, n]| {
            let a = f.var(x);
            a.increase_at([k], s);
            a.set_at([f.slice(0, 2)], x.at(f.slice(1, n)));
            let kept = f.call("where", [a.get().gt(0.5), a.get(), f.constant(0)]);
            f.sum(0, n.by(2), |i| kept.at(i))
        },
    );
}

#[test]
fn tuples_closures_and_imports() {
    agree("exp(s) * s * pi + 2 * s + abs(complex(s, 1))", |f, [_, _, s, _]| {
        f.import("std/stats");
        let [value, log_jacobian] = f.call("to_positive", [s]).unpack();
        let [point, one] = f.tuple([s, f.constant(1)]).unpack();
        let slope = f.call("grad", [f.closure(|v| v * v), point]);
        value * log_jacobian * f.global("pi") + slope + f.call("complex", [s, one]).abs()
    });
}

#[test]
fn a_dimension_may_be_a_formula() {
    let f = Builder::new();
    let (n, s) = (f.size("n"), f.real("s"));
    let (_, x) = (f.ints("k", [n]), f.reals("x", [(n * (n - 1)).div_floor(2)]));
    assert_eq!(bound(&f.build(x.len() * s).unwrap()).value(&[]).unwrap().as_real(), Some(3.0 * 0.6));
}

#[test]
fn a_result_may_be_an_array() {
    let f = Builder::new();
    let x = f.reals("x", [3]);
    assert_eq!(bound(&f.build_array(-x, [3]).unwrap()).value(&[]).unwrap(), json("[-0.2, -0.7, -0.4]"));
}

#[test]
fn a_long_chain_of_operations_is_not_deep() {
    let f = Builder::new();
    let s = f.real("s");
    let total = (1..20_000).fold(s, |total, _| total + s);
    assert_eq!(bound(&f.build(total).unwrap()).value_and_grad(&[]).unwrap().1["s"].as_real(), Some(20_000.0));
}

#[test]
fn mistakes_are_errors_that_name_the_rust_line() {
    let f = Builder::new();
    let (wrong, line) = (f.reals("x", [2]).at(0.5), line!());
    assert_mentions(f.build(wrong).unwrap_err(), &["expected int", &format!("builder.rs:{line}")]);

    let (f, other) = (Builder::new(), Builder::new());
    assert_mentions(f.build(f.real("a") + other.real("b")).unwrap_err(), &["another builder"]);
    for name in ["a b", "_1", "for", "x: real) -> real { 1 } #", ""] {
        let f = Builder::new();
        assert_mentions(f.build(f.real(name)).unwrap_err(), &["cannot be a name"]);
    }
    let f = Builder::new();
    let hiding = f.reals("sum", [2]);
    assert!(f.build(hiding.at(0)).is_ok());
    assert_mentions(f.build(hiding.sum()).unwrap_err(), &["cannot be a name"]);
    let f = Builder::new();
    assert_mentions(f.build(f.slice(0, 1) + 1).unwrap_err(), &["only as a subscript"]);
    let (f, mut escaped) = (Builder::new(), None);
    let _ = f.sum(0, 2, |i| *escaped.insert(i.sin()));
    assert_mentions(f.build(escaped.unwrap()).unwrap_err(), &["unknown name"]);
}

#[test]
fn functions_call_each_other_and_themselves() {
    agree("sum(x ^ 3) * s + s ^ 4", |f, [x, _, s, _]| {
        f.function("power", || {
            let (base, times) = (f.real("base"), f.int("times"));
            let lower = || base * f.call("power", [base, times - 1]);
            (f.if_else(times.eq(0), || 1.0, lower), Type::REAL)
        });
        f.function("cubes", || {
            let m = f.size("m");
            let x = f.reals("x", [m]);
            (f.map(0, m, |i| f.call("power", [x.at(i), f.constant(3)])), f.array_of(Type::REAL, [m]))
        });
        f.call("cubes", [x]).sum() * s + f.call("power", [s, f.constant(4)])
    });
}

#[test]
fn a_rule_takes_the_place_of_its_function() {
    agree("3 * s - stop_gradient(3 * s) + sum(x)", |f, [x, _, s, _]| {
        let parameters = || (f.real("v"), f.real("slope").data());
        f.function("flat", || (parameters().0.floor(), Type::REAL));
        f.derivative("flat", || (parameters().1 * f.real("dv"), Type::REAL));
        f.call("flat", [s, f.constant(3.0)]) + x.sum()
    });
}

#[test]
fn a_parameter_may_be_a_tuple_a_function_or_complex() {
    agree("abs(complex(s, 1)) * (s * x[0] - 2) + 2.5 * x[1]", |f, [x, _, s, _]| {
        f.define("spread", || f.constant(5) / 2);
        f.function("combine", || {
            let [a, b] = f.parameter("pair", Type::tuple([Type::REAL, Type::INT])).unpack();
            let join = f.parameter("join", Type::function([Type::REAL, Type::INT], Type::REAL));
            let z = f.parameter("z", Type::COMPLEX);
            (f.tuple([z.abs() * join.call([a, b]), f.global("spread")]), Type::tuple([Type::REAL; 2]))
        });
        let (pair, join) = (f.tuple([s, f.constant(2)]), f.closure_of(|[a, b]| a * x.at(0) - b));
        let [joined, spread] = f.call("combine", [pair, join, f.call("complex", [s, f.constant(1)])]).unpack();
        joined + spread * x.at(1)
    });
}

#[test]
fn every_assignment_and_both_arms() {
    let body = "var a = x; var t = s; a[k] *= s; a[0] -= t; a /= 3; t *= t; t -= 1; a[1] /= t;";
    agree(&format!("{body} if s > 1 {{ t = 0.0; }} else {{ t += a[2]; }} t * sum(a)"), |f, [x, k, s, _]| {
        let (a, t) = (f.var(x), f.var(s));
        a.multiply_at([k], s);
        a.decrease_at([0], t.get());
        a.divide(3);
        t.multiply(t.get());
        t.decrease(1);
        a.divide_at([1], t.get());
        f.when_else(s.gt(1), || t.set(0.0), || t.increase(a.get_at([2])));
        t.get() * a.get().sum()
    });
}

#[test]
fn the_winners_of_one_reduction_over_two_ranges_share_equally() {
    agree("max(x[i] - stop_gradient(x[i]) + s for i in 0..n for j in 0..i + 1)", |f, [x, _, s, n]| {
        let term = |i| x.at(i) - x.at(i).stop_gradient() + s;
        f.call("max", [f.over(0, n, |i| f.over(0, i + 1, |_| term(i)))])
    });
    agree("6 * s", |f, [_, _, s, n]| {
        let t = f.var(s);
        let before = f.call("sum", [f.over(0, n, |i| f.over(0, i + 1, |_| t.get()))]);
        t.set(0.0);
        before + t.get()
    });
}

#[test]
fn a_result_may_have_any_type() {
    let f = Builder::new();
    let (x, k) = (f.reals("x", [3]), f.ints("k", [3]));
    let ty = Type::tuple([Type::INT, f.array_of(Type::INT, [3])]);
    let program = f.build_as(f.tuple([x.argmax(), k + 1]), ty).unwrap();
    assert_eq!(bound(&program).value(&[]).unwrap(), Value::Tuple(vec![1.into(), (&[3i64, 1, 3]).into()]));
}

#[test]
fn mistakes_in_other_functions_are_errors_too() {
    let refuses = |words: &[&str], define: &dyn for<'b> Fn(&'b Builder, Expr<'b>)| {
        let f = Builder::new();
        let s = f.real("s");
        define(&f, s);
        assert_mentions(f.build(s).unwrap_err(), words);
    };
    refuses(&["\"g\" uses \"s\"", "another function"], &|f, s| f.function("g", || (f.real("s") * s, Type::REAL)));
    refuses(&["declared twice"], &|f, _| f.function("main", || (f.real("t"), Type::REAL)));
    refuses(&["no `fn`"], &|f, _| f.derivative("sin", || (f.real("t"), Type::REAL)));
    refuses(&["expected int", "builder.rs:"], &|f, _| f.function("g", || (f.real("t") * 2, Type::INT)));
    refuses(&["a constant has no parameters"], &|f, _| f.define("c", || f.real("t")));
    refuses(&["no tuples"], &|f, _| drop(f.array_of(Type::tuple([Type::INT, Type::INT]), [2])));
    refuses(&["cannot be a name"], &|f, _| f.define("a b", || 1));
}
