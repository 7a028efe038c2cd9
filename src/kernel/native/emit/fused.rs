//! The loop of a run. Each trip takes a *tile* of a few vectors through all of the run's fused statements.

use super::around::PARTIALS;
use super::operation::{cast_lanes, holds, operation};
use super::{Emitter, put};
use crate::kernel::native::facts::{Placed, RegForm, RegKind, signature, written};
use crate::kernel::native::schedule::{Run, is_fused, lane_registers, residents};
use crate::kernel::{LANES, Opcode, Reg, Stmt};
use crate::term::Prim;
use hashbrown::HashSet;

/// A short run is unrolled to about this many operations on vectors.
const UNROLLED: usize = 32;
/// Up to this length a run takes two vectors at once, whose chains of latency then overlap.
const INTERLEAVED: usize = 48;
/// The compiler's time goes with the length of the C, and unrolling gains little once the code has left the first-level
/// cache. So the runs of a kernel with more statements than these take two vectors at most, and then one.
const LARGE_KERNEL: usize = 250;
const HUGE_KERNEL: usize = 800;
/// Registers that a fused `For` leaves for what does not outlive a trip.
const SPARE_REGISTERS: usize = 4;

struct Tile {
    vectors: usize,
    /// Whether the mask may have holes.
    is_masked: bool,
    /// The tile is narrower than the partial results of its reductions, so there is a pass for each vector of those.
    has_passes: bool,
    /// The vectors that have a C variable in scope.
    declared: HashSet<(Reg, usize)>,
    /// The registers whose variables hold a [`RegKind::Truth`]. The others hold reals, whatever their bits mean.
    truths: HashSet<Reg>,
}

