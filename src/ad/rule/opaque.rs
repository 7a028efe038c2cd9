//! A map that is given as two functions, itself and its transpose. F and T look into neither.
//!
//! Its operands and then its results lie in one buffer, on which each of the two works in place.

use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Op, Origin, Prim, Role, Scalar, Type, Var, Write};

/// Appends the map on `operands`, which are real scalars and arrays. The results have tangents, but no values.
pub fn opaque<'a>(emit: &mut Emitter<'a>, [map, transposed]: [Function<'a>; 2], operands: &[Atom]) -> Vec<Atom> {
    let arena = emit.arena;
    let types = |atoms: &[Atom]| atoms.iter().map(|&atom| arena.type_of(atom)).collect::<Vec<Type>>();
    let size = |types: &[Type]| types.iter().map(|ty| ty.size()).sum::<usize>();
    let (operand_types, result_types) = (types(operands), types(map.results));
    let buffer = emit.alloc(Scalar::Real, size(&operand_types) + size(&result_types), true);
    let given = Stretch { buffer, start: 0, types: &operand_types };
    let made = Stretch { buffer, start: size(&operand_types), types: &result_types };
    given.write(emit, operands);
    let blocks = [(map, &given, &made), (transposed, &made, &given)].map(|(function, from, to)| {
        emit.open();
        let args = from.read(emit);
        let results = emit.inline(function, &args);
        to.write(emit, &results);
        emit.close(&[], &[])
    });
    emit.bind(&[], Op::Opaque, &[buffer.into()], &blocks);
    made.read(emit)
}

/// Some scalars and arrays that lie one after another in a buffer.
struct Stretch<'s> {
    buffer: Var,
    start: usize,
    types: &'s [Type],
}

impl Stretch<'_> {
    fn places(&self) -> impl Iterator<Item = (Atom, Type)> {
        let place =
            |end: &mut usize, &ty: &Type| Some((Atom::Int(std::mem::replace(end, *end + ty.size()) as i64), ty));
        self.types.iter().scan(self.start, place)
    }

    /// The stretch is zero so far, so adding writes it, and transposes with no clearing.
    fn write(&self, emit: &mut Emitter, values: &[Atom]) {
        for ((start, ty), &value) in self.places().zip(values) {
            match value {
                Atom::Var(array) if ty.is_memory() => emit.each(ty.size(), |emit, index| {
                    let (element, place) = (emit.load(array, index), emit.prim(Prim::IntAdd, &[index, start]));
                    emit.store(Write::Add, self.buffer, place, element);
                }),
                _ => emit.store(Write::Add, self.buffer, start, value),
            }
        }
    }

    fn read(&self, emit: &mut Emitter) -> Vec<Atom> {
        let read = |(start, ty): (Atom, Type)| {
            if !ty.is_memory() {
                return emit.load(self.buffer, start);
            }
            let array = emit.alloc(Scalar::Real, ty.size(), false);
            emit.each(ty.size(), |emit, index| {
                let place = emit.prim(Prim::IntAdd, &[index, start]);
                let element = emit.load(self.buffer, place);
                emit.store(Write::Init, array, index, element);
            });
            array.into()
        };
        self.places().map(read).collect()
    }
}

/// F of an [`Op::Opaque`]: its blocks as functions of a tangent buffer. An array that they capture is copied, by
/// `primal`, if it may change before they run.
pub fn for_map<'a>(primal: &mut Emitter<'a>, opaque: &Binding<'a>, may_change: impl Fn(Var) -> bool) -> [Block<'a>; 2] {
    let (arena, buffer) = (primal.arena, opaque.subject());
    let changing: Vec<Var> = opaque.free_vars().into_iter().filter(|&var| var != buffer && may_change(var)).collect();
    let copies: Vec<Atom> = changing.iter().map(|&array| primal.copy(array).into()).collect();
    [0, 1].map(|side| {
        let (mut emit, tangent) = (Emitter::new(arena), arena.var_like(buffer));
        let function = Block { params: arena.slice(&[&[buffer], &changing[..]].concat()), ..opaque.blocks[side] };
        emit.inline(function, &[&[tangent.into()], &copies[..]].concat());
        emit.close(&[tangent], &[]).rewrite(arena, &mut |binding, code| {
            code.push(Binding { origin: Origin { role: Role::Tangent, ..binding.origin }, ..binding });
        })
    })
}

/// The code that applies a map's [`Op::Opaque`] to `buffer`, with what `capture` gives for each primal variable.
pub fn with_captures<'a>(
    arena: &'a Arena,
    opaque: &Binding<'a>,
    buffer: Atom,
    capture: impl FnMut(Var) -> Atom,
) -> &'a [Binding<'a>] {
    let ([function, _], mut emit) = (opaque.arms(), Emitter::new(arena));
    let captured = function.free_vars(arena);
    let args: Vec<Atom> = [buffer].into_iter().chain(captured.iter().copied().map(capture)).collect();
    emit.inline(Block { params: arena.slice(&[function.params, &captured].concat()), ..function }, &args);
    emit.close(&[], &[]).bindings
}
