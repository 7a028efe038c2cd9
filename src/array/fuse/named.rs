//! Fuses the array expressions that a block of `.zg` names into the statements that read them.
//!
//! ```text
//! let z = x * w;  let e = exp(z);  sum(e[1..] - y)    ↦    Σ_i exp(x[i + 1] * w[i + 1]) - y[i]
//! ```
//!
//! A name gets a buffer at once, but only a placeholder is emitted for it, and likewise for a sum that reads one. When
//! the block ends, its names and sums become a graph. One that any other code reads is kept whole, and the rest go
//! wherever [`fuse`](super::fuse) puts them, under a table that computes no element twice.
//!
//! An array is put off only if its code cannot fail and reads no variable, so that it means the same later, or never.

use super::lower::Lowering;
use super::{Host, Nest, Statement, fuse_keeping};
use crate::array::graph::{Function, Graph, Id, Index, Meaning, Place, reposition};
use crate::array::layout::sweeps;
use crate::array::value::Operation;
use crate::array::{Elements, Ir, Layout, Reduction, Result, Value, View};
use crate::term::{Atom, Binding, Op, Origin, Prim, Scalar, Type, Var, Write};
use crate::tuning::Tuning;
use hashbrown::{HashMap, HashSet};

/// What one block has put off.
pub struct Deferred<'a> {
    /// That of the block's own statements.
    depth: usize,
    entries: Vec<Entry<'a>>,
    /// The buffer or the scalar of each entry.
    vars: HashSet<Var>,
}

/// `var` is to hold the array, or else its sum.
struct Entry<'a> {
    var: Var,
    array: Value<'a>,
    is_sum: bool,
    origin: Origin,
}

impl<'a> Ir<'a> {
    /// Starts a block of statements. Its names are put off until [`Self::end_statements`].
    pub fn start_statements(&mut self) {
        self.deferred.push(Deferred { depth: self.block_depth(), entries: Vec::new(), vars: HashSet::new() });
    }

    /// A view of the array that is filled only as far as it must be, if it can be put off.
    pub fn name_later(&mut self, array: &Value<'a>, may_change: impl Fn(Var) -> bool) -> Option<Value<'a>> {
        let is_long = array.count() >= self.arena.tuning.fewest_rows as usize;
        let is_computed = matches!(array.elements(), Some(Elements::Map { .. }));
        if !(is_long && is_computed && self.is_in_statements()) || can_fail(array) || reads(array, &may_change) {
            return None;
        }
        let (dims, element) = (array.dims().to_vec(), array.element(self.arena));
        let buffer = self.defer(array, Type::Array(element, array.count()));
        Some(Value::array(element, dims.clone(), Elements::View(View::whole(buffer, &dims))))
    }

    /// The sum of an array of reals, if it reads one that has been put off.
    pub fn sum_later(&mut self, array: &Value<'a>) -> Option<Atom> {
        let vars = &self.deferred.last().filter(|_| self.is_in_statements())?.vars;
        let is_by_elements = matches!(array.elements(), Some(Elements::Map { .. } | Elements::View(_)));
        let is_worth = is_by_elements && array.count() > 1 && reads(array, &|var| vars.contains(&var));
        is_worth.then(|| self.defer(array, Type::REAL).into())
    }

    /// Ends a block of statements, whose value is `result`, and emits what it put off.
    pub fn end_statements(&mut self, result: &Value<'a>) -> Result<()> {
        let Deferred { entries, vars, .. } = self.deferred.pop().expect("a block has started");
        if entries.is_empty() {
            return Ok(());
        }
        let (code, outer) = (self.emitter.close(&[], &[]).bindings, self.emitter.origin);
        let mut kept: HashSet<Var> = code.iter().flat_map(Binding::free_vars).collect();
        kept.extend(entries.iter().filter(|entry| entry.is_sum).map(|entry| entry.var));
        mentions(result, &mut |var| match var {
            Some(var) => kept.extend([var]),
            None => kept.extend(&vars),
        });
        let tuning = Tuning { recomputed_array: f64::INFINITY, repeats: 1.0, ..self.arena.tuning.clone() };
        let graph = Graph::new(Tuning { cheap_repeats: 1.0, free_cost: 0.0, ..tuning });
        let mut raised =
            Raised { ir: self, graph, named: HashMap::new(), leaves: Vec::new(), origins: Vec::new(), kept };
        let nodes: Vec<Id> = entries.iter().map(|entry| raised.entry(entry)).collect();
        raised.emit(code, &entries, &nodes)?;
        self.emitter.origin = outer;
        Ok(())
    }

    fn is_in_statements(&self) -> bool {
        !self.is_in_arm && self.deferred.last().is_some_and(|deferred| deferred.depth == self.block_depth())
    }

    /// Emits a placeholder. The first also sets the block's code apart, to be emitted again with the gaps filled.
    fn defer(&mut self, array: &Value<'a>, ty: Type) -> Var {
        let deferred = self.deferred.last_mut().expect("a block has started");
        if deferred.entries.is_empty() {
            self.emitter.open();
        }
        let var = self.emitter.bind_one(ty, Op::Alloc { zeroed: false }, &[], &[]);
        deferred.vars.insert(var);
        deferred.entries.push(Entry {
            var,
            array: array.clone(),
            is_sum: ty == Type::REAL,
            origin: self.emitter.origin,
        });
        var
    }
}

/// The entries of a block as a graph.
struct Raised<'r, 'a> {
    ir: &'r mut Ir<'a>,
    graph: Graph,
    /// The node of each buffer that may not be needed. It has the buffer's elements in order, though perhaps in another shape.
    named: HashMap<Var, Id>,
    /// What each [`Function::Element`] reads.
    leaves: Vec<Value<'a>>,
    /// By place.
    origins: Vec<Origin>,
    /// It has every entry's variable that code outside the graph reads.
    kept: HashSet<Var>,
}

impl<'a> Raised<'_, 'a> {
    fn entry(&mut self, Entry { var, array, is_sum, origin }: &Entry<'a>) -> Id {
        // Axes share a loop as they would in a store, unless a name that is read has more loops than one.
        let mut is_flat = true;
        mentions(array, &mut |var| {
            let node = var.and_then(|var| self.named.get(&var));
            is_flat &= node.is_none_or(|&node| self.graph[node].dims.iter().filter(|&&len| len > 1).count() <= 1);
        });
        let mut dims = array.dims().to_vec();
        if is_flat {
            dims.fill(1);
            sweeps(array.dims(), &array.layouts()).iter().for_each(|sweep| dims[sweep.axis] = sweep.extent);
        }
        self.at(*origin);
        let node = self.node(array, &dims);
        self.at(*origin);
        if !is_sum {
            self.named.extend((!self.kept.contains(var)).then_some((*var, node)));
            return node;
        }
        dims.retain(|&len| len > 1);
        let terms = self.graph.reshape(node, &dims);
        (0..dims.len()).rev().fold(terms, |terms, axis| self.graph.reduce(Reduction::Sum, terms, &[axis]))
    }

