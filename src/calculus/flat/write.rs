//! Writes a flat scalar term as a tree of λLL^A, with one `let` for each primal binding and one `let&` for each
//! tangent one. This is the term that `show` prints and that W and m are taken of.

use super::stages::{is_definition, leading, stages};
use super::{Flat, Places, atoms};
use crate::calculus::deeper;
use crate::calculus::primitive::Primitive;
use crate::calculus::tree::{self, Let, OpenTerm, Pattern, PatternKind, Term, Trees};
use crate::calculus::types::{Type, TypeForm, Types};
use crate::front::Shape;
use crate::term::{self, Arena, Atom, Binding, Block, Op, Prim, Var};
use hashbrown::HashMap;
use std::collections::BTreeMap;
use std::iter::repeat_n;

pub fn write<'a>(trees: &Trees<'a>, arena: &Arena, flat: &Flat) -> OpenTerm<'a> {
    let mut uses = vec![0; arena.var_count()];
    let mut count = |atoms: &[Atom]| atoms.iter().filter_map(|atom| atom.var()).for_each(|var| uses[var.index()] += 1);
    flat.function.walk(&mut |binding| {
        count(binding.args);
        binding.blocks.iter().for_each(|block| count(block.results));
    });
    let mut writer = Writer {
        trees,
        arena,
        places: &flat.places,
        inner_maps: HashMap::new(),
        vars: vec![None; arena.var_count()],
        uses,
    };
    let (types, mut params, mut lets) = (&trees.types, flat.function.params, Vec::new());
    let mut input = |(name, shape): &(String, Shape)| {
        let ty = primal_type(types, shape);
        let input = trees.variable(name, ty, true);
        writer.unpack(input, params.split_off(..ty.reals).expect("each real is a parameter"), &mut lets);
        input
    };
    let inputs: Vec<tree::Var> = flat.interface.inputs.iter().map(&mut input).collect();
    let tangent = |shape| types.tangent_of(primal_type(types, shape));
    let map = flat.interface.map.as_ref().map(|(from, to)| (tangent(from), tangent(to)));
    trees.open(&inputs, writer.block(&flat.function, lets, primal_type(types, &flat.interface.value), map))
}

fn primal_type<'a>(types: &Types<'a>, shape: &Shape) -> Type<'a> {
    match shape {
        Shape::Scalar(_) => Types::REAL,
        Shape::Array(_, dims) => dims.iter().rev().fold(Types::REAL, |row, &len| types.primal_all(repeat_n(row, len))),
        Shape::Tuple(items) => types.primal_all(items.iter().map(|item| deeper(|| primal_type(types, item)))),
    }
}

struct Writer<'w, 'a, 'f> {
    trees: &'w Trees<'a>,
    arena: &'w Arena,
    places: &'w Places,
    /// By map, the definitions that stand inside it.
    inner_maps: HashMap<Var, Vec<Binding<'f>>>,
    /// By flat variable.
    vars: Vec<Option<tree::Var<'a>>>,
    uses: Vec<u32>,
}

