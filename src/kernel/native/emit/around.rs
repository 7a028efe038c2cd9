//! What goes before and after a run's loop: scalar statements, calls, addresses, and the ends of reductions.

use super::operation::{holds, literal, monoid_name, operation};
use super::{Emitter, Tenant, put};
use crate::kernel::native::Site;
use crate::kernel::native::facts::{Kind, Node, contiguous, is_math, signature};
use crate::kernel::native::schedule::{Run, is_fused};
use crate::kernel::{Counts, Index, LANES, Opcode, Place, Reg, Scalar, Stack, Stmt};
use crate::term::Prim;

/// The partial results of a reduction.
pub const PARTIALS: usize = 8;

impl Emitter<'_> {
    pub(super) fn before(&mut self, run: &Run) {
        self.in_order(&run.before, Self::prepare);
    }

    pub(super) fn after(&mut self, run: &Run) {
        self.in_order(&run.after, Self::finish);
    }

    fn in_order(&mut self, nodes: &[&Node], part_of_fused: fn(&mut Self, &Node)) {
        // A stack grows once, before its first push, so that no address in it goes stale.
        let mut unreserved = hashbrown::HashMap::new();
        for node in nodes {
            if let Stmt::Push { stack, value } = *node.stmt {
                *unreserved.entry(stack).or_insert(0) += words(value);
            }
        }
        for node in nodes {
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

    /// What a fused statement needs before the loop.
    fn prepare(&mut self, &Node { stmt, at, .. }: &Node) {
        match *stmt {
            Stmt::Load { ref place, .. } => {
                let address = self.readable(place, Tenant::Statement(at));
                put!(self, "const word *q{at} = {address};");
            }
            Stmt::Store { ref place, add, .. } => {
                // Unless every lane can write in place, the loop writes a copy.
                let ((mut fits, address), mut copy) = (self.side_by_side(place), self.home(Tenant::Statement(at)));
                if !place.private {
                    fits = format!("{fits} && {} == ALL", self.mask());
                    copy = if add.is_some() { format!("load_edge({copy}, {})", self.edge(place)) } else { copy };
                }
                put!(self, "word *q{at} = likely({fits}) ? {address} : {copy};");
            }
            Stmt::Push { stack: Scalar(stack), .. } => put!(self, "word *q{at} = t{stack}; t{stack} += 64;"),
            Stmt::Pop { stack: Scalar(stack), .. } => put!(self, "const word *q{at} = t{stack} -= 64;"),
            Stmt::Reduce { unit, .. } => {
                let units = vec![format!("splat({})", literal(unit, Kind::Real)); PARTIALS / self.target.width];
                put!(self, "reals r{at}[] = {{{}}};", units.join(", "));
            }
            Stmt::Check { .. } => put!(self, "bits e{at} = 0;"),
            Stmt::Masked { condition, .. } => put!(self, "k{condition} = 0;"),
            _ => {}
        }
    }

    /// What a fused statement leaves until after the loop.
    fn finish(&mut self, &Node { stmt, at, .. }: &Node) {
        match *stmt {
            Stmt::Store { ref place, .. } => {
                let copy = self.home(Tenant::Statement(at));
                put!(self, "if (unlikely(q{at} == {copy})) store_edge(q{at}, {});", self.edge(place));
            }
            Stmt::Reduce { prim, dst, .. } => {
                let (op, kind) = (Opcode::Prim(prim), signature(Opcode::Prim(prim), Kind::Word).1);
                let as_kind = if kind == Kind::Real { "" } else { "(words)" };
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
                put!(self, "if (unlikely(e{at} &= {})) {{ {call}; return; }}", self.mask());
            }
            _ => unreachable!("{stmt:?} ends within the loop"),
        }
    }

    /// A statement that has no part in the loop.
    fn whole(&mut self, node: &Node) {
        match *node.stmt {
            Stmt::Compute { op: op @ Opcode::Prim(prim), dst, args } if is_math(op) => {
                self.math(prim, dst, &args[..op.arity()]);
            }
            Stmt::Compute { op, dst, args } => {
                let (operands, result) = signature(op, self.facts[dst].kind);
                let args = std::array::from_fn(|k| self.scalar(args[k], operands[k]));
                self.assign(dst, operation(op, &args, false), result);
            }
            Stmt::Load { dst, ref place } if self.facts[dst].view_of.is_some() => {
                let address = self.readable(place, Tenant::Register(dst));
                put!(self, "p{} = {address};", dst.number());
            }
            Stmt::Load { dst, ref place } if dst.is_lanes() => self.apart("load", dst, place),
            Stmt::Store { ref place, value, add } if value.is_lanes() => {
                self.apart(&add.map_or("store".into(), monoid_name), value, place);
            }
            Stmt::Load { dst, ref place } => {
                let kind = self.facts[dst].kind;
                let (fits, element) = self.element(place, kind);
                self.assign(dst, format!("likely({fits}) ? {element} : 0"), kind);
            }
            Stmt::Store { ref place, value, add } => {
                let kind = add.map_or(self.facts[value].kind, |add| signature(Opcode::Prim(add), Kind::Word).1);
                let ((fits, element), plus) = (self.element(place, kind), if add.is_some() { "+" } else { "" });
                put!(self, "if (likely({fits})) {element} {plus}= {};", self.scalar(value, kind));
            }
            Stmt::Check { check, a, b, span } => {
                let holds = holds(check, false, |k, kind| self.scalar([a, b][k], kind));
                let call =
                    self.call(Site::Check(check, span), &format!("(word[]){{{}, {}}}", self.word(a), self.word(b)));
                put!(self, "if (unlikely(!{holds})) {{ {call}; return; }}");
            }
            Stmt::Push { stack: Scalar(stack), value } => {
                let kind = self.facts[value].kind;
                put!(self, "*{}t{stack}++ = {};", pointer_cast(kind), self.scalar(value, kind));
            }
            Stmt::Pop { dst: Reg::Lanes(dst), stack: Scalar(stack) } => put!(self, "p{dst} = t{stack} -= 64;"),
            Stmt::Pop { dst, stack: Scalar(stack) } => {
                put!(self, "{dst} = *{}--t{stack};", pointer_cast(self.facts[dst].kind));
            }
            Stmt::LocalArray { dst, offset } => put!(self, "{dst} = arrays + {offset};"),
            Stmt::LocalStack { dst, slot } => {
                put!(self, "{dst} = (stack *)(c->stacks + {}), t{} = {dst}->base;", slot * size_of::<Stack>(), dst.0);
            }
            Stmt::Zero { array, words } => put!(self, "clear({array}, {words});"),
            Stmt::Count { uniform, varying, times } => self.count([uniform, varying], times),
            Stmt::Call { ref routine, ref args } => self.callback(Site::Routine(routine.clone()), args, &[]),
            Stmt::Fork { fork, ref args, ref results } => {
                self.callback(Site::Fork { fork, args: args.len(), results: results.len() }, args, results);
            }
            Stmt::Blend { .. }
            | Stmt::Reduce { .. }
            | Stmt::If { .. }
            | Stmt::Masked { .. }
            | Stmt::For { .. }
            | Stmt::While { .. }
            | Stmt::Blocks { .. } => unreachable!("{:?} is fused or nested", node.stmt),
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
        results.iter().enumerate().for_each(|(k, &result)| self.assign(result, format!("w[{k}]"), Kind::Word));
        self.line("}");
    }

    fn math(&mut self, prim: Prim, dst: Reg, args: &[Reg]) {
        let routine = self.links.routine(prim, dst.is_lanes());
        if dst.is_lanes() {
            let blocks: Vec<String> = [dst].iter().chain(args).map(|&reg| self.block(reg)).collect();
            let types = vec!["const word *"; args.len()].join(", ");
            put!(self, "((void (*)(word *, {types}))c->math[{routine}])({});", blocks.join(", "));
        } else {
            let reals: Vec<String> = args.iter().map(|&reg| self.scalar(reg, Kind::Real)).collect();
            let types = vec!["real"; args.len()].join(", ");
            self.assign(dst, format!("((real (*)({types}))c->math[{routine}])({})", reals.join(", ")), Kind::Real);
        }
    }

    fn count(&mut self, [uniform, varying]: [Counts; 2], times: Scalar) {
        for role in (0..uniform.len()).filter(|&role| uniform[role] + varying[role] > 0) {
            let each = format!("{}ul + {}ul * __builtin_popcountll({})", uniform[role], varying[role], self.mask());
            put!(self, "f{role} += ({each}) * int_most({}, 0);", self.word(times));
        }
    }

    fn position(&self, index: Scalar, place: &Place) -> String {
        if place.offset == 0 { self.word(index) } else { format!("({} + {}l)", self.word(index), place.offset) }
    }

    /// Whether the position is in `0..len`.
    fn fits(&self, index: Scalar, place: &Place, len: usize) -> String {
        let is_sure = self.facts.is_within(index, place.offset, len);
        if is_sure { "1".into() } else { format!("below({}, {len})", self.position(index, place)) }
    }

    /// Whether a scalar is within its array, and the scalar.
    fn element(&self, place: &Place, kind: Kind) -> (String, String) {
        let Index::Uniform(index) = place.index else { unreachable!("a scalar has one index") };
        let element = format!("({}{})[{}]", pointer_cast(kind), place.array, self.position(index, place));
        (self.fits(index, place, place.len), element)
    }

    /// Whether a whole block is within its array, and its address.
    fn side_by_side(&self, place: &Place) -> (String, String) {
        let first = contiguous(place).expect("it is fused or a view");
        let (starts, scale) = if place.private { (place.len, LANES) } else { (place.len.saturating_sub(LANES - 1), 1) };
        (self.fits(first, place, starts), format!("{} + {} * {scale}", place.array, self.position(first, place)))
    }

    /// The address of a block to load, which is a copy if it overhangs a shared array.
    fn readable(&mut self, place: &Place, tenant: Tenant) -> String {
        let (fits, address) = self.side_by_side(place);
        let otherwise = match place.private {
            true => "zeros".into(),
            false => format!("load_edge({}, {})", self.home(tenant), self.edge(place)),
        };
        format!("likely({fits}) ? {address} : {otherwise}")
    }

    /// The last arguments of `load_edge` and `store_edge`.
    fn edge(&self, place: &Place) -> String {
        let first = contiguous(place).expect("it is fused or a view");
        format!("{}, {}, {}, {}", place.array, place.len, self.position(first, place), self.mask())
    }

    /// A load or a store of lanes that lie apart.
    fn apart(&mut self, verb: &str, reg: Reg, place: &Place) {
        let (layout, indices) = match place.index {
            Index::Uniform(first) => ("strided", format!("{}, 0", self.position(first, place))),
            Index::Strided { first, stride } => {
                ("strided", format!("{}, {}", self.position(first, place), literal(stride as u64, Kind::Word)))
            }
            Index::Varying(index) => {
                let layout = if place.private { "private" } else { "shared" };
                (layout, format!("{}, {}l", self.block(Reg::Lanes(index)), place.offset))
            }
        };
        let block = self.block(reg);
        put!(self, "{verb}_{layout}({block}, {}, {}, {indices}, {});", place.array, place.len, self.mask());
    }
}

fn words(value: Reg) -> usize {
    if value.is_lanes() { LANES } else { 1 }
}

fn pointer_cast(kind: Kind) -> &'static str {
    if kind == Kind::Real { "(real *)" } else { "" }
}
