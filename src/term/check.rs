//! Checks scopes, types and linearity, so that a faulty pass is caught where it goes wrong.

use super::{Arena, Atom, Binding, Block, Function, Op, Prim, Type, Var, VarSet};
use hashbrown::{HashMap, HashSet};

/// Checks a term, whose free variables count as primal. The message names the binding at fault.
///
/// Linearity is that of λLL^A: a map is built of `+.`, `*.` by a primal factor, and applications alone; it uses no
/// tangent but its own; and no primal value depends on a tangent.
pub fn check(arena: &Arena, function: Function) -> Result<(), String> {
    let mut bound = VarSet::default();
    function.walk(&mut |binding| {
        let params = binding.blocks.iter().flat_map(|block| block.params);
        binding.outs.iter().chain(params).for_each(|&var| bound.insert(var));
    });
    let mut checker = Checker { arena, bound, seen: VarSet::default(), scope: HashSet::new(), maps: HashMap::new() };
    checker.block(&function)
}

type Verdict = Result<(), String>;

fn require(condition: bool, complaint: &str) -> Verdict {
    if condition { Ok(()) } else { Err(complaint.to_owned()) }
}

struct Checker<'a> {
    arena: &'a Arena,
    /// Every variable that the term binds; the rest are free.
    bound: VarSet,
    seen: VarSet,
    /// The primal variables and maps in scope.
    scope: HashSet<Var>,
    /// The types of each map's parameters, and its number of results.
    maps: HashMap<Var, (Vec<Type>, usize)>,
}