impl<'a, 'f> Writer<'_, 'a, 'f> {
    fn define(&mut self, var: Var, name: &str, ty: Type<'a>, banged: bool) -> tree::Var<'a> {
        let defined = self.trees.variable(self.arena.name(var).as_deref().unwrap_or(name), ty, banged);
        self.vars[var.index()].insert(defined)
    }

    fn define_tangent(&mut self, var: Var) -> tree::Var<'a> {
        let name = self.arena.name(var).map_or_else(|| "u".into(), |name| format!("{}'", name.trim_end_matches('\'')));
        self.vars[var.index()].insert(self.trees.variable(&name, Types::REAL, false))
    }

    fn atom(&self, atom: Atom) -> Term<'a> {
        match atom {
            Atom::Var(var) => self.trees.var(self.vars[var.index()].expect("a variable is bound before its uses")),
            Atom::Real(value) => self.trees.numeral(value),
            _ => unreachable!("a scalar term has only reals"),
        }
    }

    fn tuple(&self, ty: Type<'a>, atoms: &[Atom]) -> Term<'a> {
        let mut atoms = atoms.iter();
        self.trees.value(ty, &mut || self.atom(*atoms.next().expect("an atom for each real")))
    }

    fn spread(&mut self, ty: Type<'a>, vars: &[Var]) -> Pattern<'a> {
        let mut vars = vars.iter();
        self.trees.spread(ty, &mut || self.define_tangent(*vars.next().expect("a variable for each real")))
    }

    /// `R & R & …`
    fn tangents(&self, count: usize) -> Type<'a> {
        self.trees.types.with_all(repeat_n(Types::REAL, count))
    }

    /// Takes a primal tuple apart, until its reals are the given variables.
    fn unpack(&mut self, whole: tree::Var<'a>, reals: &[Var], lets: &mut Vec<Let<'a>>) {
        let (trees, stem) = (self.trees, whole.name);
        let mut waiting = vec![(whole, 0)];
        while let Some((var, first)) = waiting.pop() {
            match var.ty.form {
                TypeForm::Real => {
                    self.arena.suggest_name(reals[first], var.name);
                    self.vars[reals[first].index()] = Some(var);
                }
                TypeForm::Tensor(a, b) if var.ty.reals > 0 => {
                    let [a, b] = [(a, first), (b, first + a.reals)].map(|(ty, first)| {
                        let own_name = || self.arena.name(reals[first]).unwrap_or_else(|| format!("{stem}_{first}"));
                        let name = if ty.unbanged() == Types::REAL { own_name() } else { stem.into() };
                        (trees.variable(&name, ty.unbanged(), true), first)
                    });
                    lets.push(Let::plain(
                        trees.pattern(PatternKind::Pair(trees.binder(a.0), trees.binder(b.0))),
                        trees.var(var),
                    ));
                    waiting.extend([b, a]);
                }
                _ => {}
            }
        }
    }

    /// A primal or mixed block. Its map has the type given, or else takes and gives plain lists of reals.
    fn block(
        &mut self,
        block: &Block<'f>,
        mut lets: Vec<Let<'a>>,
        value: Type<'a>,
        map_type: Option<(Type<'a>, Type<'a>)>,
    ) -> Term<'a> {
        let trees = self.trees;
        let (reals, map) = match block.results.split_last() {
            Some((&map, reals)) if self.arena.type_of(map) == term::Type::Map => (reals, Some(map)),
            _ => (block.results, None),
        };
        let in_place = block.bindings.last().filter(|last| is_definition(last) && map == Some(last.out().into()));
        let named = block.bindings.len() - usize::from(in_place.is_some());
        block.bindings[..named].iter().for_each(|binding| self.binding(binding, &mut lets));
        let value = self.tuple(trees.types.bang(value), reals);
        let map = match in_place {
            Some(last) => Some(self.lambda(last, map_type)),
            None => map.map(|map| self.reshape(self.atom(map), map_type)),
        };
        trees.lets(&lets, map.map_or(value, |map| trees.pair(value, trees.affine(map))))
    }

    fn binding(&mut self, binding: &Binding<'f>, lets: &mut Vec<Let<'a>>) {
        let trees = self.trees;
        if let Some(primitive) = Primitive::of(binding.op) {
            let operands: Vec<Term> = binding.args.iter().map(|&arg| trees.bang(self.atom(arg))).collect();
            let (out, call) = (binding.out(), trees.call(primitive, &operands));
            if self.places.under_bang.contains(out) {
                let tuple = trees.bang(trees.pair(call, trees.bang(trees.unit())));
                let whole = trees.variable("z", tuple.ty.unbanged(), true);
                lets.push(Let::plain(trees.binder(whole), tuple));
                return self.unpack(whole, binding.outs, lets);
            }
            let name = if primitive.order() == 0 { "v" } else { "w" };
            return lets.push(Let::plain(trees.binder(self.define(out, name, Types::REAL, true)), call));
        }
        if is_definition(binding) {
            return match self.places.homes.get(&binding.out()) {
                Some(&home) => self.inner_maps.entry(home).or_default().push(*binding),
                None => lets.push(self.definition(binding)),
            };
        }
        assert!(matches!(binding.op, Op::Call(_)), "{:?} is not in the scalar fragment", binding.op);
        let count = binding.outs.iter().take_while(|&&out| self.arena.type_of(out) == term::Type::REAL).count();
        let ty = trees.types.primal_all(repeat_n(Types::REAL, count));
        let value = deeper(|| self.block(&binding.body(), Vec::new(), ty, None));
        let whole =
            if count == 1 { self.define(binding.outs[0], "v", ty, true) } else { trees.variable("z", ty, true) };
        let pattern = binding.outs.get(count).map_or(trees.binder(whole), |&map| {
            let (_, ty) = value.ty.sides().and_then(|(_, affine)| affine.sides()).expect("the block is mixed");
            trees.pattern(PatternKind::Pair(trees.binder(whole), trees.affine_binder(self.define(map, "f", ty, false))))
        });
        lets.push(Let::plain(pattern, value));
        if count > 1 {
            self.unpack(whole, binding.outs, lets);
        }
    }

    /// The function that a map's binding defines.
    fn lambda(&mut self, map: &Binding<'f>, ty: Option<(Type<'a>, Type<'a>)>) -> Term<'a> {
        let body = &map.body();
        let inner = self.inner_maps.get(&map.out()).map_or(&[][..], Vec::as_slice);
        let (definitions, rest) = leading(&[inner, body.bindings].concat(), |binding| self.maps_of(binding));
        let (from, to) = ty.unwrap_or_else(|| (self.tangents(body.params.len()), self.tangents(body.results.len())));
        self.function(&definitions, (from, body.params), &rest, (to, body.results))
    }

    /// `let $f = $F in … \<params>. let& … in <results>`
    fn function(
        &mut self,
        definitions: &[Binding<'f>],
        params: (Type<'a>, &[Var]),
        body: &[Binding<'f>],
        results: (Type<'a>, &[Atom]),
    ) -> Term<'a> {
        let trees = self.trees;
        let definitions: Vec<Let> = definitions.iter().map(|map| deeper(|| self.definition(map))).collect();
        let (pattern, lets) = (self.spread(params.0, params.1), self.chain(body));
        trees.lets(&definitions, trees.lambda(pattern, trees.lets(&lets, self.tuple(results.0, results.1))))
    }

    fn definition(&mut self, map: &Binding<'f>) -> Let<'a> {
        let function = self.lambda(map, None);
        Let::plain(
            self.trees.affine_binder(self.define(map.out(), "f", function.ty, false)),
            self.trees.affine(function),
        )
    }

    /// The maps that an application or a definition mentions, each once.
    fn maps_of(&self, binding: &Binding) -> Vec<Var> {
        if !is_definition(binding) {
            return Vec::from_iter((binding.op == Op::Apply).then(|| binding.subject()));
        }
        let inside = self.inner_maps.get(&binding.out()).into_iter().flatten().chain(binding.body().bindings);
        let mut maps: Vec<Var> = inside.flat_map(|inner| deeper(|| self.maps_of(inner))).collect();
        maps.retain(|map| self.places.homes.get(map) != binding.outs.first());
        maps.sort_unstable();
        maps.dedup();
        maps
    }

    /// A map between plain lists of reals, as one between the types given.
    fn reshape(&self, map: Term<'a>, ty: Option<(Type<'a>, Type<'a>)>) -> Term<'a> {
        let trees = self.trees;
        let Some((from, to)) = ty.filter(|&ty| Some(ty) != map.ty.sides()) else { return map };
        let regroup = |from: Type<'a>, to| {
            let vars: Vec<tree::Var> = (0..from.reals).map(|_| trees.variable("u", Types::REAL, false)).collect();
            let (mut bound, mut used) = (vars.iter(), vars.iter());
            let pattern = trees.spread(from, &mut || bound.next().expect("as many as there are reals"));
            (pattern, trees.value(to, &mut || trees.var(used.next().expect("the types have as many reals"))))
        };
        let (params, args) = regroup(from, self.tangents(from.reals));
        let (outs, results) = regroup(self.tangents(to.reals), to);
        trees.lambda(params, trees.lets(&[Let::additive(outs, trees.apply(map, args))], results))
    }

    fn chain(&mut self, bindings: &[Binding<'f>]) -> Vec<Let<'a>> {
        let Some(stages) = stages(bindings, |binding| self.maps_of(binding)) else {
            return bindings.iter().map(|binding| self.linear(binding)).collect();
        };
        let stage = |halves: Vec<Vec<Binding<'f>>>| {
            let (patterns, values): (Vec<_>, Vec<_>) = halves.iter().map(|half| deeper(|| self.half(half))).unzip();
            Let::additive(self.trees.with_pattern(patterns.into_iter()), self.trees.with_all(values.into_iter()))
        };
        stages.into_iter().map(stage).collect()
    }

    /// A run of bindings as one term, and the pattern for the tangents that are used after it.
    fn half(&mut self, bindings: &[Binding<'f>]) -> (Pattern<'a>, Term<'a>) {
        if let [binding] = bindings
            && !is_definition(binding)
        {
            let Let { pattern, value, .. } = self.linear(binding);
            return (pattern, value);
        }
        let mut inner_uses: BTreeMap<Var, u32> = BTreeMap::new();
        for binding in bindings {
            // The first operand of a product or an application is not a tangent.
            let tangents = binding.args.iter().skip(usize::from(binding.op != Op::Prim(Prim::Plus)));
            tangents.filter_map(|arg| arg.var()).for_each(|var| *inner_uses.entry(var).or_default() += 1);
        }
        let bound = bindings.iter().filter(|binding| !is_definition(binding)).flat_map(|binding| binding.outs);
        let outs: Vec<Var> =
            bound.copied().filter(|var| self.uses[var.index()] > inner_uses.remove(var).unwrap_or(0)).collect();
        let free: Vec<Var> = inner_uses.into_keys().collect();

        let (from, to) = (self.tangents(free.len()), self.tangents(outs.len()));
        let outer: Vec<_> = free.iter().map(|var| self.vars[var.index()]).collect();
        let (definitions, rest) = leading(bindings, |binding| self.maps_of(binding));
        let function = self.function(&definitions, (from, &free), &rest, (to, &atoms(&outs)));
        free.iter().zip(outer).for_each(|(var, outer)| self.vars[var.index()] = outer);
        let value = self.trees.apply(function, self.tuple(from, &atoms(&free)));
        (self.spread(to, &outs), value)
    }

    fn linear(&mut self, binding: &Binding) -> Let<'a> {
        let trees = self.trees;
        let value = match (binding.op, binding.args) {
            (Op::Prim(Prim::Plus), &[left, right]) => trees.sum(self.atom(left), self.atom(right)),
            (Op::Prim(Prim::Scale), &[factor, tangent]) => trees.product(self.atom(factor), self.atom(tangent)),
            _ => {
                let map = self.atom(binding.subject().into());
                trees.apply(map, trees.with_all(binding.tangents().iter().map(|&tangent| self.atom(tangent))))
            }
        };
        Let::additive(self.spread(value.ty, binding.outs), value)
    }
}