    /// The node of `dims` whose element at each index is the value's.
    fn node(&mut self, value: &Value<'a>, dims: &[usize]) -> Id {
        let element = value.element(self.ir.arena);
        if let Some(Elements::Map { operation, operands, origin, .. }) = value.elements()
            && let Some(function) = function_of(*operation, operands)
        {
            let operands: Vec<Id> = operands.iter().map(|operand| self.node(operand, dims)).collect();
            self.at(*origin);
            return match function {
                Function::Pointwise(operator) => self.graph.pointwise(operator, &operands),
                _ => self.graph.map(function, &operands, element, 1.0),
            };
        }
        value.view().and_then(|view| self.view_of_name(view, dims)).unwrap_or_else(|| {
            mentions(value, &mut |var| self.kept.extend(var));
            let unit = |axis| (0..dims.len()).map(|other| i64::from(other == axis)).collect::<Vec<_>>();
            let index: Vec<Id> = (0..dims.len()).map(|axis| self.graph.formula(dims, 0, &unit(axis))).collect();
            self.leaves.push(value.clone());
            self.graph.map(Function::Element(self.leaves.len() - 1), &index, element, 0.0)
        })
    }

    /// Unless it starts at a place that is not static, or finding an element would take a division.
    fn view_of_name(&mut self, View { buffer, layout }: &View, dims: &[usize]) -> Option<Id> {
        let (base, offset) = (*self.named.get(buffer)?, layout.offset.int()?);
        let (own, len) = (self.graph[base].dims.clone(), self.graph[base].count());
        let axes = dims.iter().zip(&layout.strides).enumerate();
        let flat =
            axes.fold(Index::from(offset), |flat, (axis, (&len, &step))| flat + Index::variable(axis, len, 0) * step);
        let is_inside = !dims.contains(&0) && *flat.range().start() >= 0 && *flat.range().end() < len as i64;
        let position = reposition(&[flat], &[len], &own);
        let divides =
            position.iter().flat_map(|index| &index.terms).any(|term| matches!(term.0.meaning, Meaning::Quotient(..)));
        (is_inside && !divides).then(|| self.graph.view(base, dims, |_| position))
    }

    fn at(&mut self, origin: Origin) {
        self.graph.place = Place(self.origins.len());
        self.origins.push(origin);
    }

