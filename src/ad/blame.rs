//! Finds where the NaNs and infinities of a run come from.
//!
//! The term is evaluated with a [`Cause`] attached to each value that is not finite. A value that turns finite again,
//! as `-inf` does under `exp`, drops its cause, so only what reaches a result or meets a guard is blamed.

use super::higher::expand_partial;
use crate::error::{Diagnostic, Span};
use crate::ops::{Trouble, expand_all};
use crate::optimise::prune;
use crate::term::{Arena, Binding, Block, Domain, Function, Machine, Moment, Op, Origin, Prim, Var, Words};
use hashbrown::HashMap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// How many iterations pass between two looks at the clock.
const ITERATIONS_PER_POLL: u32 = 256;

/// The first NaN or infinity in a chain of them.
#[derive(Debug)]
pub struct Cause {
    pub value: f64,
    pub maker: Maker,
    /// Earlier causes have lower ones.
    pub order: u64,
}

#[derive(Debug)]
pub enum Maker {
    Input {
        input: usize,
        element: usize,
    },
    Operation {
        prim: Prim,
        orders: [u8; 2],
        operands: Vec<f64>,
        span: Span,
        indices: Vec<LoopIndex>,
    },
    /// An operation on whole arrays, by its name.
    Arrays {
        name: &'static str,
        trouble: Option<Trouble>,
        span: Span,
        indices: Vec<LoopIndex>,
    },
}

/// The name of a loop's variable, and its value.
pub type LoopIndex = (Option<String>, i64);

#[derive(Default)]
pub struct Blame {
    /// The earliest cause of what is not finite in the results.
    pub cause: Option<Rc<Cause>>,
    /// For each place of a `*.` whose guard gave 0, and each place that made what it replaced, the first cause.
    pub cures: BTreeMap<(Span, Span), Rc<Cause>>,
    /// The run was cut short.
    pub is_partial: bool,
}

/// Makes F write the partial derivatives of a primal term by name, so that they are blamed under that name.
pub fn with_named_partials<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    function.rewrite(arena, &mut |binding, code| match binding.op {
        Op::Prim(prim @ (Prim::Div | Prim::Sqrt | Prim::Unary(_) | Prim::Binary(_))) => {
            code.push(Binding { op: Op::Partial(prim, [0, 0]), ..binding })
        }
        _ => code.push(binding),
    })
}

/// Runs a closed primal term on the words of its inputs, until it ends or `must_stop`.
pub fn blame<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    inputs: impl Iterator<Item = impl Iterator<Item = u64>>,
    must_stop: &dyn Fn() -> bool,
) -> Blame {
    let mut troubles = HashMap::new();
    function.walk(&mut |binding| {
        if let Op::Operation(operation) = binding.op
            && let Some(trouble) = operation.trouble()
        {
            troubles.entry(binding.origin.span).or_insert((operation.name(), trouble));
        }
    });
    let (function, scratch) = (expand_all(arena, prune(arena, function)), Arena::default());
    let mut expansions = HashMap::new();
    function.walk(&mut |binding| {
        if let Op::Partial(prim, orders) = binding.op {
            let expand = || prune(&scratch, expand_partial(&scratch, prim, orders, Origin::default()));
            expansions.entry((prim, orders)).or_insert_with(expand);
        }
    });
    let traced = |(input, (words, &param))| trace_input(input, words, arena.type_of(param).is_real());
    let inputs = inputs.zip(function.params).enumerate().map(traced).collect();
    let partials = Machine::new(&scratch, Words);
    let tracer =
        Tracer { arena, partials, expansions, troubles, must_stop, iterations: 0, causes: 0, blame: Blame::default() };
    let mut machine = Machine::new(arena, tracer);
    let Ok(results) = machine.run(function, inputs) else { return Blame { is_partial: true, ..machine.domain.blame } };
    let causes = results.into_iter().flatten().filter_map(|result| result.cause);
    Blame { cause: causes.min_by_key(|cause| cause.order), ..machine.domain.blame }
}

fn trace_input(input: usize, words: impl Iterator<Item = u64>, is_real: bool) -> Vec<Traced> {
    let trace = |(element, word)| {
        let value = f64::from_bits(word);
        let cause = || Rc::new(Cause { value, maker: Maker::Input { input, element }, order: 0 });
        Traced { word, cause: (is_real && !value.is_finite()).then(cause) }
    };
    words.enumerate().map(trace).collect()
}

/// A constant has no cause, finite or not.
#[derive(Clone, Default)]
struct Traced {
    word: u64,
    cause: Option<Rc<Cause>>,
}

impl From<u64> for Traced {
    fn from(word: u64) -> Self {
        Self { word, cause: None }
    }
}

struct Tracer<'t> {
    arena: &'t Arena,
    partials: Machine<'t, Words>,
    expansions: HashMap<(Prim, [u8; 2]), Block<'t>>,
    /// By place, the operation on arrays whose expansion stands there.
    troubles: HashMap<Span, (&'static str, Trouble)>,
    must_stop: &'t dyn Fn() -> bool,
    iterations: u32,
    causes: u64,
    blame: Blame,
}

