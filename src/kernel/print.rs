//! Kernels as text: `s1` is a scalar register and `v1` has lanes.

use super::{Index, Job, Kernel, Opcode, Place, Reg, Routine, Scalar, Stmt};
use std::fmt::{Display, Formatter, Result};

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "{}{}", if self.is_lanes() { 'v' } else { 's' }, self.number())
    }
}

impl Display for Scalar {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        Reg::from(*self).fmt(f)
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "{}{}[", if self.private { "private " } else { "" }, self.array)?;
        match self.index {
            Index::Uniform(index) => write!(f, "{index}"),
            Index::Strided { first, stride } => write!(f, "{first} + lane * {stride}"),
            Index::Varying(index) => write!(f, "v{index}"),
        }?;
        if self.offset == 0 { write!(f, "]") } else { write!(f, " + {}]", self.offset) }
    }
}

fn list<T: Display>(items: &[T]) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(", ")
}

impl Display for Kernel {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        writeln!(f, "({}) -> ({})", list(&self.params), list(&self.results))?;
        for &(reg, word) in &self.constants {
            // Ints are small, and the reals that share their bits are subnormal or NaN.
            match f64::from_bits(word) {
                real if real.is_normal() || real.is_infinite() => writeln!(f, "  {reg} = {real:?}"),
                _ => writeln!(f, "  {reg} = {}", word as i64),
            }?;
        }
        write_body(f, &self.body, 1)
    }
}

fn write_body(f: &mut Formatter<'_>, body: &[Stmt], depth: usize) -> Result {
    let indent = "  ".repeat(depth);
    for stmt in body {
        writeln!(f, "{indent}{}", head(stmt))?;
        let [first, second] = stmt.bodies();
        write_body(f, first, depth + 1)?;
        if !second.is_empty() {
            writeln!(f, "{indent}else")?;
            write_body(f, second, depth + 1)?;
        }
    }
    Ok(())
}

fn head(stmt: &Stmt) -> String {
    let range = |start, end, &reversed| format!("{}{start}..{end}", if reversed { "reversed " } else { "" });
    match stmt {
        Stmt::Compute { op, dst, args } => {
            let name = if let Opcode::Prim(prim) = op { prim.name() } else { format!("{op:?}").to_lowercase() };
            format!("{dst} = {name} {}", list(&args[..op.arity()]))
        }
        Stmt::Blend { dst, src } => format!("v{dst} = blend {src}"),
        Stmt::Reduce { dst, value, factor: Some(factor), .. } => format!("{dst} = dot v{value}, {factor}"),
        Stmt::Reduce { prim, dst, value, .. } => format!("{dst} = reduce {} v{value}", prim.name()),
        Stmt::Load { dst, place } => format!("{dst} = {place}"),
        Stmt::Store { place, value, add } => format!("{place} {}= {value}", if add.is_some() { "+" } else { "" }),
        Stmt::Check { check, a, b, .. } => format!("check {} {a}, {b}", format!("{check:?}").to_lowercase()),
        Stmt::Push { stack, value } => format!("push {stack}, {value}"),
        Stmt::Pop { dst, stack } => format!("{dst} = pop {stack}"),
        Stmt::LocalArray { dst, offset } => format!("{dst} = array at {offset}"),
        Stmt::LocalStack { dst, slot } => format!("{dst} = stack {slot}"),
        Stmt::Zero { array, words } => format!("zero {array}, {words}"),
        Stmt::Count { uniform, varying, times, .. } => format!("count ({uniform:?} + lanes * {varying:?}) * {times}"),
        Stmt::If { condition, .. } => format!("if {condition}"),
        Stmt::Masked { condition, wanted, .. } => format!("where {}v{condition}", if *wanted { "" } else { "not " }),
        Stmt::For { index, start, end, reversed, .. } => format!("for {index} in {}", range(start, end, reversed)),
        Stmt::While { condition, .. } => format!("while {condition}"),
        Stmt::Blocks { first, start, end, reversed, .. } => {
            format!("lanes from {first} in {}", range(start, end, reversed))
        }
        Stmt::Call { routine, args } => match &**routine {
            Routine::Product(product) => {
                format!(
                    "product {:?} {} x {} ({})",
                    product.kind,
                    product.rows.len(),
                    product.columns.len(),
                    list(args)
                )
            }
            Routine::Gather(gather) => {
                format!(
                    "{} rows of {} ({})",
                    if gather.adds { "scatter" } else { "gather" },
                    gather.width,
                    list(&args[..3])
                )
            }
            Routine::Rows(rows) => {
                format!("{:?} rows of {} ({})", rows.transfer, rows.width, list(&args[..3])).to_lowercase()
            }
        },
        Stmt::Fork { fork: Job::Loop(fork), args, results } => {
            format!("({}) = fork {fork} ({})", list(results), list(args))
        }
        Stmt::Fork { fork: Job::Operation(number), args, .. } => format!("operation {number} ({})", list(args)),
    }
}