impl Emitter<'_> {
    pub(super) fn lanes_loop(&mut self, run: &Run) {
        if run.fused.is_empty() {
            return;
        }
        let vectors = match run.residents {
            _ if run.needs_whole_block => LANES / self.target.width,
            0 if self.size > HUGE_KERNEL => 1,
            0 if run.operations <= INTERLEAVED && self.size > LARGE_KERNEL => 2,
            0 if run.operations <= INTERLEAVED => (UNROLLED / run.operations).clamp(2, 8),
            0 => 1,
            residents => ((self.target.registers - SPARE_REGISTERS) / residents).clamp(1, 8),
        };
        let vectors = usize::min(1 << vectors.ilog2(), self.most_lanes.div_ceil(self.target.width).next_power_of_two());
        // With mask registers, a mask that serves many operations is all but free.
        let is_mask_free = self.target.has_mask_registers() && vectors <= 2;
        if is_mask_free || self.most_lanes < LANES || !self.heeds_mask(run) {
            return self.tiles(run, vectors, true);
        }
        put!(self, "if (likely({} == ALL)) {{", self.mask());
        self.tiles(run, vectors, false);
        self.line("} else {");
        self.tiles(run, if run.residents > 0 { vectors } else { 1 }, true);
        self.line("}");
    }

    fn heeds_mask(&self, run: &Run) -> bool {
        run.fused.iter().any(|(node, body)| match node.stmt {
            Stmt::Blend { .. } | Stmt::Reduce { .. } => true,
            Stmt::Store { place, .. } => place.private && self.depth > 0,
            _ => body.as_ref().is_some_and(|body| self.heeds_mask(body)),
        })
    }

    fn tiles(&mut self, run: &Run, vectors: usize, is_masked: bool) {
        let reductions =
            || run.fused.iter().map(|(node, _)| node).filter(|node| matches!(node.stmt, Stmt::Reduce { .. }));
        let (width, has_passes) = (self.target.width, run.reductions > 0 && vectors * self.target.width < PARTIALS);
        if has_passes {
            put!(self, "for (word pass = 0; pass < {}; pass++) {{", PARTIALS / width);
            reductions().for_each(|&&Placed { at, .. }| put!(self, "reals r{at}_pass = r{at}[pass];"));
            put!(self, "for (word l = pass * {width}; l < n; l += {}) {{", PARTIALS * vectors);
        } else if vectors * width >= self.most_lanes {
            self.line("{");
            self.line("const word l = 0;");
        } else {
            put!(self, "for (word l = 0; l < n; l += {}) {{", vectors * width);
        }
        let (declared, truths) = (HashSet::new(), HashSet::new());
        self.tile(run, &mut Tile { vectors, is_masked, has_passes, declared, truths }, true);
        self.line("}");
        if has_passes {
            reductions().for_each(|&&Placed { at, .. }| put!(self, "r{at}[pass] = r{at}_pass;"));
            self.line("}");
        }
    }

    /// For each fused statement, the registers that it is the last to write and that are wanted in their homes.
    fn departures(&self, run: &Run) -> Vec<Vec<Reg>> {
        let read_after = run.after.iter().filter(|node| match node.stmt {
            Stmt::Reduce { .. } | Stmt::Masked { .. } => false,
            stmt @ Stmt::Store { .. } => !is_fused(stmt, self.facts),
            _ => true,
        });
        let read_after: HashSet<Reg> = read_after.flat_map(|node| lane_registers(node.stmt)).collect();
        let is_wanted = |reg: Reg| {
            reg.is_lanes()
                && self.facts[reg].form == RegForm::Stored
                && (self.facts.life(reg).1 > run.span.1 || read_after.contains(&reg))
        };
        let mut seen = HashSet::new();
        let mut departures = vec![Vec::new(); run.fused.len()];
        for ((node, body), regs) in run.fused.iter().zip(&mut departures).rev() {
            let writers = if body.is_some() { &node.bodies[0] } else { std::slice::from_ref(*node) };
            regs.extend(
                writers.iter().flat_map(|node| written(node.stmt)).filter(|&reg| is_wanted(reg) && seen.insert(reg)),
            );
        }
        departures
    }

    fn tile(&mut self, run: &Run, tile: &mut Tile, is_outermost: bool) {
        let departures = if is_outermost { self.departures(run) } else { vec![Vec::new(); run.fused.len()] };
        let steps: Vec<_> = run.fused.iter().zip(departures).collect();
        for stretch in steps.chunk_by(|((_, a), _), ((_, b), _)| a.is_none() && b.is_none()) {
            if let [((node, Some(body)), departing)] = stretch {
                self.inner_loop(node, body, tile);
                (0..tile.vectors).for_each(|vector| self.send_home(departing, vector, tile));
                continue;
            }
            for group in (0..tile.vectors).step_by(2) {
                for ((node, _), departing) in stretch {
                    for vector in group..tile.vectors.min(group + 2) {
                        self.statement(node, vector, tile);
                        self.send_home(departing, vector, tile);
                    }
                }
            }
        }
    }

    fn inner_loop(&mut self, node: &Placed, body: &Run, tile: &mut Tile) {
        for reg in residents(node, self.facts) {
            (0..tile.vectors).for_each(|vector| _ = self.read(reg, RegKind::Real, vector, tile));
        }
        let outside = tile.declared.clone();
        self.open(node);
        self.before(body);
        self.tile(body, tile, false);
        self.after(body);
        self.line("}");
        tile.declared = outside;
    }

    /// The first lane of a vector.
    fn lane(&self, vector: usize, tile: &Tile) -> String {
        format!("(l + {})", vector * if tile.has_passes { PARTIALS } else { self.target.width })
    }

    fn send_home(&mut self, regs: &[Reg], vector: usize, tile: &mut Tile) {
        for &reg in regs {
            let (home, value) = (self.block(reg), self.read(reg, RegKind::Real, vector, tile));
            put!(self, "AT({home} + {}) = {value};", self.lane(vector, tile));
        }
    }

    fn read(&mut self, reg: Reg, kind: RegKind, vector: usize, tile: &mut Tile) -> String {
        match (reg, kind) {
            (Reg::Scalar(_), RegKind::Real) => format!("splat({})", self.scalar(reg, kind)),
            (Reg::Scalar(_), RegKind::Truth) => format!("splat_word(-{})", self.word(reg)),
            (Reg::Scalar(_), _) => format!("splat_word({})", self.word(reg)),
            (Reg::Lanes(number), _) if self.facts[reg].form == RegForm::Bits => {
                cast_lanes(format!("unpack(k{number} >> {})", self.lane(vector, tile)), RegKind::Truth, kind)
            }
            (Reg::Lanes(_), _) if self.facts[reg].form == RegForm::Formula => {
                let (op, args) = self.facts[reg].definition.expect("a formula has one");
                let (value, result) = self.compute(op, args, vector, tile);
                cast_lanes(value, result, kind)
            }
            (Reg::Lanes(_), _) => {
                if tile.declared.insert((reg, vector)) {
                    let block = self.block(reg);
                    put!(self, "reals {reg}_{vector} = AT({block} + {});", self.lane(vector, tile));
                }
                let held = if tile.truths.contains(&reg) { RegKind::Truth } else { RegKind::Real };
                cast_lanes(format!("{reg}_{vector}"), held, kind)
            }
        }
    }

    fn write(&mut self, reg: Reg, value: String, kind: RegKind, vector: usize, tile: &mut Tile) {
        let is_new = tile.declared.insert((reg, vector));
        if kind == RegKind::Truth && is_new && self.facts[reg].writes == 1 {
            tile.truths.insert(reg);
            return put!(self, "words {reg}_{vector} = {value};");
        }
        put!(
            self,
            "{}{reg}_{vector} = {};",
            if is_new { "reals " } else { "" },
            cast_lanes(value, kind, RegKind::Real)
        );
    }

    fn compute(&mut self, op: Opcode, args: [Reg; 3], vector: usize, tile: &mut Tile) -> (String, RegKind) {
        if let (Opcode::Iota, [first, step, _]) = (op, args) {
            let (first, step, lane) = (self.word(first), self.word(step), self.lane(vector, tile));
            return (format!("(splat_word({first}) + (LANE_NUMBERS + {lane}) * {step})"), RegKind::Word);
        }
        let [source, ..] = args;
        let is_int = op == Opcode::Move && !source.is_lanes() && self.facts[source].kind != RegKind::Real;
        let (operands, result) = signature(op, if is_int { RegKind::Word } else { RegKind::Real });
        (operation(op, &std::array::from_fn(|k| self.read(args[k], operands[k], vector, tile)), true), result)
    }

    /// One vector's share of a fused statement.
    fn statement(&mut self, &Placed { stmt, at, .. }: &Placed, vector: usize, tile: &mut Tile) {
        let lane = self.lane(vector, tile);
        let (memory, mask) =
            (format!("AT(q{at} + {lane})"), tile.is_masked.then(|| format!("{} >> {lane}", self.mask())));
        let clipped = format!("load_some((real *)q{at} + {lane}, u{at} >> {lane})");
        let where_live =
            |new: String, old: &str| mask.as_ref().map_or(new.clone(), |mask| format!("keep({mask}, {new}, {old})"));
        match *stmt {
            Stmt::Compute { op, dst, args } => {
                let (value, kind) = self.compute(op, args, vector, tile);
                self.write(dst, value, kind, vector, tile);
            }
            Stmt::Blend { dst, src } => {
                let mut value = self.read(src, RegKind::Real, vector, tile);
                if tile.is_masked {
                    value = where_live(value, &self.read(Reg::Lanes(dst), RegKind::Real, vector, tile));
                }
                self.write(Reg::Lanes(dst), value, RegKind::Real, vector, tile);
            }
            Stmt::Reduce { prim, value, factor, .. } => {
                let value = self.read(Reg::Lanes(value), RegKind::Real, vector, tile);
                let partial = match tile.has_passes {
                    true => format!("r{at}_pass"),
                    false => format!("r{at}[{}]", vector % (PARTIALS / self.target.width)),
                };
                let next = match (factor.map(|factor| self.read(factor, RegKind::Real, vector, tile)), &mask) {
                    (Some(factor), Some(mask)) => format!("keep_fused({mask}, {value}, {factor}, {partial})"),
                    (Some(factor), None) => format!("v_fused({value}, {factor}, {partial})"),
                    (None, _) => where_live(combine(prim, &partial, &value), &partial),
                };
                put!(self, "{partial} = {next};");
            }
            Stmt::Load { dst, ref place } if self.is_clipped(place) => {
                self.write(dst, clipped, RegKind::Real, vector, tile)
            }
            Stmt::Load { dst, .. } | Stmt::Pop { dst, .. } => self.write(dst, memory, RegKind::Real, vector, tile),
            Stmt::Store { ref place, value, add } => {
                let value = self.read(value, RegKind::Real, vector, tile);
                let new = |old: &str| add.map_or(value.clone(), |add| combine(add, old, &value));
                if self.is_clipped(place) {
                    put!(self, "store_some((real *)q{at} + {lane}, {}, u{at} >> {lane});", new(&clipped));
                } else if place.private && self.depth > 0 {
                    put!(self, "{memory} = {};", where_live(new(&memory), &memory));
                } else {
                    // No one reads the private words of the lanes past the end of a block.
                    put!(self, "{memory} = {};", new(&memory));
                }
            }
            Stmt::Push { value, .. } => {
                let value = self.read(value, RegKind::Real, vector, tile);
                put!(self, "{memory} = {value};");
            }
            Stmt::Check { check, a, b, .. } => {
                let holds = holds(check, true, |k, kind| self.read([a, b][k], kind, vector, tile));
                put!(self, "e{at} |= pack(~{holds}) << {lane};");
            }
            Stmt::Masked { condition, .. } => {
                let truth = self.read(Reg::Lanes(condition), RegKind::Truth, vector, tile);
                put!(self, "k{condition} |= pack({truth}) << {lane};");
            }
            _ => unreachable!("{stmt:?} is not fused"),
        }
    }
}

/// `prim(a, b)`, where all three are held as reals.
fn combine(prim: Prim, a: &str, b: &str) -> String {
    let (op, kind) = (Opcode::Prim(prim), signature(Opcode::Prim(prim), RegKind::Real).1);
    let args = [a, b, ""].map(|arg| cast_lanes(arg.into(), RegKind::Real, kind));
    cast_lanes(operation(op, &args, true), kind, RegKind::Real)
}
