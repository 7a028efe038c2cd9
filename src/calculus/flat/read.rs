//! Reads a primal or mixed tree as a flat term.
//!
//! ```text
//! let (!y, $f) = R in …   ↦   y…, f = call { R }            F U   ↦   apply(f, U…), or F's body in place
//! let $f = $F in …        ↦   f = map { F }                 tuples, and lets that only rename, vanish
//! ```

use super::{Flat, Interface, Places, atoms};
use crate::calculus::deeper;
use crate::calculus::tree::{self, Let, OpenTerm, Pattern, Term, TermKind, Trees};
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Binding, Linear, Op, Origin, Prim, Role, Type, Var};
use std::rc::Rc;

/// Gives the flat term, and E(P): the reals in the variables that nothing mentions.
pub fn read<'a, 'f>(arena: &'f Arena, trees: &Trees<'a>, term: OpenTerm<'a>) -> Result<(Flat<'f>, u64), Diagnostic> {
    let interface = Interface::of(term)?;
    let mut mentions = vec![0; trees.var_count()];
    term.body.each_use(|var| mentions[var.id] += 1);
    let unused_inputs = term.inputs.iter().filter(|input| mentions[input.id] == 0);
    let mut reader = Reader {
        arena,
        erased: unused_inputs.map(|input| input.ty.reals as u64).sum(),
        mentions,
        starts: vec![0; trees.var_count()],
        atoms: Vec::new(),

        primal: Vec::new(),
        places: Places::default(),
        open_map: None,
    };
    let mut params = Vec::new();
    for input in term.inputs {
        let reals = reader.fresh(input.ty.reals);
        reader.assign(input, &atoms(&reals));
        params.extend(reals);
    }
    let mut results = Vec::new();
    if interface.map.is_some() {
        reader.mixed(term.body, &mut results);
    } else {
        reader.primal(term.body, false, &mut results);
    }
    let function = arena.block(&params, &reader.primal, &results);
    Ok((Flat { function, interface, places: Rc::new(reader.places) }, reader.erased))
}

struct Reader<'f> {
    arena: &'f Arena,
    /// By variable.
    mentions: Vec<usize>,
    /// Where each variable's reals, or its map, start in `atoms`.
    starts: Vec<usize>,
    atoms: Vec<Atom>,

    /// The bindings of the open primal blocks.
    primal: Vec<Binding<'f>>,
    places: Places,
    erased: u64,
    /// The innermost map that is being read.
    open_map: Option<Var>,
}

fn origin(span: Span, role: Role) -> Origin {
    Origin { span, role, weightless: false }
}

impl<'f> Reader<'f> {
    fn fresh(&self, reals: usize) -> Vec<Var> {
        (0..reals).map(|_| self.arena.var(Type::REAL)).collect()
    }

    fn value_of(&self, var: tree::Var) -> &[Atom] {
        &self.atoms[self.starts[var.id]..][..if var.ty.has_arrow { 1 } else { var.ty.reals }]
    }

    fn assign(&mut self, var: tree::Var, value: &[Atom]) {
        self.starts[var.id] = self.atoms.len();
        self.atoms.extend(value);
        if let [Atom::Var(single)] = *value {
            self.arena.suggest_name(single, var.name);
        }
    }

    /// Deals out a value's atoms to the variables of a pattern.
    fn bind(&mut self, pattern: Pattern, mut value: &[Atom]) {
        pattern.each_var(&mut |var| {
            let own;
            (own, value) = value.split_at(if var.ty.has_arrow { 1 } else { var.ty.reals });
            self.assign(var, own);
        });
    }