    /// Emits `code`, with the statements that are due in place of each entry's placeholder.
    fn emit(&mut self, code: &[Binding<'a>], entries: &[Entry<'a>], nodes: &[Id]) -> Result<()> {
        let is_kept: Vec<bool> = entries.iter().map(|entry| self.kept.contains(&entry.var)).collect();
        let kept: Vec<Id> = nodes.iter().zip(&is_kept).filter(|pair| *pair.1).map(|pair| *pair.0).collect();
        let (nest, mut at) = (fuse_keeping(&self.graph, &kept), 0);
        let (mut lowering, mut statements) = (Lowering::new(self, &nest, []), nest.statements(Nest::BODY).peekable());
        for &binding in code {
            let Some(entry) = entries.get(at).filter(|entry| binding.outs == [entry.var]) else {
                lowering.ir().emitter.push(binding);
                continue;
            };
            while let Some((node, statement)) = statements.next_if(|&(node, _)| node <= nodes[at]) {
                match statement {
                    Statement::Let(names, value) if node == nodes[at] && is_kept[at] => {
                        lowering.ir().emitter.origin = entry.origin;
                        let value = lowering.value(value)?;
                        let stored = store(lowering.ir(), entry, value);
                        lowering.define(names[0], stored);
                    }
                    _ => lowering.run(node, statement)?,
                }
            }
            at += 1;
        }
        Ok(())
    }
}

impl<'a> Host<'a> for Raised<'_, 'a> {
    fn ir(&mut self) -> &mut Ir<'a> {
        self.ir
    }

    fn origin(&self, node: Id) -> Origin {
        self.origins[self.graph[node].place.0]
    }

    fn call(&mut self, function: &Function, args: Vec<Value<'a>>) -> Result<Value<'a>> {
        let Function::Element(leaf) = function else { unreachable!("the rest are operators") };
        let index: Vec<Atom> = args.iter().map(Value::atom).collect();
        Ok(Value::Scalar(self.ir.element(&self.leaves[*leaf], &index)))
    }

    fn reduce(&mut self, _: Reduction, terms: Value<'a>) -> Result<Value<'a>> {
        self.ir.sum(terms)
    }
}

/// Binds an entry's variable to its value, and gives that as it is stored.
fn store<'a>(ir: &mut Ir<'a>, entry: &Entry<'a>, value: Value<'a>) -> Value<'a> {
    let (arena, origin) = (ir.arena, Origin { weightless: true, ..entry.origin });
    if entry.is_sum {
        ir.emitter.push(arena.binding(&[entry.var], Op::Prim(Prim::Graft), &[value.atom(); 2], &[], origin));
        return value;
    }
    ir.emitter.push(arena.binding(&[entry.var], Op::Alloc { zeroed: false }, &[], &[], entry.origin));
    let view = View { buffer: entry.var, layout: Layout::row_major(value.dims()) };
    ir.write(Write::Init, &view, &value);
    Value::array(value.element(arena), value.dims().to_vec(), Elements::View(view))
}

/// A name in a computed arm of a `where` is computed whether or not that arm is chosen, so such a map stays a leaf.
fn function_of(operation: Operation, operands: &[Value]) -> Option<Function> {
    match operation {
        Operation::Pointwise(operator) => Some(operator.into()),
        Operation::Where if !operands[1..].iter().any(Value::is_computed) => Some(Function::Choose),
        _ => None,
    }
}

/// Arithmetic on ints may overflow, and an index may be out of range.
fn can_fail(value: &Value) -> bool {
    let Value::Array(array) = value else { return false };
    let mut has_check = false;
    match &array.elements {
        Elements::Map { operands, .. } => has_check = array.element == Scalar::Int || operands.iter().any(can_fail),
        Elements::Rows { code, .. } => code.walk(&mut |binding| has_check |= matches!(binding.op, Op::Check(_))),
        _ => {}
    }
    has_check
}

fn reads(value: &Value, is_sought: &impl Fn(Var) -> bool) -> bool {
    let mut found = false;
    mentions(value, &mut |var| found |= var.is_none_or(is_sought));
    found
}

/// Visits each buffer that a value may read, among other variables. A function, which may read any, is `None`.
fn mentions(value: &Value, visit: &mut impl FnMut(Option<Var>)) {
    match (value, value.elements()) {
        (Value::Function(_), _) => visit(None),
        (Value::Tuple(items), _) | (_, Some(Elements::Items(items))) => {
            items.iter().for_each(|item| mentions(item, visit))
        }
        (_, Some(Elements::View(view))) => visit(Some(view.buffer)),
        (_, Some(Elements::Map { operation, operands, .. })) => {
            if let Operation::Load(buffer) = operation {
                visit(Some(*buffer));
            }
            operands.iter().for_each(|operand| mentions(operand, visit));
        }
        (_, Some(Elements::Rows { code, row, .. })) => {
            code.bindings.iter().flat_map(Binding::free_vars).for_each(|var| visit(Some(var)));
            mentions(row, visit);
        }
        _ => {}
    }
}