impl Checker<'_> {
    fn types<T: Copy + Into<Atom>>(&self, atoms: &[T]) -> Vec<Type> {
        atoms.iter().map(|&atom| self.arena.type_of(atom)).collect()
    }

    fn introduce(&mut self, vars: &[Var]) -> Verdict {
        vars.iter().try_for_each(|&var| {
            let fresh = !self.seen.contains(var);
            self.seen.insert(var);
            require(fresh, "a variable is bound twice")
        })
    }

    fn primal(&self, atoms: &[Atom]) -> Verdict {
        let visible = |var: Var| self.scope.contains(&var) || !self.bound.contains(var);
        require(
            atoms.iter().filter_map(|atom| atom.var()).all(visible),
            "a primal operand is a tangent, or out of scope",
        )
    }

    fn block(&mut self, block: &Block) -> Verdict {
        self.introduce(block.params)?;
        self.scope.extend(block.params);
        for binding in block.bindings {
            self.binding(binding).map_err(|cause| format!("{cause}, in {:?} = {:?}", binding.outs, binding.op))?;
            self.scope.extend(binding.outs);
        }
        self.primal(block.results)?;
        block.bindings.iter().flat_map(|binding| binding.outs).chain(block.params).for_each(|var| {
            self.scope.remove(var);
        });
        Ok(())
    }

    fn binding(&mut self, binding: &Binding) -> Verdict {
        self.primal(binding.args)?;
        self.introduce(binding.outs)?;
        if let Op::Map(_) = binding.op {
            return self.map(binding.out(), &binding.body());
        }
        require(binding.op != Op::Apply, "a map is applied outside a map")?;
        binding.blocks.iter().try_for_each(|block| self.block(block))?;
        self.typed(binding)?;
        let inner = |block: &Block| block.results.last().and_then(|last| self.maps.get(&last.var()?)).cloned();
        if let Some(signature) = binding.blocks.first().and_then(inner) {
            require(
                binding.blocks.iter().all(|block| inner(block).as_ref() == Some(&signature)),
                "the arms' maps differ",
            )?;
            self.maps.extend(binding.outs.last().map(|&map| (map, signature)));
        }
        Ok(())
    }

    fn map(&mut self, map: Var, body: &Block) -> Verdict {
        self.introduce(body.params)?;
        let mut tangents: HashSet<Var> = body.params.iter().copied().collect();
        let linear = |atoms: &[Atom], tangents: &HashSet<Var>| {
            let is_tangent = |atom: &Atom| atom.var().map_or(*atom == Atom::ZERO, |var| tangents.contains(&var));
            require(atoms.iter().all(is_tangent), "a linear operand is neither zero nor a tangent of this map")
        };
        for binding in body.bindings {
            let primal = match binding.op {
                Op::Prim(Prim::Plus) | Op::Alloc { .. } | Op::Stack | Op::Push | Op::Pop => 0..0,
                Op::Prim(Prim::Scale | Prim::Select) | Op::Apply => 0..1,
                Op::Load | Op::Store(_) => 1..2,
                Op::Opaque => binding.blocks.iter().try_for_each(|block| self.block(block)).map(|()| 0..0)?,
                Op::Operation(operation) if operation.is_linear() => 2..binding.args.len(),
                op => return Err(format!("{op:?} is not linear")),
            };
            self.primal(&binding.args[primal.clone()])?;
            linear(&binding.args[..primal.start], &tangents)?;
            linear(&binding.args[primal.end..], &tangents)?;
            self.typed(binding)?;
            self.introduce(binding.outs)?;
            tangents.extend(binding.outs);
        }
        self.maps.insert(map, (self.types(body.params), body.results.len()));
        linear(body.results, &tangents)
    }

    fn typed(&self, binding: &Binding) -> Verdict {
        let (args, outs) = (self.types(binding.args), self.types(binding.outs));
        let element = || args.first().and_then(|ty| ty.element()).map_or(Type::Map, Type::Scalar);
        let yields = |block: &Block| self.types(block.results) == outs && !outs.iter().any(|ty| ty.is_memory());
        let carries = || {
            let carried = binding.carried();
            let types = self.types(carried.params);
            [self.types(carried.inits), self.types(carried.nexts), self.types(carried.outs)].iter().all(|t| *t == types)
        };
        let well_typed = match binding.op {
            Op::Prim(Prim::Select) => matches!(outs[..], [chosen] if args == [Type::BOOL, chosen, chosen]),
            Op::Prim(prim) | Op::Partial(prim, _) => {
                let on_reals = prim.is_flop() || matches!(prim, Prim::Compare(_) | Prim::ToInt | Prim::ToBits);
                args.len() == prim.arity()
                    && matches!(outs[..], [out] if out.element() == prim.result())
                    && (!on_reals || args.iter().all(|&ty| ty == Type::REAL))
            }
            Op::Check(_) => args.len() == 2,
            Op::Alloc { .. } => matches!(outs[..], [Type::Array(..)]),
            Op::Stack => matches!(outs[..], [Type::Stack(_)]),
            Op::Load => matches!(args[..], [Type::Array(..), Type::INT]) && outs == [element()],
            Op::Store(_) => matches!(args[..], [Type::Array(..), Type::INT, value] if value == element()),
            Op::Operation(operation) => operation.operands().len() == args.len() && binding.is_in_bounds(self.arena),
            Op::Push => matches!(args[..], [Type::Stack(_), value] if value == element()),
            Op::Pop => matches!(args[..], [Type::Stack(_)]) && outs == [element()],
            Op::Call(_) => binding.blocks.iter().all(yields),
            Op::If => args == [Type::BOOL] && binding.blocks.iter().all(yields),
            Op::Parallel(_) => args == [Type::INT; 2] && binding.blocks.iter().all(yields),
            Op::For { .. } => args.starts_with(&[Type::INT; 2]) && carries(),
            Op::While => args.starts_with(&[Type::BOOL]) && outs.starts_with(&[Type::INT]) && carries(),
            Op::Apply => self.maps.get(&binding.subject()) == Some(&(self.types(binding.tangents()), outs.len())),
            Op::Opaque => matches!((&args[..], binding.blocks), ([Type::Array(..)], [_, _])),
            Op::Map(_) => true,
        };
        require(well_typed, "the types do not fit")
    }
}
