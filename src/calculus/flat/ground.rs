//! Turns a general term whose type has no arrow into a flat one, by reducing it on symbols.

use crate::calculus::reduce::{Arithmetic, STEP_LIMIT, reduce};
use crate::calculus::tree::{OpenTerm, Term, TermKind, Trees};
use crate::calculus::types::Types;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Emitter, Function, Op, Prim, Role, Type};
use hashbrown::HashMap;

/// The primal term with one binding for each numeric step of the reduction.
pub fn read_ground<'a, 'f>(
    arena: &'f Arena,
    trees: &Trees<'a>,
    term: OpenTerm<'a>,
) -> Result<Function<'f>, Diagnostic> {
    let mut symbols = Symbols { emit: Emitter::new(arena), atoms: HashMap::new() };
    let mut params = Vec::new();
    let mut param = || {
        let param = arena.var(Type::REAL);
        params.push(param);
        symbols.fresh(trees, param.into())
    };
    let values: Vec<_> = term.inputs.iter().map(|input| Some(trees.value(input.ty, &mut param))).collect();
    let value = reduce(trees, term, &values, &mut symbols, STEP_LIMIT)?.term;
    let results = symbols.atoms(&value.leaves());
    Ok(symbols.emit.close(&params, &results))
}

struct Symbols<'f> {
    emit: Emitter<'f>,
    /// What each symbol stands for, by the id of its variable.
    atoms: HashMap<usize, Atom>,
}

impl Symbols<'_> {
    fn fresh<'a>(&mut self, trees: &Trees<'a>, atom: Atom) -> Term<'a> {
        let symbol = trees.variable("r", Types::REAL, true);
        self.atoms.insert(symbol.id, atom);
        trees.var(symbol)
    }

    fn atoms(&self, reals: &[Term]) -> Vec<Atom> {
        let atom = |real: &Term| match real.kind {
            TermKind::Numeral(value) => Atom::Real(value),
            TermKind::Var(symbol) => self.atoms[&symbol.id],
            _ => unreachable!("a closed normal real is a numeral or a symbol"),
        };
        reals.iter().map(atom).collect()
    }
}

impl<'a> Arithmetic<'a> for Symbols<'_> {
    fn step(&mut self, trees: &Trees<'a>, op: Op<'static>, operands: &[Term<'a>], span: Span) -> Term<'a> {
        // Nothing marks a factor here, so `*.` is the plain product that the reducer takes.
        let (op, role) = match op {
            Op::Prim(Prim::Plus) => (Op::Prim(Prim::Add), Role::Tangent),
            Op::Prim(Prim::Scale) => (Op::Prim(Prim::Mul), Role::Tangent),
            _ => (op, Role::Primal),
        };
        (self.emit.origin.span, self.emit.origin.role) = (span, role);
        let result = self.emit.bind_one(Type::REAL, op, &self.atoms(operands), &[]);
        self.fresh(trees, result.into())
    }
}
