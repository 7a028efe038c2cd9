//! What to say to someone who writes Python, R, Stan, Julia or C out of habit.

use super::files::LIBRARY;
use crate::error::Diagnostic;

pub const RANGE: &str = "a range is written `0..n`: it counts from 0 and leaves out its end";

/// Advice on a word or a symbol that means nothing here, but does elsewhere.
pub fn advice(word: &str) -> Option<&'static str> {
    Some(match word {
        "range" | "seq" | "seq_len" | "arange" => RANGE,
        "np" | "jnp" | "numpy" | "math" | "torch" | "scipy" | "jax" | "Math" | "std" => {
            "built-in functions need no prefix: write `exp(x)`, not `np.exp(x)`"
        }
        "import" | "from" | "use" | "using" | "library" => {
            "every built-in is in scope, and `import \"other.zg\";` stands outside any function"
        }
        "def" | "function" | "func" | "fun" | "pub" => "a function is written `fn name(x: real) -> real { x * x }`",
        "lambda" | "\\" => "a closure is written `|x| x * x`",
        "return" => "there is no `return`: a block's value is its last expression, with no `;` after it",
        "break" | "continue" => "a loop has no early exit: use `while`, and put the test in its condition",
        "elif" | "elseif" => "write `else if`",
        "then" | "do" | "end" => "a block is written in braces: `if c { a } else { b }`",
        "if" => "a condition goes first: `if c { a } else { b }`",
        "mut" => "a variable that changes is declared with `var`",
        "const" => "`const` stands outside any function; inside one, name a value with `let`",
        "as" => "convert with `real(i)` or `int(x)`",
        "True" | "TRUE" => "write `true`",
        "False" | "FALSE" => "write `false`",
        "Inf" | "infinity" | "Infinity" => "write `inf`",
        "PI" | "π" => "write `pi`",
        "float" | "double" | "f64" | "f32" | "float64" | "Float64" | "numeric" => "a floating-point number is a `real`",
        "i64" | "i32" | "usize" | "long" | "integer" => "a whole number is an `int`",
        "vector" | "row_vector" | "matrix" | "array" | "list" | "Vec" | "ndarray" => {
            "an array's type is `real[n]` or `real[n, d]`, and its value `[a, b]` or `[e for i in 0..n]`"
        }
        "ones" | "rep" | "rep_vector" | "zeros_like" => "make an array with `zeros(n) + 1` or `[e for i in 0..n]`",
        "length" | "size" | "shape" | "nrow" | "rows" | "num_elements" => "the length of an array is `len(a)`",
        "print" | "println" | "printf" | "cat" | "disp" => {
            "a program prints nothing: return the value, and run `zipgrad eval`"
        }
        "gamma" | "tgamma" => "write `exp(lgamma(x))` for a positive `x`",
        "inv" => "write `inverse(a)`, or `solve(a, b)` in place of a product with it",
        "chol" => "write `cholesky`, which gives the lower factor",
        "trace" => "write `sum(diag(a))`",
        "identity" => "write `eye(n)`",
        "concatenate" | "append" | "vstack" => "write `concat(a, b)`",
        "clip" | "clamp" => "write `min(max(x, low), high)`",
        "real_part" | "imag" => "the parts of a complex number are `re(z)` and `im(z)`",
        "mean" => "write `sum(a) / len(a)`",
        "square" => "write `x ^ 2`",
        "ln" => "the natural logarithm is `log`",
        "log2" | "log10" => "divide by the logarithm of the base, as in `log(x) / log(10)`",
        "fabs" => "write `abs`",
        "maximum" | "fmax" | "pmax" | "relu" => "write `max(a, b)`",
        "minimum" | "fmin" | "pmin" => "write `min(a, b)`",
        "arcsin" | "arccos" | "arctan" | "arctan2" => "the inverse functions are `asin`, `acos`, `atan` and `atan2`",
        "inv_logit" | "expit" | "plogis" | "logistic" => "write `sigmoid`",
        "log1p_exp" => "write `softplus`",
        "log_sum_exp" => "write `logsumexp`",
        "gammaln" | "loggamma" => "write `lgamma`",
        "dot_product" | "matmul" => "write `a @ b`",
        "ifelse" | "?" => "choose with `if c { a } else { b }`, or `where(c, a, b)` for arrays",
        "target" | "~" => "a model is a function that returns its log density: add up the terms with `sum`",
        "&&" | "&" => "write `and`",
        "||" => "write `or`",
        "!" => "write `not`",
        "//" | "/*" => "a comment starts with `#`",
        "." => "there are no methods or fields: write `sum(a)` or `len(a)`, and open a tuple with `let (a, b) = t;`",
        "\"" | "'" => "there are no strings, and a comment starts with `#`",
        "−" | "–" => "this only looks like a minus sign: type `-`",
        "×" | "·" => "multiply with `*`",
        _ => return None,
    })
}

/// Advice on a function that a file of the library has.
pub fn missing_import(name: &str) -> Option<String> {
    let (file, _) = LIBRARY.iter().find(|(_, text)| !name.starts_with('_') && text.contains(&format!("fn {name}(")))?;
    Some(format!("add `import \"{file}\";` to this file"))
}

/// Adds advice to an error that has none, if it comes after a `//` that may have been meant as a comment.
pub fn suspect_comment(text: &str, error: Diagnostic) -> Diagnostic {
    let line = text[..error.span.start as usize].rsplit('\n').next().unwrap_or_default();
    let starts_prose = |(_, rest): (&str, &str)| rest.chars().all(|c| c.is_alphabetic() || c == ' ');
    match error.help {
        None if line.rsplit_once("//").is_some_and(starts_prose) => {
            error.help("`//` divides; a comment starts with `#`")
        }
        _ => error,
    }
}
