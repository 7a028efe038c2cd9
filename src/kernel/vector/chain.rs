//! Gathers additions and multiplications on lanes into chains, which run as one instruction.
//!
//! A chain is `((start + a * b) + c * d) + …`, and its running sum stays in the processor's registers. Sums and
//! products are chains too, since `a + b`, `a - b` and `a * b` round exactly as `a + b * 1`, `a - b * 1` and
//! `-0 + a * b` do.

use crate::kernel::{Kernel, Opcode, Reg, Stmt};
use crate::term::Prim;

/// `addend ± factors`. No addend stands for -0, and no second factor for 1.
#[derive(Clone, Copy)]
pub struct Link {
    pub dst: u32,
    pub addend: Option<Reg>,
    pub negated: bool,
    pub factors: (Reg, Option<Reg>),
}

pub enum Step<'k> {
    Stmt(&'k Stmt),
    /// Each link but the first adds to the one before, whose result nothing else needs.
    Chain(Vec<Link>),
}

impl Step<'_> {
    pub fn for_each_reg(&self, mut visit: impl FnMut(Reg)) {
        match self {
            Self::Stmt(stmt) => stmt.for_each_reg(visit),
            Self::Chain(links) => {
                let ends = [links[0].addend, links.last().map(|last| Reg::Lanes(last.dst))];
                let factors = links.iter().flat_map(|link| [Some(link.factors.0), link.factors.1]);
                factors.chain(ends).flatten().for_each(&mut visit);
            }
        }
    }
}

/// Knows how many statements mention each register.
pub struct Chainer(Vec<u32>);

impl Chainer {
    pub fn new(kernel: &Kernel) -> Self {
        let mut chainer = Self(vec![0; kernel.registers]);
        chainer.count(&kernel.body);
        chainer
    }

    fn count(&mut self, body: &[Stmt]) {
        for stmt in body {
            match stmt {
                Stmt::Compute { op, dst, args } => {
                    args[..op.arity()].iter().chain([dst]).for_each(|reg| self.0[reg.number()] += 1);
                }
                _ => stmt.for_each_reg(|reg| self.0[reg.number()] += 1),
            }
            stmt.bodies().into_iter().for_each(|inner| self.count(inner));
        }
    }

    pub fn is_used_once(&self, reg: Reg) -> bool {
        self.0[reg.number()] == 2
    }

    /// A body's statements, with each link put off until its one user.
    pub fn steps<'k>(&self, body: &'k [Stmt]) -> Vec<Step<'k>> {
        let (mut steps, mut open): (_, Vec<Vec<Link>>) = (Vec::with_capacity(body.len()), Vec::new());
        let ends_in = |chain: &[Link], reg: Reg| chain.last().is_some_and(|last| Reg::Lanes(last.dst) == reg);
        for stmt in body {
            let link = link_of(stmt, |reg| open.iter().any(|chain| ends_in(chain, reg)));
            let before =
                link.and_then(|link| open.iter().position(|chain| link.addend.is_some_and(|reg| ends_in(chain, reg))));
            let mut chain = before.map_or_else(Vec::new, |position| open.remove(position));
            // A chain runs before its result is read, before an operand changes, and before any jump.
            let written = written(stmt);
            let must_run = |chain: &mut Vec<Link>| {
                let mut is_read = stmt.bodies().iter().any(|inner| !inner.is_empty());
                stmt.for_each_reg(|reg| is_read |= ends_in(chain, reg));
                let reads = |link: &Link| [link.addend, Some(link.factors.0), link.factors.1].contains(&written);
                is_read || (written.is_some() && chain.iter().any(reads))
            };
            steps.extend(open.extract_if(.., must_run).map(Step::Chain));
            chain.extend(link);
            match link {
                Some(link) if self.is_used_once(Reg::Lanes(link.dst)) && open.len() < MOST_OPEN => open.push(chain),
                Some(_) => steps.push(Step::Chain(chain)),
                None => steps.push(Step::Stmt(stmt)),
            }
        }
        steps.extend(open.into_iter().map(Step::Chain));
        steps
    }
}

/// Bounds the search, and the operands that are kept waiting.
const MOST_OPEN: usize = 32;

fn written(stmt: &Stmt) -> Option<Reg> {
    match *stmt {
        Stmt::Compute { dst, .. } => Some(dst),
        Stmt::Blend { dst, .. } => Some(Reg::Lanes(dst)),
        _ => None,
    }
}

fn link_of(stmt: &Stmt, is_open: impl Fn(Reg) -> bool) -> Option<Link> {
    let &Stmt::Compute { op, dst: Reg::Lanes(dst), args: [a, b, c] } = stmt else { return None };
    let product = if a.is_lanes() { (a, Some(b)) } else { (b, Some(a)) };
    let (addend, negated, factors) = match op {
        Opcode::Prim(Prim::Add) if is_open(b) => (Some(b), false, (a, None)),
        Opcode::Prim(prim @ (Prim::Add | Prim::Sub)) => (Some(a), prim == Prim::Sub, (b, None)),
        _ if !product.0.is_lanes() => return None,
        Opcode::Prim(Prim::Mul) => (None, false, product),
        Opcode::MulAdd | Opcode::SubMul => (Some(c), op == Opcode::SubMul, product),
        _ => return None,
    };
    Some(Link { dst, addend, negated, factors })
}
