//! Emits the term of a nest.

use super::{Expr, Name, Nest, PartId, Range, ScopeId, Statement};
use crate::array::graph::{Function, Id, Index};
use crate::array::{Elements, Ir, Layout, Reduction, Result, Subscript, Value, View};
use crate::term::{Atom, Block, Op, Origin, Prim, Scalar, Var};
use hashbrown::{HashMap, HashSet};

/// What a nest needs of the front end that it comes through.
pub trait Host<'a> {
    fn ir(&mut self) -> &mut Ir<'a>;

    /// The place in the source of a node.
    fn origin(&self, node: Id) -> Origin;

    /// Calls a function that is no operator.
    fn call(&mut self, function: &Function, args: Vec<Value<'a>>) -> Result<Value<'a>>;

    fn reduce(&mut self, reduction: Reduction, terms: Value<'a>) -> Result<Value<'a>>;
}

/// The nest's results, from the value of each of its inputs and constants.
pub fn lower<'a>(
    host: &mut impl Host<'a>,
    nest: &Nest,
    given: impl IntoIterator<Item = (Id, Value<'a>)>,
) -> Result<Vec<Value<'a>>> {
    let mut lowering = Lowering::new(host, nest, given);
    lowering.statements(Nest::BODY)?;
    lowering.values_of(&nest.results)
}

pub struct Lowering<'l, 'a, H> {
    host: &'l mut H,
    nest: &'l Nest,
    values: HashMap<Name, Value<'a>>,
    counters: HashMap<usize, Atom>,
    /// The buffers of the variables that the code at hand can assign to.
    mutable: HashSet<Var>,
}

