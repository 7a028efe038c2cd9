//! Judges whether a rule is linear in its tangents, as λLL's types would: a tangent may be added to another, scaled
//! by what is not one, chosen and moved, and no more.

use super::alias;
use crate::error::{Diagnostic, Span};
use crate::ops::Operation;
use crate::optimise::prune;
use crate::term::{Arena, Atom, Binding, Function, Op, Prim, Reduce, Var, VarMap};

/// Fails unless, in the derivative of this order, the results of `rule` are linear in its parameters.
pub fn require_linear<'a>(arena: &'a Arena, rule: Function<'a>, order: u8, place: Span) -> Result<(), Diagnostic> {
    let rule = prune(arena, as_differentiated(arena, rule, order));
    let mut judge = Judge { sorts: VarMap::default(), has_learnt: true };
    judge.sorts.extend(rule.free_vars(arena).into_iter().map(|var| (var, Sort::FIXED)));
    judge.sorts.extend(rule.params.iter().map(|&tangent| (tangent, Sort::TANGENT)));
    // Loops and arrays lead back to earlier bindings, so go round until nothing changes.
    while std::mem::take(&mut judge.has_learnt) {
        rule.bindings.iter().try_for_each(|binding| judge.binding(binding))?;
    }
    if rule.results.iter().any(|&result| judge.sort(result).is_fixed) {
        return Err(refusal("its result is not 0 where the tangents are", place));
    }
    Ok(())
}

/// The code that this derivative goes through.
fn as_differentiated<'a>(arena: &'a Arena, rule: Function<'a>, order: u8) -> Function<'a> {
    rule.rewrite(arena, &mut |binding, code| match binding.op {
        Op::Check(_) => {}
        Op::Prim(Prim::GraftAt(own)) => code.push(alias(arena, binding, binding.args[usize::from(own == order)])),
        _ => code.push(binding),
    })
}

fn refusal(cause: &str, place: Span) -> Diagnostic {
    let help = "a tangent may be added to a tangent, and multiplied or divided by what is not one; \
                for a solver or any other linear map that does more, write `linear(map, transposed, tangent)`";
    Diagnostic::new(format!("a `derivative` must be linear in its tangents, but {cause}")).at(place).help(help)
}

/// What a variable, or an element of an array, may hold. One that holds neither is 0.
#[derive(Clone, Copy, Default, PartialEq)]
struct Sort {
    is_tangent: bool,
    is_fixed: bool,
}

impl Sort {
    const TANGENT: Self = Self { is_tangent: true, is_fixed: false };
    const FIXED: Self = Self { is_tangent: false, is_fixed: true };

    fn either(self, other: Self) -> Self {
        Self { is_tangent: self.is_tangent || other.is_tangent, is_fixed: self.is_fixed || other.is_fixed }
    }
}

struct Judge {
    sorts: VarMap<Sort>,
    has_learnt: bool,
}

type Verdict = Result<(), Diagnostic>;

impl Judge {
    fn sort(&self, atom: impl Into<Atom>) -> Sort {
        match atom.into() {
            Atom::Var(var) => self.sorts.get(var).unwrap_or_default(),
            Atom::Real(0.0) => Sort::default(),
            _ => Sort::FIXED,
        }
    }

    fn learn(&mut self, var: Var, sort: Sort, place: Span) -> Verdict {
        let sort = sort.either(self.sort(var));
        self.has_learnt |= self.sorts.insert(var, sort) != Some(sort);
        if sort.is_tangent && sort.is_fixed {
            return Err(refusal("this joins a tangent with a value that is not one", place));
        }
        Ok(())
    }

    fn flow<T: Copy + Into<Atom>>(&mut self, from: &[T], to: &[Var], place: Span) -> Verdict {
        from.iter().zip(to).try_for_each(|(&from, &to)| self.learn(to, self.sort(from), place))
    }

