//! What goes before and after a run's loop: scalar statements, calls, addresses, and the ends of reductions.

use super::memory::pointer_cast;
use super::operation::{after_failing, holds, literal, monoid_name, operation};
use super::rows::are_neighbours;
use super::{Emitter, Tenant, put};
use crate::kernel::native::Site;
use crate::kernel::native::facts::{Placed, RegForm, RegKind, is_math, signature};
use crate::kernel::native::schedule::{Run, is_fused};
use crate::kernel::{Counts, LANES, Opcode, Reg, Scalar, Stack, Stmt};
use crate::term::{Comparison, Prim};

/// The partial results of a reduction.
pub const PARTIALS: usize = 8;

impl Emitter<'_> {
    pub(super) fn before(&mut self, run: &Run) {
        self.in_order(&run.before, Self::prepare);
    }

    pub(super) fn after(&mut self, run: &Run) {
        self.in_order(&run.after, Self::finish);
    }

    fn in_order(&mut self, nodes: &[&Placed], part_of_fused: fn(&mut Self, &Placed)) {
        // A stack grows once, before its first push, so that no address in it goes stale.
        let mut unreserved = hashbrown::HashMap::new();
        for node in nodes {
            if let Stmt::Push { stack, value } = *node.stmt {
                *unreserved.entry(stack).or_insert(0) += words(value);
            }
        }
        for group in nodes.chunk_by(|a, b| are_neighbours(a.stmt, b.stmt, self.facts)) {
            let [node] = group else {
                self.load_columns(group);
                continue;
            };
            if let Stmt::Push { stack, .. } = *node.stmt
                && let Some(words) = unreserved.remove(&stack)
            {
                self.reserve(stack, words);
            }
            if is_fused(node.stmt, self.facts) { part_of_fused(self, node) } else { self.whole(node) }
        }
    }

    fn reserve(&mut self, Scalar(stack): Scalar, words: usize) {
        let is_short = format!("(bits)t{stack} + {} > (bits)s{stack}->limit", 8 * words);
        put!(self, "if (unlikely({is_short}) && !(t{stack} = c->grow(c, s{stack}, t{stack}, {words}))) return;");
    }

    fn pop_block(&mut self, pointer: &str, stack: Scalar) {
        put!(self, "{pointer} = t{} -= 64;", stack.0);
        // A tape from outside the block may be long. It is read down by blocks but up within each, which the processor
        // does not foresee.
        if self.facts.life(stack.into()).0 < self.blocks_at {
            put!(self, "prefetch_block(t{} - 3 * 64);", stack.0);
        }
    }

    /// What a fused statement needs before the loop.
    fn prepare(&mut self, &Placed { stmt, at, .. }: &Placed) {
        match *stmt {
            Stmt::Load { .. } | Stmt::Store { .. } => self.locate(at, stmt),
            Stmt::Push { stack: Scalar(stack), .. } => put!(self, "word *q{at} = t{stack}; t{stack} += 64;"),
            Stmt::Pop { stack, .. } => self.pop_block(&format!("const word *q{at}"), stack),
            Stmt::Reduce { unit, .. } => {
                let units = vec![format!("splat({})", literal(unit, RegKind::Real)); PARTIALS / self.target.width];
                put!(self, "reals r{at}[] = {{{}}};", units.join(", "));
            }
            Stmt::Check { .. } => put!(self, "bits e{at} = 0;"),
            Stmt::Masked { condition, .. } => put!(self, "k{condition} = 0;"),
            _ => {}
        }
    }

    /// What a fused statement leaves until after the loop.
    fn finish(&mut self, &Placed { stmt, at, .. }: &Placed) {
        match *stmt {
            Stmt::Store { ref place, .. } => self.write_back(at, place),
            Stmt::Reduce { prim, dst, .. } => {
                let (op, kind) = (Opcode::Prim(prim), signature(Opcode::Prim(prim), RegKind::Word).1);
                let as_kind = if kind == RegKind::Real { "" } else { "(words)" };
                let mut parts: Vec<_> =
                    (0..PARTIALS / self.target.width).map(|k| format!("{as_kind}r{at}[{k}]")).collect();
                while parts.len() > 1 {
                    let pairs = parts.iter().zip(&parts[parts.len() / 2..]);
                    parts = pairs.map(|(a, b)| operation(op, &[a.clone(), b.clone(), String::new()], true)).collect();
                }
                self.assign(dst, format!("fold_{}({})", monoid_name(prim), parts[0]), kind);
            }
            Stmt::Check { check, a, b, span } => {
                let lane = format!("__builtin_ctzll(e{at})");
                let [a, b] = [a, b].map(|reg| match reg {
                    Reg::Lanes(_) => format!("{}[{lane}]", self.block(reg)),
                    Reg::Scalar(_) => self.word(reg),
                });
                let call = self.call(Site::Check(check, span), &format!("(word[]){{{a}, {b}}}"));
                put!(self, "if (unlikely(e{at} &= {})) {{ {call};{} }}", self.mask(), after_failing(check));
            }
            Stmt::Masked { condition, wanted, ref body } => self.count_where(condition, wanted, body),
            _ => unreachable!("{stmt:?} ends within the loop"),
        }
    }

    /// A statement that has no part in the loop.
    fn whole(&mut self, node: &Placed) {
        match *node.stmt {
            Stmt::Compute { op: op @ Opcode::Prim(prim), dst, args } if is_math(op) => {
                self.math(prim, dst, &args[..op.arity()]);
            }
            Stmt::Compute { op, dst, args } if self.facts[dst].form == RegForm::Bits => {
                put!(self, "k{} = {};", dst.number(), self.bits(op, args));
            }
            Stmt::Compute { dst, .. } if self.facts[dst].form == RegForm::Formula => {}
            Stmt::Compute { op, dst, args } => {
                let (operands, result) = signature(op, self.facts[dst].kind);
                let args = std::array::from_fn(|k| self.scalar(args[k], operands[k]));
                self.assign(dst, operation(op, &args, false), result);
            }
            Stmt::Load { dst, ref place } if self.facts[dst].form != RegForm::Stored => {
                let address = self.readable(place, Tenant::Register(dst));
                put!(self, "p{} = {address};", dst.number());
            }
            Stmt::Load { dst, ref place } if dst.is_lanes() => self.apart("load", dst, place),
            Stmt::Store { ref place, value, add } if value.is_lanes() => {
                self.apart(&add.map_or("store".into(), monoid_name), value, place);
            }
            Stmt::Load { dst, ref place } => {
                if let Some(variable) = self.in_window(place) {
                    return self.assign(dst, variable, RegKind::Real);
                }
                let kind = self.facts[dst].kind;
                let (fits, element) = self.element(place, kind);
                self.assign(dst, format!("likely({fits}) ? {element} : 0"), kind);
            }
            Stmt::Store { ref place, value, add } => {
                if let Some(variable) = self.in_window(place) {
                    return self.store_through(&variable, place, value, add);
                }
                let kind = add.map_or(self.facts[value].kind, |add| signature(Opcode::Prim(add), RegKind::Word).1);
                let ((fits, element), plus) = (self.element(place, kind), if add.is_some() { "+" } else { "" });
                put!(self, "if (likely({fits})) {element} {plus}= {};", self.scalar(value, kind));
            }
            Stmt::Check { check, a: Reg::Lanes(_), b, span } => {
                let first = self.facts.checked_ramp(node.stmt).expect("any other is fused");
                let (first, len) = (self.word(first), self.word(b));
                let failed = format!("{} & ~within({first}, {len})", self.mask());
                let call = self
                    .call(Site::Check(check, span), &format!("(word[]){{{first} + __builtin_ctzll({failed}), {len}}}"));
                put!(self, "if (unlikely({failed})) {{ {call}; return; }}");
            }
            Stmt::Check { check, a, b, span } => {
                let holds = holds(check, false, |k, kind| self.scalar([a, b][k], kind));
                let call =
                    self.call(Site::Check(check, span), &format!("(word[]){{{}, {}}}", self.word(a), self.word(b)));
                put!(self, "if (unlikely(!{holds})) {{ {call};{} }}", after_failing(check));
            }
            Stmt::Push { stack: Scalar(stack), value } => {
                let kind = self.facts[value].kind;
                put!(self, "*{}t{stack}++ = {};", pointer_cast(kind), self.scalar(value, kind));
            }
            Stmt::Pop { dst: Reg::Lanes(dst), stack } => self.pop_block(&format!("p{dst}"), stack),
            Stmt::Pop { dst, stack: Scalar(stack) } => {
                put!(self, "{dst} = *{}--t{stack};", pointer_cast(self.facts[dst].kind));
            }
            Stmt::LocalArray { dst, offset } => put!(self, "{dst} = arrays + {offset};"),
            Stmt::LocalStack { dst, slot } => {
                put!(self, "{dst} = (stack *)(c->stacks + {}), t{} = {dst}->base;", slot * size_of::<Stack>(), dst.0);
            }
            Stmt::Zero { array, words } => put!(self, "clear({array}, {words});"),
            Stmt::Count { uniform, varying, times, .. } => self.count([uniform, varying], times, &self.mask()),
            Stmt::Masked { condition, wanted, ref body } => self.count_where(condition, wanted, body),
            Stmt::Call { ref routine, ref args } => self.callback(Site::Routine(routine.clone()), args, &[]),
            Stmt::Fork { fork, ref args, ref results } => {
                self.callback(Site::Fork { fork, args: args.len(), results: results.len() }, args, results);
            }
            Stmt::Blend { .. }
            | Stmt::Reduce { .. }
            | Stmt::If { .. }
            | Stmt::For { .. }
            | Stmt::While { .. }
            | Stmt::Blocks { .. } => unreachable!("{:?} is fused or nested", node.stmt),
        }
    }

    /// The value of a register that has the form [`RegForm::Bits`].
    fn bits(&self, op: Opcode, [a, b, _]: [Reg; 3]) -> String {
        let comparison = match op {
            Opcode::Prim(Prim::IntCompare(comparison)) => comparison,
            _ => return operation(op, &[a, b, b].map(|reg| format!("k{}", reg.number())), true),
        };
        let (ramp, bound) = if a.is_lanes() { (a, b) } else { (b, a) };
        let operands =
            format!("({}, {})", self.word(self.facts.ramp(ramp).expect("it has that form")), self.word(bound));
        match (comparison, a.is_lanes()) {
            (Comparison::Eq, _) => format!("ramp_at{operands}"),
            (Comparison::Ne, _) => format!("~ramp_at{operands}"),
            (Comparison::Lt, true) => format!("ramp_under{operands}"),
            (Comparison::Le, false) => format!("~ramp_under{operands}"),
            (Comparison::Le, true) => format!("ramp_under{operands} | ramp_at{operands}"),
            (Comparison::Lt, false) => format!("~(ramp_under{operands} | ramp_at{operands})"),
        }
    }

    /// Hands `args` to the host in one array, where it leaves the results.
    fn callback(&mut self, site: Site, args: &[Scalar], results: &[Scalar]) {
        self.line("{");
        let words: Vec<String> = args.iter().map(|&arg| self.word(arg)).collect();
        put!(self, "word w[{}] = {{{}}};", args.len().max(results.len()), words.join(", "));
        self.return_tops(args);
        let call = self.call(site, "w");
        put!(self, "if ({call}) return;");
        self.fetch_tops(args);
        results.iter().enumerate().for_each(|(k, &result)| self.assign(result, format!("w[{k}]"), RegKind::Word));
        self.line("}");
    }

    fn math(&mut self, prim: Prim, dst: Reg, args: &[Reg]) {
        let routine = self.links.routine(prim, dst.is_lanes());
        if dst.is_lanes() {
            let blocks: Vec<String> = [dst].iter().chain(args).map(|&reg| self.block(reg)).collect();
            let (types, mask) = (vec!["const word *"; args.len()].join(", "), self.mask());
            put!(self, "((void (*)(word *, {types}, bits))c->math[{routine}])({}, {mask});", blocks.join(", "));
        } else {
            let reals: Vec<String> = args.iter().map(|&reg| self.scalar(reg, RegKind::Real)).collect();
            let types = vec!["real"; args.len()].join(", ");
            self.assign(dst, format!("((real (*)({types}))c->math[{routine}])({})", reals.join(", ")), RegKind::Real);
        }
    }

    /// A `Masked` that [only counts](Stmt::only_counts).
    fn count_where(&mut self, condition: u32, wanted: bool, body: &[Stmt]) {
        let [Stmt::Count { uniform, varying, times, .. }] = *body else { unreachable!("any other is nested") };
        self.count([uniform, varying], times, &self.narrowed(condition, wanted));
    }

    fn count(&mut self, [uniform, varying]: [Counts; 2], times: Scalar, mask: &str) {
        for role in (0..uniform.len()).filter(|&role| uniform[role] + varying[role] > 0) {
            let each =
                format!("{}ul * ({mask} != 0) + {}ul * __builtin_popcountll({mask})", uniform[role], varying[role]);
            put!(self, "f{role} += ({each}) * int_most({}, 0);", self.word(times));
        }
    }
}

fn words(value: Reg) -> usize {
    if value.is_lanes() { LANES } else { 1 }
}
