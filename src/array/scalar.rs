//! Arithmetic and comparisons on scalars.

use super::{Ir, Pointwise, Result};
use crate::term::{Atom, Check, Comparison, Prim, Scalar, Type};

/// Adding to -0 changes no bit, not even a zero's sign, so a sum that starts here needs no first addition.
pub const EMPTY_SUM: Atom = Atom::Real(-0.0);

impl Ir<'_> {
    pub fn prim(&mut self, prim: Prim, args: &[Atom]) -> Atom {
        match self.statics.fold(prim, args) {
            Some(value @ (Atom::Int(_) | Atom::Bool(_))) => value,
            value => {
                let out = self.emitter.prim(prim, args);
                self.statics.note_value(out, value.unwrap_or(out));
                out
            }
        }
    }

    pub fn real(&mut self, number: Atom) -> Atom {
        if self.is_real(number) { number } else { self.prim(Prim::ToReal, &[number]) }
    }

    pub fn is_real(&self, atom: Atom) -> bool {
        self.arena.type_of(atom) == Type::REAL
    }

    /// Emits a check, or fails now if the check is sure to run and to fail.
    pub fn check(&mut self, check: Check, a: Atom, b: Atom) -> Result<()> {
        match self.statics.value(a).word().zip(b.word()) {
            Some((a, b)) if check.holds(a, b) => {}
            Some((a, b)) if self.certain => return Err(self.error(check.explain(a, b))),
            _ => self.emitter.check(check, a, b),
        }
        Ok(())
    }

    pub fn arithmetic(&mut self, operator: Pointwise, args: &[Atom]) -> Result<Atom> {
        let on_reals = args.iter().any(|&arg| self.is_real(arg));
        let prim = match (operator, args) {
            (Pointwise::ToReal, _) => return Ok(self.real(args[0])),
            (Pointwise::ToInt, _) => return self.int(args[0]),
            (Pointwise::Not, _) => return Ok(self.prim(Prim::Not, args)),
            (Pointwise::Compare(comparison), _) => return Ok(self.compare(comparison, args[0], args[1])),
            (Pointwise::Real(prim), _) => prim,
            (Pointwise::Composite(function), _) => {
                let convert = |(&arg, &ty): (&Atom, &Scalar)| if ty == Scalar::Real { self.real(arg) } else { arg };
                let args: Vec<Atom> = args.iter().zip(function.operands).map(convert).collect();
                return Ok(function.emit(&mut self.emitter, &args));
            }
            _ if !on_reals => return self.int_arithmetic(operator, args),
            // A negative number is written with a sign, but is a constant.
            (Pointwise::Neg, &[Atom::Real(value)]) => return Ok(Atom::Real(-value)),
            (Pointwise::Neg, _) => Prim::Neg,
            (Pointwise::Add, _) => Prim::Add,
            (Pointwise::Sub, _) => Prim::Sub,
            (Pointwise::Mul, _) => Prim::Mul,
            (Pointwise::Abs, _) => Prim::Abs,
            (Pointwise::Min, _) => Prim::Min,
            (Pointwise::Max, _) => Prim::Max,
            (Pointwise::FloorDiv | Pointwise::Mod, _) => unreachable!("the checker found ints"),
        };
        let args: Vec<Atom> = args.iter().map(|&arg| self.real(arg)).collect();
        Ok(match (prim, &args[..]) {
            (Prim::Add, &[sum, term]) if sum == EMPTY_SUM => term,
            (Prim::Sub, &[sum, term]) if sum == EMPTY_SUM => self.weightless(|this| this.prim(Prim::Neg, &[term])),
            _ => self.prim(prim, &args),
        })
    }

    /// Arithmetic on one element of many, which fails only when it runs.
    pub(super) fn arithmetic_later(&mut self, operator: Pointwise, args: &[Atom]) -> Atom {
        let certain = std::mem::take(&mut self.certain);
        let result = self.arithmetic(operator, args).expect("only code that is sure to run fails early");
        self.certain = certain;
        result
    }

    fn int_arithmetic(&mut self, operator: Pointwise, args: &[Atom]) -> Result<Atom> {
        let (prim, check) = match operator {
            Pointwise::Neg => return self.int_arithmetic(Pointwise::Sub, &[Atom::Int(0), args[0]]),
            Pointwise::Abs => {
                let negated = self.int_arithmetic(Pointwise::Neg, args)?;
                return Ok(self.prim(Prim::IntMax, &[args[0], negated]));
            }
            Pointwise::Min => return Ok(self.prim(Prim::IntMin, args)),
            Pointwise::Max => return Ok(self.prim(Prim::IntMax, args)),
            Pointwise::Add => (Prim::IntAdd, Check::Add),
            Pointwise::Sub => (Prim::IntSub, Check::Sub),
            Pointwise::Mul => (Prim::IntMul, Check::Mul),
            Pointwise::FloorDiv => (Prim::IntDiv, Check::Div),
            Pointwise::Mod => (Prim::IntMod, Check::Div),
            _ => unreachable!("the others are not on ints alone"),
        };
        self.check(check, args[0], args[1])?;
        let out = self.prim(prim, args);
        self.statics.note_int(out, prim, [args[0], args[1]]);
        Ok(out)
    }

    fn int(&mut self, atom: Atom) -> Result<Atom> {
        Ok(match self.arena.type_of(atom) {
            Type::INT => atom,
            Type::BOOL => self.prim(Prim::Select, &[atom, Atom::Int(1), Atom::Int(0)]),
            _ => {
                self.check(Check::ToInt, atom, Atom::Int(0))?;
                self.prim(Prim::ToInt, &[atom])
            }
        })
    }

    pub fn compare(&mut self, comparison: Comparison, a: Atom, b: Atom) -> Atom {
        if !self.is_real(a) && !self.is_real(b) {
            return self.prim(Prim::IntCompare(comparison), &[a, b]);
        }
        let reals = [self.real(a), self.real(b)];
        self.prim(Prim::Compare(comparison), &reals)
    }
}