impl<'l, 'a, H: Host<'a>> Lowering<'l, 'a, H> {
    pub fn new(host: &'l mut H, nest: &'l Nest, given: impl IntoIterator<Item = (Id, Value<'a>)>) -> Self {
        let values = given.into_iter().map(|(node, value)| (node.into(), value)).collect();
        Self { host, nest, values, counters: HashMap::new(), mutable: HashSet::new() }
    }

    pub fn ir(&mut self) -> &mut Ir<'a> {
        self.host.ir()
    }

    pub fn define(&mut self, name: Name, value: Value<'a>) {
        self.values.insert(name, value);
    }

    fn statements(&mut self, scope: ScopeId) -> Result<()> {
        let outer = self.ir().emitter.origin;
        self.nest.statements(scope).try_for_each(|(node, statement)| self.run(node, statement))?;
        self.ir().emitter.origin = outer;
        Ok(())
    }

    /// Emits a statement that is for this node.
    pub fn run(&mut self, node: Id, statement: &Statement) -> Result<()> {
        self.ir().emitter.origin = self.host.origin(node);
        match statement {
            Statement::Let(names, value) => {
                let (value, mutable) = (self.value(value)?, &self.mutable);
                let may_change = |array: &Value| array.view().is_none_or(|view| mutable.contains(&view.buffer));
                match self.host.ir().copy_if(value, may_change) {
                    Value::Tuple(items) => self.values.extend(names.iter().copied().zip(items)),
                    value => self.define(names[0], value),
                }
            }
            Statement::Var(name, value) => {
                let value = self.value(value)?;
                let variable = self.ir().variable(value);
                self.mutable.extend(variable.view().map(|view| view.buffer));
                self.define(*name, variable);
            }
            Statement::Assign(target, operator, value) => self.assign(*target, operator.as_ref(), value)?,
            Statement::For(range, body) => self.for_loop(*range, *body)?,
            Statement::While(test, body) => self.while_loop(*test, *body)?,
            Statement::When(test, body) => self.when(test, *body)?,
        }
        Ok(())
    }

    pub fn value(&mut self, expr: &Expr) -> Result<Value<'a>> {
        match expr {
            Expr::Literal(value) => Ok(Value::Scalar(*value)),
            Expr::Index(index) => self.value(&self.nest.spell(index)),
            Expr::Variable(variable) => Ok(Value::Scalar(self.counters[variable])),
            Expr::Part(part) => self.read(*part),
            Expr::Apply(function, args) => self.values_of(args).and_then(|args| self.apply(function, args)),
            Expr::If(parts) => match self.value(&parts[0])?.atom() {
                Atom::Bool(holds) => self.value(&parts[if holds { 1 } else { 2 }]),
                test => {
                    let [then, otherwise] = [1, 2].map(|side| self.block(false, |this| this.value(&parts[side])));
                    Ok(self.ir().join(test, [then?, otherwise?]))
                }
            },
            Expr::Block(scope, value) => self.statements(*scope).and_then(|()| self.value(value)),
            Expr::Rows(range, row) => self.in_place(expr).map_or_else(|| self.rows(&[*range], row), Ok),
            Expr::Reduce(reduction, ranges, term) => {
                self.rows(ranges, term).and_then(|terms| self.host.reduce(*reduction, terms))
            }
            Expr::Items(items) => self.values_of(items).and_then(|items| self.ir().literal(items)),
            Expr::Tuple(items) => self.values_of(items).map(Value::Tuple),
        }
    }

    fn values_of(&mut self, exprs: &[Expr]) -> Result<Vec<Value<'a>>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn apply(&mut self, function: &Function, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let prim = match function {
            Function::Pointwise(operator) => return self.ir().pointwise(*operator, args),
            Function::Matmul => return self.ir().matmul(args[0].clone(), args[1].clone()),
            Function::And => Prim::And,
            Function::Or => Prim::Or,
            Function::Choose => Prim::Select,
            _ => return self.host.call(function, args),
        };
        Ok(Value::Scalar(self.ir().prim(prim, &args.iter().map(Value::atom).collect::<Vec<_>>())))
    }

    /// The array of `element` for each trip of these loops.
    fn rows(&mut self, ranges: &[Range], element: &Expr) -> Result<Value<'a>> {
        let Some((&range, inner)) = ranges.split_first() else { return self.value(element) };
        let (index, mutable) = (self.counter(range), std::mem::take(&mut self.mutable));
        let (code, row) = self.block(range.len > 0, |this| this.rows(inner, element))?;
        self.mutable = mutable;
        let code = self.ir().complete(code, &[index], &[]);
        self.ir().rows(code, range.len, row)
    }

    /// A view, where the rows would only copy a long run of stored elements. An operation takes one as it is only if it
    /// is at a static place.
    fn in_place(&mut self, mut rows: &Expr) -> Option<Value<'a>> {
        let (nest, arena, mut dims, mut along) = (self.nest, self.ir().arena, Vec::new(), Index::default());
        while let Expr::Rows(range, row) = rows
            && let Expr::Block(body, value) = &**row
            && nest.statements(*body).next().is_none()
        {
            dims.push(range.len);
            along = along * range.len as i64 + Index::variable(range.variable, range.len, nest[*body].depth);
            rows = value;
        }
        let &Expr::Part(part) = rows else { return None };
        let (stored, position) = (&self.values[&nest[part].name], &nest[part].position);
        let View { buffer, layout } = stored.view().filter(|_| stored.dims().len() == position.len())?;
        let steps = position.iter().zip(&layout.strides).map(|(index, &stride)| index.clone() * stride);
        let offset = steps.fold(along * -1, |sum, step| sum + step).constant()? + layout.offset.int()?;
        let view = View { buffer: *buffer, layout: Layout::new(Atom::Int(offset), Layout::row_major(&dims).strides) };
        let is_long = dims.iter().product::<usize>() > arena.tuning.promoted_length;
        is_long.then(|| Value::array(stored.element(arena), dims, Elements::View(view)))
    }

    fn read(&mut self, part: PartId) -> Result<Value<'a>> {
        let (whole, subscripts) = (self.values[&self.nest[part].name].clone(), self.subscripts(part)?);
        if subscripts.is_empty() { Ok(whole) } else { self.ir().subscript(whole, subscripts) }
    }

    fn subscripts(&mut self, part: PartId) -> Result<Vec<Subscript<'a>>> {
        let nest = self.nest;
        nest[part].position.iter().map(|index| self.value(&nest.spell(index)).map(Subscript::Index)).collect()
    }

    fn assign(&mut self, target: PartId, operator: Option<&Function>, value: &Expr) -> Result<()> {
        let (name, subscripts, mut value) = (self.nest[target].name, self.subscripts(target)?, self.value(value)?);
        let whole = self.values[&name].clone();
        let in_place = match operator {
            Some(&Function::Pointwise(operator)) if whole.view().is_some() => Some(operator),
            Some(function) => {
                let old = self.read(target)?;
                value = self.apply(function, vec![old, value])?;
                None
            }
            None => None,
        };
        if whole.view().is_none() {
            self.define(name, value);
            return Ok(());
        }
        let place = if subscripts.is_empty() { whole } else { self.ir().locate(whole, subscripts)? };
        self.ir().assign(place, in_place, value)
    }

    fn for_loop(&mut self, range: Range, body: ScopeId) -> Result<()> {
        let (ends, names) = ([Atom::Int(0), Atom::Int(range.len as i64)], self.outer_variables(body));
        let (arena, effects) = (self.ir().arena, self.nest.effects(body, range.variable, &names));
        let is_parallel = names.iter().map(|name| &self.values[name]).zip(effects).all(|(variable, effect)| {
            let is_sum = effect.only_added_to && variable.element(arena) == Scalar::Real;
            variable.view().is_some() && (effect.own_axes != 0 || is_sum)
        });
        let (index, before) = (self.counter(range), self.state(&names));
        let params = self.carry(&names, index);
        let (code, ()) = self.block(range.len > 0, |this| this.statements(body))?;
        let after = self.state(&names);
        let ir = self.ir();
        let body = ir.complete(code, &params, &after);
        let after = match is_parallel {
            true => ir.emitter.parallel(ends[0], ends[1], body, &[]),
            false => ir.repeat(&before, Op::For { reversed: false }, &[&ends, &before[..]].concat(), body),
        };
        self.set_state(&names, &after);
        Ok(())
    }

    fn while_loop(&mut self, test: PartId, body: ScopeId) -> Result<()> {
        let (first, names) = (self.read(test)?.atom(), self.outer_variables(body));
        let (trip, before) = (self.ir().emitter.index(Atom::Int(0), Atom::Int(i64::MAX)), self.state(&names));
        let params = self.carry(&names, trip);
        let (code, again) = self.block(false, |this| this.statements(body).and_then(|()| this.read(test)))?;
        let (results, like) =
            ([vec![again.atom()], self.state(&names)].concat(), [&[trip.into()], &before[..]].concat());
        let body = self.ir().complete(code, &params, &results);
        let outs = self.ir().repeat(&like, Op::While, &[vec![first], before].concat(), body);
        self.set_state(&names, &outs[1..]);
        Ok(())
    }

    fn when(&mut self, test: &Expr, body: ScopeId) -> Result<()> {
        let (test, names) = (self.value(test)?.atom(), self.outer_variables(body));
        let before = Value::of_scalars(&self.state(&names));
        let (code, ()) = self.block(false, |this| this.statements(body))?;
        let arms = [(code, Value::of_scalars(&self.state(&names))), (Block::default(), before)];
        let after: Vec<Atom> = self.ir().join(test, arms).scalars().collect();
        self.set_state(&names, &after);
        Ok(())
    }

    fn block<T>(&mut self, runs: bool, build: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Block<'a>, T)> {
        self.ir().open_block(runs)?;
        let built = build(self)?;
        Ok((self.ir().close_block(), built))
    }

    fn counter(&mut self, range: Range) -> Var {
        let index = self.ir().emitter.index(Atom::Int(0), Atom::Int(range.len as i64));
        self.counters.insert(range.variable, index.into());
        index
    }

    /// Those that a scope assigns to, and that are declared before it.
    fn outer_variables(&self, scope: ScopeId) -> Vec<Name> {
        self.nest.assigned(scope).into_iter().filter(|name| self.values.contains_key(name)).collect()
    }

    /// The values of those variables that are scalars. An array changes in place.
    fn state(&self, names: &[Name]) -> Vec<Atom> {
        names.iter().flat_map(|name| self.values[name].scalars()).collect()
    }

    fn set_state(&mut self, names: &[Name], state: &[Atom]) {
        let scalars: Vec<Name> = names.iter().copied().filter(|name| self.values[name].view().is_none()).collect();
        self.values.extend(scalars.into_iter().zip(state.iter().map(|&atom| Value::Scalar(atom))));
    }

    /// Gives the state fresh variables, and returns them after `index`: the parameters of a loop's body.
    fn carry(&mut self, names: &[Name], index: Var) -> Vec<Var> {
        let arena = self.ir().arena;
        let fresh: Vec<Var> = self.state(names).into_iter().map(|atom| arena.var_like(atom)).collect();
        self.set_state(names, &fresh.iter().map(|&var| var.into()).collect::<Vec<_>>());
        [vec![index], fresh].concat()
    }
}
