use super::{gives, refuses, refuses_text};
use std::f64::consts::PI;

#[track_caller]
fn gives_complex(body: &str, re: f64, im: f64) {
    let (body, functions) = body.split_once(" WITH ").unwrap_or((body, ""));
    gives(
        &format!("let z = complex(3 * s, 4); let r: complex = {{ {body} }}; [re(r), im(r)] WITH {functions}"),
        &[re, im],
    );
}

#[test]
fn arithmetic() {
    gives_complex("z * z - 2 * z + 1", -12.0, 16.0);
    gives_complex("25 / z + conj(z) / -1", 0.0, 0.0);
    gives_complex("(1e200 * z) / (1e200 * conj(z))", -0.28, 0.96);
    gives_complex("z ^ 3 + 625 * z ^ -2", -124.0, 20.0);
    gives_complex("z ^ 0.5 + sqrt(z)", 4.0, 2.0);
    gives_complex("sqrt(-z) + sqrt(complex(-4, -0.0)) + sqrt(0 * z)", 1.0, -4.0);
    gives_complex("(0 * z) ^ (1.5 * s) + (0 * z) ^ (s - 1)", 1.0, 0.0);
    gives_complex("exp(log(z)) + exp(1) ^ complex(0, pi)", 2.0, 4.0);
    gives_complex("complex(abs(z), arg(-s))", 5.0, PI);
    gives("grad(|v| im(sqrt(complex(v, 2))), 0)", &[-0.25]);
}

#[test]
fn arrays_and_control() {
    gives_complex("sum(z * x) + sum(z * i for i in 0..n)", 27.0, 36.0);
    gives_complex("[z, 1, 2] @ complex(x, 1)", 7.0, 10.0);
    gives_complex("(transpose(m * z) @ [conj(z) * i for i in 0..n])[1]", 400.0, 0.0);
    gives_complex("sum(complex(x, i) for i in 0..n)[2]", 9.0, 3.0);
    gives_complex("sum(where(x > 1, z, x)[[0, 2]])", 4.0, 4.0);
    gives_complex("if s > 0 { 1 } else { z }", 1.0, 0.0);
    gives_complex("var t = z; for i in 0..n { t += z; } for i in 0..2 { t *= complex(0, 1); } t", -12.0, -16.0);
    gives_complex("var a = complex(x, 0); a[1] = z; a[1..] *= z; a += complex(im(a), re(a)); a[1]", 17.0, 17.0);
    gives_complex("sum(concat(diag(diag(cumsum(z * x))), x))", 36.0, 40.0);
    gives_complex("f(x, z) WITH fn f(a: complex[d], w: complex) -> complex { a[d - 1] * w }", 9.0, 12.0);
}

#[test]
fn what_has_no_complex_meaning_is_refused() {
    refuses("complex(s, s)", &["found complex", "`re`"]);
    refuses("re(sin(complex(s, s)))", &["no complex operand"]);
    refuses("int(complex(s, s) < 1)", &["cannot compare"]);
    refuses("re(max(complex(x, x)))", &["ints or reals"]);
    refuses("let (a, b) = complex(s, s); a", &["found complex"]);
    refuses("var t = 0.0; t += complex(s, s); t", &["complex(0, 0)"]);
    refuses("re(grad(|z| abs(z), complex(s, s)))", &["needs reals"]);
    refuses("re(sum(complex(x, 0) + m[0]))", &["complex[3] and real[2]"]);
    refuses_text("fn main(z: complex) -> real { abs(z) }", &["entry", "complex"]);
}
