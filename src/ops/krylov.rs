//! Solves a linear system from products with its matrix and with the transpose, in a dozen vectors of memory.
//!
//! The method is biconjugate gradients, which is conjugate gradients where the matrix is symmetric, and needs no
//! definiteness. It can break down, and its own residual drifts, so it runs in rounds. Each solves for the true residual
//! that is left, from another shadow vector, and counts only if it helps.

use super::Matrix;
use super::code::Code;
use super::num::Num;
use crate::term::{Arena, Atom, Block, Check, Function, Origin, Prim, Scalar, Type};

/// A solution is accepted if its residual is this small beside the right side, plus what rounding makes of `A x`.
const TOLERANCE: f64 = 1e-12;
const ROUNDING: f64 = 1e-14;
/// That second part may not excuse more, or any huge `x` would solve a singular system.
const LOOSEST: f64 = 1e-5;
/// A round has diverged once its residual has grown by this much.
const DIVERGED: f64 = 1e12;
/// The solve gives up after this many rounds that did not halve the residual.
const SETBACKS: f64 = 3.0;

/// `b → A⁻¹ b`, from `v → A v` and `v → Aᵀ v`. If it fails it warns, and gives the best that it found.
pub fn solver<'a>(arena: &'a Arena, origin: Origin, [map, transposed]: [Function<'a>; 2]) -> Function<'a> {
    let len = arena.type_of(map.params[0]).size();
    let (code, given) = (Code::new(arena, origin), arena.var(Type::Array(Scalar::Real, len)));
    let solution = System { code: &code, map, transposed, len }.solve(Matrix::new(given, len, 1));
    Block { params: arena.slice(&[given]), results: arena.slice(&[Atom::Var(solution.array)]), ..code.finish() }
}

struct System<'c, 'a> {
    code: &'c Code<'a>,
    map: Function<'a>,
    transposed: Function<'a>,
    len: usize,
}

impl<'c, 'a> System<'c, 'a> {
    fn solve(&self, given: Matrix) -> Matrix {
        let code = self.code;
        // The right side is scaled, so that no square of it overflows or underflows.
        let scale = code.largest(0, self.len, |i| given.at(i, 0).abs());
        let b = self.vector(|i| given.at(i, 0) / scale.or_one());
        let (x, residual, size) = (code.zeros(self.len, 1), self.vector(|i| b.at(i, 0)), self.norm(b));
        let probe = self.vector(|i| noise(i, code.num(0)));
        let gain = self.norm(code.call(self.map, probe)) / self.norm(probe);
        let allowed = |x| (size * TOLERANCE + gain * self.norm(x) * ROUNDING).min(size * LOOSEST);
        let setbacks = Cell::new(code.num(0.0));
        code.repeat(|round| {
            let (error, step) = (self.norm(residual), self.round(residual, round, size * (TOLERANCE / 16.0)));
            let tried = self.vector(|i| x.at(i, 0) + step.at(i, 0));
            let image = code.call(self.map, tried);
            let left = self.vector(|i| b.at(i, 0) - image.at(i, 0));
            let (helps, halves) = (self.norm(left).is_below(error), self.norm(left).is_below(error * 0.5));
            self.update(x, |i, old| helps.select(tried.at(i, 0), old));
            self.update(residual, |i, old| helps.select(left.at(i, 0), old));
            setbacks.set(setbacks.get() + halves.select(0.0, 1.0));
            self.norm(residual).is_above(allowed(x)) & setbacks.get().is_below(SETBACKS)
        });
        code.check(Check::Solved, self.norm(residual), allowed(x));
        self.vector(|i| x.at(i, 0) * scale)
    }

    /// One run of the method on the right side `start`, until the residual is below `target` or the run has failed.
    fn round(&self, start: Matrix, round: Num<'c, 'a>, target: Num<'c, 'a>) -> Matrix {
        let (code, size) = (self.code, self.norm(start));
        let jitter = round.equals(0).select(0.0, size / (self.len as f64).sqrt());
        let (residual, shadow) =
            (self.vector(|i| start.at(i, 0)), self.vector(|i| start.at(i, 0) + jitter * noise(i, round)));
        let [direction, shadow_direction] = [residual, shadow].map(|first| self.vector(|i| first.at(i, 0)));
        let (x, overlap) = (code.zeros(self.len, 1), Cell::new(self.dot(residual, shadow)));
        code.repeat(|trip| {
            let (image, shadow_image) = (code.call(self.map, direction), code.call(self.transposed, shadow_direction));
            let step = overlap.get() / self.dot(shadow_direction, image);
            // After a breakdown, what has been found so far may still help.
            let is_sound = step.abs().is_below(f64::INFINITY);
            self.update(x, |i, old| is_sound.select(old + step * direction.at(i, 0), old));
            self.update(residual, |i, old| old - step * image.at(i, 0));
            self.update(shadow, |i, old| old - step * shadow_image.at(i, 0));
            let next_overlap = self.dot(residual, shadow);
            let turn = next_overlap / overlap.get();
            overlap.set(next_overlap);
            self.update(direction, |i, old| residual.at(i, 0) + turn * old);
            self.update(shadow_direction, |i, old| shadow.at(i, 0) + turn * old);
            let error = self.norm(residual);
            error.is_above(target) & error.is_below(size * DIVERGED) & trip.is_below(most_trips(self.len))
        });
        x
    }

    fn vector(&self, entry: impl Fn(Num<'c, 'a>) -> Num<'c, 'a>) -> Matrix {
        let vector = self.code.zeros(self.len, 1);
        self.code.each(0, self.len, |i| vector.set(i, 0, entry(i)));
        vector
    }

    fn update(&self, vector: Matrix, entry: impl Fn(Num<'c, 'a>, Num<'c, 'a>) -> Num<'c, 'a>) {
        self.code.each(0, self.len, |i| vector.set(i, 0, entry(i, vector.at(i, 0))));
    }

    fn dot(&self, a: Matrix, b: Matrix) -> Num<'c, 'a> {
        self.code.sum(0, self.len, |i| a.at(i, 0) * b.at(i, 0))
    }

    fn norm(&self, vector: Matrix) -> Num<'c, 'a> {
        self.dot(vector, vector).sqrt()
    }
}

/// With no rounding `len` trips would do. A small system that is badly conditioned takes many times that.
fn most_trips(len: usize) -> usize {
    4 * len + 20_000
}

/// From -½ to ½, with no pattern that a matrix is likely to share.
fn noise<'c, 'a>(index: Num<'c, 'a>, round: Num<'c, 'a>) -> Num<'c, 'a> {
    let place = (index + round * 7919 + 1).apply(Prim::ToReal);
    let turns = place * (place * 0.618_033_988_749_895).sqrt();
    turns - turns.apply(Prim::Floor) - 0.5
}

/// A real that changes from one trip of a loop to the next.
struct Cell<'c, 'a>(Matrix, Num<'c, 'a>);

impl<'c, 'a> Cell<'c, 'a> {
    fn new(first: Num<'c, 'a>) -> Self {
        let cell = Self(first.code.zeros(1, 1), first.code.num(0));
        cell.set(first);
        cell
    }

    fn get(&self) -> Num<'c, 'a> {
        self.0.at(self.1, 0)
    }

    fn set(&self, value: Num) {
        self.0.set(self.1, 0, value);
    }
}