    fn binding(&mut self, binding: &Binding) -> Verdict {
        let place = binding.origin.span;
        match (binding.op, binding.args) {
            (Op::Prim(prim), args) => self.learn(binding.out(), self.primitive(prim, args, place)?, place),
            (Op::Load | Op::Pop, &[memory, ..]) => self.flow(&[memory], binding.outs, place),
            (Op::Store(_) | Op::Push, &[.., value]) => self.flow(&[value], &[binding.subject()], place),
            (Op::Alloc { .. } | Op::Stack, _) => Ok(()),
            (Op::Operation(operation), _) => {
                let sort = self.operation(operation, binding)?;
                binding.operation_results().try_for_each(|result| self.learn(result, sort, place))
            }
            (Op::Opaque, _) => self.opaque(binding),
            (Op::Call(_) | Op::If | Op::For { .. } | Op::While | Op::Parallel(_), _) => self.compound(binding),
            (op, _) => unreachable!("a rule has no {op:?}"),
        }
    }

    fn primitive(&self, prim: Prim, args: &[Atom], place: Span) -> Result<Sort, Diagnostic> {
        let is_tangent = |&arg: &Atom| self.sort(arg).is_tangent;
        match (prim, args) {
            (Prim::Neg, &[x]) => Ok(self.sort(x)),
            (Prim::Add | Prim::Plus | Prim::Sub | Prim::Graft | Prim::Select, &[.., x, y]) => {
                Ok(self.sort(x).either(self.sort(y)))
            }
            (Prim::Mul | Prim::Scale, _) if args.iter().all(is_tangent) => {
                Err(refusal("this multiplies one by another", place))
            }
            (Prim::Mul | Prim::Scale, &[x, y]) => Ok(Sort {
                is_tangent: args.iter().any(is_tangent),
                is_fixed: self.sort(x).is_fixed && self.sort(y).is_fixed,
            }),
            (Prim::Div, [_, divisor]) if is_tangent(divisor) => Err(refusal("this divides by one", place)),
            (Prim::Div, &[dividend, _]) => Ok(self.sort(dividend)),
            _ if !args.iter().any(is_tangent) => Ok(Sort::FIXED),
            (Prim::Compare(_), _) => Err(refusal("this compares one", place)),
            _ => Err(refusal("this applies a function that is not linear to one", place)),
        }
    }

    fn operation(&self, operation: &Operation, binding: &Binding) -> Result<Sort, Diagnostic> {
        let (inputs, place) = (&binding.args[binding.operation_results().count()..], binding.origin.span);
        if let (Operation::Contraction(_), [_, _]) = (operation, inputs) {
            return self.primitive(Prim::Mul, inputs, place);
        }
        let (linear, factors) = inputs.split_at(operation.is_linear().into());
        if factors.iter().any(|&factor| self.sort(factor).is_tangent) {
            return Err(refusal(
                &format!("`{}` is not linear in its matrix, which is one here", operation.name()),
                place,
            ));
        }
        Ok(linear.first().map_or(Sort::FIXED, |&operand| self.sort(operand)))
    }

    fn opaque(&self, opaque: &Binding) -> Verdict {
        let (buffer, place) = (opaque.subject(), opaque.origin.span);
        if self.sort(buffer).is_fixed {
            return Err(refusal("what this map is applied to is not a tangent", place));
        }
        if opaque.free_vars().into_iter().any(|var| var != buffer && self.sort(var).is_tangent) {
            return Err(refusal("this map captures one, where it should be applied to it", place));
        }
        Ok(())
    }

    fn compound(&mut self, binding: &Binding) -> Verdict {
        let place = binding.origin.span;
        if binding.is_loop() {
            let carried = binding.carried();
            self.flow(carried.inits, carried.params, place)?;
            self.flow(carried.nexts, carried.params, place)?;
            self.flow(carried.params, carried.outs, place)?;
        }
        for block in binding.blocks {
            block.bindings.iter().try_for_each(|inner| self.binding(inner))?;
            self.flow(block.results, binding.outs, place)?;
        }
        for (&out, _) in binding.outs.iter().zip(binding.reductions()).filter(|(_, reduce)| **reduce != Reduce::Sum) {
            self.learn(out, Sort::FIXED, place)?;
        }
        Ok(())
    }
}
