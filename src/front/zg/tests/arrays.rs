//! Whole arrays. As everywhere here, `x` and `k` are `[1, 2, 3]`, and `m` is `[[1, 2], [3, 4], [5, 6]]`.

use super::{gives, refuses};

#[test]
fn slices() {
    gives("x[1..]", &[2.0, 3.0]);
    gives("x[..n - 1] * x[1..n]", &[2.0, 6.0]);
    gives("m[.., 1]", &[2.0, 4.0, 6.0]);
    gives("reshape(m[1.., ..1], 2)", &[3.0, 5.0]);
    gives("m[1..][1]", &[5.0, 6.0]);
    gives("sum(x[n..]) + sum(x[2..1]) + len(m[..0])", &[0.0]);
    gives("[sum(x[i..i + 2]) for i in 0..2]", &[3.0, 5.0]);
    gives("x[k[0]..k[0] + 2] + x[2 * (k[1] // 2) - 2..2 * (k[1] // 2)]", &[3.0, 5.0]);
    gives("(2 * m + 1)[1.., 0]", &[7.0, 11.0]);
    gives("([x[i] + 1 for i in 0..n] * x)[1..]", &[6.0, 12.0]);
    refuses("sum(x[1..5])", &["1..5", "length 3"]);
    refuses("sum(x[..-1])", &["0..-1", "count from the end"]);
    refuses("sum(x[k[1]..k[1] + 2])", &["index 3", "length 3"]);
    refuses("sum(x[k[0] - 2..k[0]])", &["index -1"]);
    refuses("sum(x[k[0]..])", &["must be static"]);
    refuses("sum(x[0.5..])", &["expected int"]);
}

#[test]
fn steps() {
    gives("x[0..n by 2]", &[1.0, 3.0]);
    gives("x[.. by -1] WITH fn f(by: int) -> int { by }", &[3.0, 2.0, 1.0]);
    gives("m[n - 1..-1 by -2, 1]", &[6.0, 2.0]);
    gives("let by = 3; x[..by - 1] + x[..by by by - 1] + x[.. by 2]", &[3.0, 8.0]);
    gives("[i for i in 7..0 by -3]", &[7.0, 4.0, 1.0]);
    gives("[sum(j for j in k[0]..i by 2) for i in 0..7]", &[0.0, 0.0, 1.0, 1.0, 4.0, 4.0, 9.0]);
    gives("[sum(j for j in i..k[0] by -2) for i in 0..6]", &[0.0, 0.0, 2.0, 3.0, 6.0, 8.0]);
    gives("var t = 0.0; for i in n - 1..-1 by -1 { t = 10 * t + x[i]; } t", &[321.0]);
    gives("[argmin((i - 6.2) ^ 2 for i in 1..20 by 3), argmax(-s * i for i in 9..k[0] by -2)]", &[7.0, 3.0]);
    gives("max(s * i * j for i in 1..8 by 3 for j in i..0 by -2)", &[49.0]);
    refuses("sum(x[.. by n - 3])", &["`n - 3` is 0"]);
    refuses("sum(s for i in 0..n by k[0])", &["must be static"]);
}

#[test]
fn assignment_reads_before_it_writes() {
    gives("var a = x; a[1..] = a[..2]; a", &[1.0, 1.0, 2.0]);
    gives("var a = x; a[1..] += a[..2]; a", &[1.0, 3.0, 5.0]);
    gives("var a = x; a = a[.. by -1]; a", &[3.0, 2.0, 1.0]);
    gives("var a = x; a = a[3 - k] * 2; a", &[6.0, 4.0, 2.0]);
    gives("var a = m[..2]; a = transpose(a); reshape(a, 4)", &[1.0, 3.0, 2.0, 4.0]);
    gives("var a = m; a *= a[0]; a[.., 1]", &[4.0, 8.0, 12.0]);
    gives("var a = m[..2]; a = a @ a; reshape(a, 4)", &[7.0, 10.0, 15.0, 22.0]);
    gives("var a = m; a[.., 0] = 0; a[1..][0] = [7, 8]; reshape(a, 6)", &[0.0, 2.0, 7.0, 8.0, 0.0, 6.0]);
    gives("var a = x; let before = a[1..]; a[1] = 9; before", &[2.0, 3.0]);
    gives("var a = x; for i in 0..2 { a[1..][i] = a[i]; } a", &[1.0, 1.0, 1.0]);
    refuses("var a = x; a[1..] = x; s", &["real[3]", "real[2]"]);
    refuses("var a = x; a += reshape(x, n, 1); s", &["expected real[_]"]);
}

#[test]
fn gathers_and_scatters() {
    gives("x[[2, 0, 2]]", &[3.0, 1.0, 3.0]);
    gives("reshape(m[3 - k], 6)", &[5.0, 6.0, 3.0, 4.0, 1.0, 2.0]);
    gives("m[k - 1, k % 2]", &[2.0, 3.0, 6.0]);
    gives("m[.., [1, 1, 0]][2]", &[6.0, 6.0, 5.0]);
    gives("x[[[0, 1], [2, 2]]][1]", &[3.0, 3.0]);
    gives("var a = x; a[[0, 2, 0]] += x; a", &[5.0, 2.0, 5.0]);
    gives("var a = x; for i in 0..2 { a[[0, 0]] = a[[0, 0]] + [5, 1] + i; } a", &[4.0, 2.0, 3.0]);
    gives("var a = m; a[[1, 1]] -= 1; a[1]", &[1.0, 2.0]);
    gives("var a = x; a[[0, 0]] = [8, 9]; a[[1, 1]] *= 3; a", &[9.0, 18.0, 3.0]);
    gives("var c = k; c[c - 1] += c[.. by -1]; c[[0, 0]] += 1; c", &[6.0, 4.0, 4.0]);
    refuses("sum(x[k])", &["index 3", "length 3"]);
    refuses("var a = x; a[k - 2] += 1; a[0]", &["index -1"]);
    refuses("sum(x[x > 1])", &["where(mask"]);
    refuses("var a = m; a[k][0] = x; s", &["one pair of brackets"]);
}