impl Domain for Tracer<'_> {
    type Value = Traced;

    fn word(value: &Traced, _: Span) -> Result<u64, Diagnostic> {
        Ok(value.word)
    }

    #[inline]
    fn apply(
        &mut self,
        prim: Prim,
        orders: [u8; 2],
        operands: &[Traced],
        at: Moment<Traced>,
    ) -> Result<Traced, Diagnostic> {
        let words = std::array::from_fn(|k| operands.get(k).map_or(0, |operand| operand.word));
        let word = if orders == [0, 0] { prim.apply(words) } else { self.partial(prim, orders, words) };
        Ok(match (prim, operands) {
            (Prim::Select, [condition, yes, no]) => if condition.word != 0 { yes } else { no }.clone(),
            (Prim::Guard, [guarded, _]) if word != guarded.word => {
                if let Some(cause) = &guarded.cause {
                    self.blame.cures.entry((at.span, cause.span())).or_insert_with(|| Rc::clone(cause));
                }
                word.into()
            }
            (Prim::Guard | Prim::Graft | Prim::GraftAt(_) | Prim::StopGradient, [value, ..]) => value.clone(),
            _ if f64::from_bits(word).is_finite() || !prim.is_flop() => word.into(),
            _ => Traced { word, cause: Some(self.cause(f64::from_bits(word), prim, orders, operands, at)) },
        })
    }

    fn go_on(&mut self) -> Result<(), Diagnostic> {
        self.iterations = (self.iterations + 1) % ITERATIONS_PER_POLL;
        if self.iterations == 0 && (self.must_stop)() { Err(Diagnostic::default()) } else { Ok(()) }
    }
}

impl Tracer<'_> {
    fn partial(&mut self, prim: Prim, orders: [u8; 2], words: [u64; 3]) -> u64 {
        self.partials.call(&self.expansions[&(prim, orders)], words).expect("a partial is straight-line code")[0]
    }

    /// A NaN comes from a NaN if it can, and an infinity from the same infinity.
    #[cold]
    fn cause(&mut self, value: f64, prim: Prim, orders: [u8; 2], operands: &[Traced], at: Moment<Traced>) -> Rc<Cause> {
        let inherited = operands.iter().filter_map(|operand| {
            let (cause, real) = (operand.cause.as_ref()?, f64::from_bits(operand.word));
            Some((!(real == value || real.is_nan()), cause))
        });
        if let Some((_, cause)) = inherited.min_by_key(|&(is_unlike, cause)| (is_unlike, cause.order)) {
            return Rc::clone(cause);
        }
        let operands: Vec<f64> = operands.iter().map(|operand| f64::from_bits(operand.word)).collect();
        let (span, is_overflow) = (at.span, !value.is_nan() && !operands.contains(&0.0));
        let maker = match self.troubles.get(&span).filter(|_| !is_overflow) {
            Some(&(name, trouble)) => {
                let outer = at.loops.iter().take_while(|each| each.origin.span != span).count();
                let indices = self.indices(Moment { loops: &at.loops[..outer], ..at });
                Maker::Arrays { name, trouble: Some(trouble), span, indices }
            }
            None => Maker::Operation { prim, orders, operands, span, indices: self.indices(at) },
        };
        self.causes += 1;
        Rc::new(Cause { value, maker, order: self.causes })
    }

    fn indices(&self, at: Moment<Traced>) -> Vec<LoopIndex> {
        let index = |var: Var| (self.arena.name(var), at.scalars[var.index()].word as i64);
        loop_variables(self.arena, at.loops).into_iter().map(index).collect()
    }
}

/// The variables of those among these nested loops that the program's text has. One that a pass added has no place,
/// or that of the loop within it.
pub(super) fn loop_variables(arena: &Arena, loops: &[&Binding]) -> Vec<Var> {
    let variable = |(depth, each): (usize, &&Binding)| {
        let (body, span) = (each.body(), each.origin.span);
        // A comprehension counts from 0, and adds its start first thing.
        let shifted = body.bindings.first().filter(|first| {
            first.op == Op::Prim(Prim::IntAdd) && first.args.ends_with(&[body.counter().into()]) && each.is_counted()
        });
        let mut candidates = [body.counter()].into_iter().chain(shifted.map(|first| first.out()));
        let is_added = span == Span::default() || loops.get(depth + 1).is_some_and(|inner| inner.origin.span == span);
        candidates.find(|&var| arena.name(var).is_some()).or((!is_added).then_some(body.counter()))
    };
    loops.iter().enumerate().filter_map(variable).collect()
}

impl Cause {
    /// An input has no place in a term.
    pub fn span(&self) -> Span {
        match self.maker {
            Maker::Operation { span, .. } | Maker::Arrays { span, .. } => span,
            Maker::Input { .. } => Span::default(),
        }
    }

    pub fn is_derivative(&self) -> bool {
        matches!(self.maker, Maker::Operation { orders, .. } if orders.iter().any(|&order| order > 0))
            || matches!(self.maker, Maker::Arrays { trouble: Some(Trouble::InDerivative(_)), .. })
    }
}
