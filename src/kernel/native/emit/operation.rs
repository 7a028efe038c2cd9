//! Operations and checks as C expressions, in the vocabulary of `prelude.h`.

use crate::kernel::Opcode;
use crate::kernel::native::facts::RegKind;
use crate::term::{Bitwise, Check, Comparison, Prim};

/// Any operation but `Iota` and the math routines, on operands of the kinds that its signature has.
pub fn operation(op: Opcode, [a, b, c]: &[String; 3], lanes: bool) -> String {
    let v = if lanes { "v_" } else { "" };
    let infix = |operator| format!("({a} {operator} {b})");
    let unary = |name| format!("{v}{name}({a})");
    let binary = |name| format!("{v}{name}({a}, {b})");
    let prim = match op {
        Opcode::Move | Opcode::Iota => return a.clone(),
        Opcode::MulAdd => return format!("{v}fused({a}, {b}, {c})"),
        Opcode::MulSub => return format!("{v}fused({a}, {b}, -{c})"),
        Opcode::SubMul => return format!("{v}fused(-{a}, {b}, {c})"),
        Opcode::CuredMul => return format!("({v}guard({a}, {b}) * {v}guard({b}, {a}))"),
        Opcode::Prim(prim) => prim,
    };
    match prim {
        Prim::Add | Prim::IntAdd | Prim::Bits(Bitwise::Add) => infix("+"),
        Prim::Sub | Prim::IntSub | Prim::Bits(Bitwise::Sub) => infix("-"),
        Prim::Mul | Prim::IntMul | Prim::Bits(Bitwise::Mul) => infix("*"),
        Prim::Div => infix("/"),
        Prim::And | Prim::Bits(Bitwise::And) => infix("&"),
        Prim::Or | Prim::Bits(Bitwise::Or) => infix("|"),
        Prim::Bits(Bitwise::Xor) => infix("^"),
        Prim::Bits(Bitwise::ShiftLeft) => binary("shift_left"),
        Prim::Bits(Bitwise::ShiftRight) => binary("shift_right"),
        Prim::Bits(Bitwise::ShiftRightLogical) => binary("shift_right_logical"),
        // The signature reads the operand as the result's kind.
        Prim::ToBits | Prim::FromBits => a.clone(),
        Prim::Compare(comparison) | Prim::IntCompare(comparison) => infix(match comparison {
            Comparison::Eq => "==",
            Comparison::Ne => "!=",
            Comparison::Lt => "<",
            Comparison::Le => "<=",
        }),
        Prim::Not if lanes => format!("(~{a})"),
        Prim::Not => format!("({a} ^ 1)"),
        Prim::Sqrt => unary("root"),
        Prim::Abs => unary("magnitude"),
        Prim::Sign => unary("sign"),
        Prim::Floor => unary("round_down"),
        Prim::Ceil => unary("round_up"),
        Prim::ToReal => unary("to_real"),
        Prim::ToInt => unary("to_int"),
        Prim::Min => binary("least"),
        Prim::Max => binary("most"),
        Prim::Guard => binary("guard"),
        Prim::IntDiv => binary("quotient"),
        Prim::IntMod => binary("modulo"),
        Prim::IntMin => binary("int_least"),
        Prim::IntMax => binary("int_most"),
        Prim::Select => format!("{v}choose({a}, {b}, {c})"),
        _ => unreachable!("lowering leaves no {prim:?} here"),
    }
}

/// Whether a check holds, with `operand(k, kind)` for its operands.
pub fn holds(check: Check, lanes: bool, mut operand: impl FnMut(usize, RegKind) -> String) -> String {
    let v = if lanes { "v_" } else { "" };
    let [a, b] = [0, 1]
        .map(|k| operand(k, if check == Check::ToInt || check.is_advisory() { RegKind::Real } else { RegKind::Word }));
    match check {
        Check::Index => format!("{v}below({a}, {b})"),
        Check::Add => format!("((({a} ^ ({a} + {b})) & ({b} ^ ({a} + {b}))) >= 0)"),
        Check::Sub => format!("((({a} ^ {b}) & ({a} ^ ({a} - {b}))) >= 0)"),
        Check::Mul => format!("{v}multipliable({a}, {b})"),
        Check::Div => format!("(({b} != 0) & (({a} != WORD_MIN) | ({b} != -1)))"),
        Check::ToInt => format!("(({a} >= -0x1p63) & ({a} < 0x1p63))"),
        // Only `vector` listens.
        Check::Note { .. } => format!("({a} == {a})"),
        Check::NonEmpty => format!("({a} < {b})"),
        Check::Root | Check::Solved => format!("(({a} > {b}) == 0)"),
    }
}

/// The statement that follows the report of a failed check.
pub fn after_failing(check: Check) -> &'static str {
    if check.is_advisory() { "" } else { " return;" }
}

pub fn literal(word: u64, kind: RegKind) -> String {
    let (real, int) = (f64::from_bits(word), word as i64);
    match kind {
        RegKind::Real if real.is_finite() => format!("({real:e})"),
        RegKind::Real => format!("as_real({word:#x})"),
        _ if i32::try_from(int).is_ok_and(|int| int >= 0) => format!("{int}l"),
        _ => format!("((word){word:#x})"),
    }
}

/// The same scalar bits as another kind.
pub fn cast(value: String, from: RegKind, to: RegKind) -> String {
    match (from, to) {
        _ if from == to => value,
        (RegKind::Real, _) => format!("as_word({value})"),
        (_, RegKind::Real) => format!("as_real({value})"),
        (RegKind::Array | RegKind::Stack, _) => format!("((word){value})"),
        (_, RegKind::Array) => format!("((word *){value})"),
        (_, RegKind::Stack) => format!("((stack *){value})"),
        _ => value,
    }
}

/// The same lanes as another kind.
pub fn cast_lanes(value: String, from: RegKind, to: RegKind) -> String {
    match (from, to) {
        _ if from == to => value,
        (RegKind::Truth, _) => cast_lanes(format!("(-{value})"), RegKind::Word, to),
        (_, RegKind::Truth) => format!("((words){value} != 0)"),
        (_, RegKind::Real) => format!("((reals){value})"),
        _ => format!("((words){value})"),
    }
}

/// The name of a reduction or an addition within the names of the prelude's functions.
pub fn monoid_name(prim: Prim) -> String {
    format!("{prim:?}").to_lowercase()
}