    fn primal(&mut self, term: Term, banged: bool, out: &mut Vec<Atom>) {
        deeper(|| match term.kind {
            TermKind::Var(var) => out.extend(self.value_of(var)),
            TermKind::Numeral(value) => out.push(Atom::Real(value)),
            TermKind::Bang(inner) => self.primal(inner, true, out),
            TermKind::Pair(a, b) => {
                self.primal(a, banged, out);
                self.primal(b, banged, out);
            }
            TermKind::Apply(&tree::TermNode { kind: TermKind::Primitive(primitive), .. }, operand) => {
                let (start, result) = (out.len(), self.arena.var(Type::REAL));
                self.primal(operand, banged, out);
                let origin = origin(term.span, Role::Primal);
                self.primal.push(self.arena.binding(&[result], primitive.op(), &out[start..], &[], origin));
                out.splice(start.., [result.into()]);
                if banged {
                    self.places.under_bang.insert(result);
                }
            }
            TermKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| self.primal_let(binding, banged));
                self.primal(body, banged, out);
            }
            _ => {}
        })
    }

    fn primal_let(&mut self, binding: &Let, banged: bool) {
        let mut value = Vec::new();
        self.primal(binding.value, banged, &mut value);
        self.bind(binding.pattern, &value);
        // An unused variable keeps a binding of its own, even if it only renames: F has its tangent to erase.
        binding.pattern.each_var(&mut |var| {
            if self.mentions[var.id] == 0 && var.ty.reals > 0 {
                self.erased += var.ty.reals as u64;
                let (outs, copy) = (self.fresh(var.ty.reals), self.arena.block(&[], &[], self.value_of(var)));
                outs.iter().for_each(|&out| self.arena.suggest_name(out, var.name));
                self.primal.push(self.arena.binding(&outs, Op::Call(""), &[], &[copy], origin(var.span, Role::Primal)));
            }
        });
    }

    /// Appends the reals of the primal half, and then the map.
    fn mixed(&mut self, term: Term, out: &mut Vec<Atom>) {
        let TermKind::Lets(lets, body) = term.kind else {
            let (value, map) = term.tensor_halves().expect("a mixed term ends in a pair");
            self.primal(value, false, out);
            return out.push(self.map(map.affine_part().expect("the map is affine")));
        };
        for binding in lets {
            if !binding.value.ty.has_arrow {
                self.primal_let(binding, false);
            } else if binding.pattern.tensor_halves().is_none() {
                self.map_let(binding);
            } else {
                let (start, mut results) = (self.primal.len(), Vec::new());
                deeper(|| self.mixed(binding.value, &mut results));
                let pair = self.arena.block(&[], &self.primal[start..], &results);
                self.primal.truncate(start);
                let outs: Vec<Var> = results.iter().map(|&result| self.arena.var_like(result)).collect();
                let origin = origin(binding.value.span, Role::Primal);
                self.primal.push(self.arena.binding(&outs, Op::Call(""), &[], &[pair], origin));
                self.bind(binding.pattern, &atoms(&outs));
            }
        }
        deeper(|| self.mixed(body, out));
    }

    /// `let $f = $F`
    fn map_let(&mut self, binding: &Let) {
        let map = self.map(binding.value.affine_part().expect("the map is affine"));
        self.bind(binding.pattern, &[map]);
    }

    /// The variable of a map, which is bound here unless it has one already.
    fn map(&mut self, term: Term) -> Atom {
        match term.kind {
            TermKind::Var(var) => return self.value_of(var)[0],
            TermKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| deeper(|| self.map_let(binding)));
                return deeper(|| self.map(body));
            }
            _ => {}
        }
        let params = self.fresh(term.ty.sides().expect("a map has an arrow").0.reals);
        let (mut linear, mut results) = (Vec::new(), Vec::new());
        let map = self.arena.var(Type::Map);
        let home = self.open_map.replace(map);
        self.apply(term, &atoms(&params), term.span, &mut linear, &mut results);
        self.open_map = home;
        // A flat map binds no other, so this one goes just ahead of its home.
        self.places.homes.extend(home.map(|home| (map, home)));
        let body = self.arena.block(&params, &linear, &results);
        let origin = origin(term.span, Role::Primal);
        self.primal.push(self.arena.binding(&[map], Op::Map(Linear::default()), &[], &[body], origin));
        map.into()
    }

    fn apply(&mut self, map: Term, args: &[Atom], span: Span, linear: &mut Vec<Binding<'f>>, out: &mut Vec<Atom>) {
        let (op, mut operands) = match map.kind {
            TermKind::Lambda(pattern, body) => {
                self.bind(pattern, args);
                return self.tangent(body, linear, out);
            }
            TermKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| deeper(|| self.map_let(binding)));
                return deeper(|| self.apply(body, args, span, linear, out));
            }
            TermKind::Var(var) => (Op::Apply, self.value_of(var).to_vec()),
            TermKind::Apply(_, factor) => {
                let mut operands = Vec::new();
                self.primal(factor, false, &mut operands);
                (Op::Prim(Prim::Scale), operands)
            }
            _ => (Op::Prim(Prim::Plus), Vec::new()),
        };
        operands.extend(args);
        let outs = self.fresh(map.ty.sides().expect("a map has an arrow").1.reals);
        linear.push(self.arena.binding(&outs, op, &operands, &[], origin(span, Role::Tangent)));
        out.extend(atoms(&outs));
    }

    fn tangent(&mut self, term: Term, linear: &mut Vec<Binding<'f>>, out: &mut Vec<Atom>) {
        deeper(|| match term.kind {
            TermKind::Var(var) => out.extend(self.value_of(var)),
            TermKind::Numeral(_) => out.push(Atom::ZERO),
            TermKind::With(a, b) => {
                self.tangent(a, linear, out);
                self.tangent(b, linear, out);
            }
            TermKind::Apply(map, argument) => {
                let mut args = Vec::new();
                self.tangent(argument, linear, &mut args);
                self.apply(map, &args, term.span, linear, out);
            }
            TermKind::Lets(lets, body) => {
                for binding in lets {
                    let mut value = Vec::new();
                    self.tangent(binding.value, linear, &mut value);
                    self.bind(binding.pattern, &value);
                }
                self.tangent(body, linear, out);
            }
            _ => {}
        })
    }
}