#[test]
fn broadcasting_and_where() {
    gives("reshape(m * m[0] + reshape(x, n, 1), 6)", &[2.0, 5.0, 5.0, 10.0, 8.0, 15.0]);
    gives("x + [10]", &[11.0, 12.0, 13.0]);
    gives("sum(reshape(x[..0], 0, 1) + x)", &[0.0]);
    gives("where(x > 1 and not x == 3 or x < 0, x, -1)", &[-1.0, 2.0, -1.0]);
    gives("where(k < n, x[k], 6 // (k - 2))", &[2.0, 3.0, 6.0]);
    gives("where(m > 2, m[0], 0)[1]", &[1.0, 2.0]);
    gives("where(k[2] < n, x[k[2]], x) + where(n == 3, 1, x)", &[2.0, 3.0, 4.0]);
    gives("sum(int(m >= 4))", &[3.0]);
    refuses("sum(m + x)", &["real[3, 2] and real[3]"]);
    refuses("sum(where(x > 0, m, 0))", &["bool[3] and real[3, 2]"]);
    refuses("if x > 0 { 1 } else { 0 }", &["where(c, a, b)"]);
}

#[test]
fn products() {
    gives("x @ x", &[14.0]);
    gives("x @ m", &[22.0, 28.0]);
    gives("(2 * m) @ m[0]", &[10.0, 22.0, 34.0]);
    gives("reshape(transpose(m) @ m, 4)", &[35.0, 44.0, 44.0, 56.0]);
    gives("x[k @ [1, 0, 0]]", &[2.0]);
    gives("reshape([m, 2 * m] @ [1, -1], 6)", &[-1.0, -1.0, -1.0, -2.0, -2.0, -2.0]);
    gives("reshape(x @ [m, 2 * m], 4)", &[22.0, 28.0, 44.0, 56.0]);
    gives("reshape([[x]] @ [m, -m], 4)", &[22.0, 28.0, -22.0, -28.0]);
    gives("reshape([[[x]], [[2 * x]]] @ [m, -m], 8)[4..]", &[44.0, 56.0, -44.0, -56.0]);
    gives("m[.., ..0] @ x[..0]", &[0.0; 3]);
    refuses("sum(m @ x)", &["real[3, 2] and real[3]", "2 and 3"]);
    refuses("s @ x", &["takes arrays"]);
}

#[test]
fn making_and_rearranging() {
    gives("reshape(eye(2) + zeros(2, 2), 4)", &[1.0, 0.0, 0.0, 1.0]);
    gives("reshape(transpose(m), 6)", &[1.0, 3.0, 5.0, 2.0, 4.0, 6.0]);
    gives("concat(x, [4], k[..1])", &[1.0, 2.0, 3.0, 4.0, 1.0]);
    gives("concat(m, [m[0]])[.., 1]", &[2.0, 4.0, 6.0, 2.0]);
    gives("concat(diag(m), diag(x)[1])", &[1.0, 4.0, 0.0, 2.0, 0.0]);
    gives("outer(x, m[0])[2]", &[3.0, 6.0]);
    gives("[max(transpose(m)[..1]), prod(m[1.., ..]), argmax(m[.. by -1, 0])]", &[5.0, 360.0, 0.0]);
    refuses("sum(reshape(m, n, n))", &["6 elements", "[3, 3]"]);
    refuses("sum(zeros(k[0]))", &["static"]);
    refuses("sum(zeros(2 - n))", &["negative"]);
    refuses("sum(concat(m, [x]))", &["real[3, 2] and real[1, 3]"]);
    refuses("sum(transpose(x))", &["two axes"]);
}

#[test]
fn functions_of_a_vector() {
    gives("cumsum(x) + cumsum(k)", &[2.0, 6.0, 12.0]);
    gives("softmax([1000, 1000, -inf])", &[0.5, 0.5, 0.0]);
    gives("norm(m[1])", &[5.0]);
    gives("argsort([2, inf - inf, 1, 2, -inf, 1, inf])", &[4.0, 2.0, 5.0, 0.0, 3.0, 6.0, 1.0]);
    gives("concat(sort(x[..0]), sort(x[..1]), sort(-k))", &[1.0, -3.0, -2.0, -1.0]);
    for len in [2, 5, 16, 37] {
        let mut expected: Vec<f64> = (0..len).map(f64::from).collect();
        expected.sort_by_key(|&index| index as i64 * 7 % 11);
        gives(&format!("argsort([s * (i * 7 % 11) for i in 0..{len}])"), &expected);
    }
    refuses("sum(sort(m))", &["takes a vector"]);
}
