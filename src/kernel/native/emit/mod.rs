//! Writes a kernel as a C function.
//!
//! This file writes the function and its branches and loops, `around` what goes before and after a run's loop, and
//! `fused` that loop; `memory` finds addresses, `rows` transposes, and `window` keeps a
//! recurrence in registers.
//!
//! In the C, `s7` is scalar register 7 and `t7` the top of its stack; `v7_0` is a vector of lane
//! register 7, `p7` the block that it views and `k7` its lanes as bits; `m0` is the mask of a block's `n` lanes, which
//! `m1` narrows. `q9`, `r9` and `e9` are the address, partial results and failures of the statement at position 9.

mod around;
mod fused;
mod memory;
mod operation;
mod rows;
mod window;

use super::facts::{Facts, Placed, RegForm, RegKind};
use super::schedule::{Step, schedule};
use super::survey::survey;
use super::{Links, Site, Target};
use crate::kernel::{Kernel, LANES, Reg, Scalar, Stmt};
use hashbrown::HashMap;
use operation::{cast, literal};
use window::Window;

/// A loop that is sure to end within this many instructions does not look for a cancellation.
const BRIEF: f64 = 100_000.0;

/// Appends a line to the function.
macro_rules! put {
    ($emitter:expr, $($format:tt)*) => {{
        let line = format!($($format)*);
        $emitter.line(&line)
    }};
}
use put;

/// Appends `kernel_{number}` to `text`, and gives the number of blocks that it needs in `homes`.
pub fn emit(kernel: &Kernel, number: usize, target: Target, links: &mut Links, text: &mut String) -> usize {
    let (facts, nodes) = survey(kernel);
    let (homes, busy_until) = (HashMap::new(), Vec::new());
    let mut emitter = Emitter {
        facts: &facts,
        target,
        links,
        text,
        indent: 0,
        depth: 0,
        blocks_at: 0,
        most_lanes: LANES,
        windows: Vec::new(),
        is_short: false,
        size: kernel.size(),
        span: (0, 0),
        homes,
        busy_until,
    };
    put!(emitter, "void kernel_{number}(context *c) {{");
    emitter.prologue(kernel);
    emitter.steps(&schedule(&nodes, &facts, target));
    emitter.epilogue(kernel);
    emitter.line("}");
    emitter.busy_until.len()
}

struct Emitter<'e> {
    facts: &'e Facts,
    target: Target,
    links: &'e mut Links,
    text: &'e mut String,
    indent: usize,
    /// The kernel's statements.
    size: usize,
    /// The number of `Masked` statements around.
    depth: usize,
    /// The position of the `Blocks` at hand, the most lanes in its blocks, and whether it [is short](Facts::is_short).
    blocks_at: usize,
    most_lanes: usize,
    is_short: bool,
    /// The positions of the run at hand.
    span: (usize, usize),
    homes: HashMap<Tenant, usize>,
    /// For each home, the last position where its tenant needs it.
    busy_until: Vec<usize>,
    windows: Vec<Window>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Tenant {
    Register(Reg),
    /// The statement at this position.
    Statement(usize),
}

impl Emitter<'_> {
    fn line(&mut self, line: &str) {
        self.indent -= usize::from(line.starts_with('}'));
        self.text.extend(std::iter::repeat_n(' ', self.indent).chain(line.chars()).chain(['\n']));
        self.indent += usize::from(line.ends_with('{'));
    }

    fn prologue(&mut self, kernel: &Kernel) {
        self.line("word *const homes = c->homes, *const arrays = c->arrays, n = 64;");
        self.line("const volatile char *const cancelled = c->cancelled;");
        self.line("bits m0 = ALL, f0 = 0, f1 = 0, f2 = 0;");
        for number in 0..kernel.registers as u32 {
            let register = &self.facts[Reg::Scalar(number)];
            if register.is_condition || register.form == RegForm::Bits {
                put!(self, "bits k{number};");
            }
            match register.kind {
                _ if matches!(register.form, RegForm::View(_)) => put!(self, "const word *p{number};"),
                _ if register.is_lanes || register.constant.is_some() => {}
                RegKind::Real => put!(self, "real s{number};"),
                RegKind::Word | RegKind::Truth => put!(self, "word s{number};"),
                RegKind::Array => put!(self, "word *s{number};"),
                RegKind::Stack => put!(self, "stack *s{number}; word *t{number};"),
            }
        }
        for (k, &param) in kernel.params.iter().enumerate() {
            self.assign(param, format!("c->words[{k}]"), RegKind::Word);
        }
        self.fetch_tops(&kernel.params);
    }

    fn epilogue(&mut self, kernel: &Kernel) {
        self.return_tops(&kernel.params);
        for (k, &result) in kernel.results.iter().enumerate() {
            put!(self, "c->words[{k}] = {};", self.word(result));
        }
        self.line("c->flops[0] = f0, c->flops[1] = f1, c->flops[2] = f2;");
    }

    fn stacks(&self, regs: &[Scalar]) -> Vec<u32> {
        regs.iter().filter(|&&reg| self.facts[reg.into()].kind == RegKind::Stack).map(|reg| reg.0).collect()
    }

    fn fetch_tops(&mut self, regs: &[Scalar]) {
        self.stacks(regs).into_iter().for_each(|stack| put!(self, "t{stack} = s{stack}->top;"));
    }

    fn return_tops(&mut self, regs: &[Scalar]) {
        self.stacks(regs).into_iter().for_each(|stack| put!(self, "s{stack}->top = t{stack};"));
    }

    fn scalar(&self, reg: impl Into<Reg>, kind: RegKind) -> String {
        let reg = reg.into();
        match self.facts[reg].constant {
            Some(word) => literal(word, kind),
            None => cast(format!("s{}", reg.number()), self.facts[reg].kind, kind),
        }
    }

    fn word(&self, reg: impl Into<Reg>) -> String {
        self.scalar(reg, RegKind::Word)
    }

    fn assign(&mut self, dst: impl Into<Reg>, value: String, kind: RegKind) {
        let dst = dst.into();
        put!(self, "s{} = {};", dst.number(), cast(value, kind, self.facts[dst].kind));
    }

    /// A block of the frame, which a register has for all of its life and a statement for its run.
    fn home(&mut self, tenant: Tenant) -> String {
        if !self.homes.contains_key(&tenant) {
            self.house(&[tenant]);
        }
        format!("(homes + {})", self.homes[&tenant] * LANES)
    }

    /// Finds homes in a row. Statements move within their run, so two tenants of one run never share.
    fn house(&mut self, tenants: &[Tenant]) {
        let (start, end) = self.span;
        let life = |tenant| if let Tenant::Register(reg) = tenant { self.facts.life(reg) } else { (start, end) };
        let from = tenants.iter().map(|&tenant| life(tenant).0).fold(start, usize::min);
        let is_free = |first: &usize| self.busy_until.iter().skip(*first).take(tenants.len()).all(|&busy| busy < from);
        let first = (0..).find(is_free).expect("all is free past the end");
        self.busy_until.resize(self.busy_until.len().max(first + tenants.len()), 0);
        for (home, &tenant) in (first..).zip(tenants) {
            self.busy_until[home] = life(tenant).1.max(end);
            self.homes.insert(tenant, home);
        }
    }

    /// The address of a lane register's words.
    fn block(&mut self, reg: Reg) -> String {
        match self.facts[reg].form {
            RegForm::View(_) => format!("p{}", reg.number()),
            _ => self.home(Tenant::Register(reg)),
        }
    }

    fn mask(&self) -> String {
        format!("m{}", self.depth)
    }

    fn narrowed(&self, condition: u32, wanted: bool) -> String {
        format!("({} & {}k{condition})", self.mask(), if wanted { "" } else { "~" })
    }

    /// A call of the host, which is true if the kernel must return.
    fn call(&mut self, site: Site, words: &str) -> String {
        self.links.sites.push(site);
        format!("c->call(c, {}, {words}, {})", self.links.sites.len() - 1, self.mask())
    }

    fn steps(&mut self, steps: &[Step]) {
        for step in steps {
            match step {
                Step::Run(run) => {
                    self.span = run.span;
                    self.before(run);
                    self.lanes_loop(run);
                    self.after(run);
                }
                Step::Nest(node, [first, second]) => {
                    self.line("{");
                    self.open_windows(node);
                    self.open(node);
                    self.enter_windows(node);
                    self.steps(first);
                    self.slide_windows(node);
                    if !second.is_empty() {
                        self.line("} else {");
                        self.steps(second);
                    }
                    self.depth -= usize::from(matches!(node.stmt, Stmt::Masked { .. }));
                    self.line("}");
                    self.line("}");
                }
            }
        }
    }

    /// Begins a branch or a loop.
    fn open(&mut self, node: &Placed) {
        match *node.stmt {
            Stmt::If { condition, .. } => return put!(self, "if ({}) {{", self.word(condition)),
            Stmt::Masked { condition, wanted, .. } => {
                let narrowed = self.narrowed(condition, wanted);
                self.depth += 1;
                put!(self, "if {narrowed} {{");
                return put!(self, "const bits {} = {narrowed};", self.mask());
            }
            Stmt::While { condition, .. } => put!(self, "while ({}) {{", self.word(condition)),
            Stmt::For { index, start, end, reversed, .. } => {
                let (start, end) = (self.word(start), self.word(end));
                match reversed {
                    false => put!(self, "for ({index} = {start}; {index} < {end}; {index}++) {{"),
                    true => put!(self, "for ({index} = {end}; {index}-- > {start};) {{"),
                }
            }
            Stmt::Blocks { first, start, end, reversed, .. } => {
                let count = self.facts.most_between(start, end);
                self.blocks_at = node.at;
                (self.most_lanes, self.is_short) = (LANES.min(count as usize), self.facts.is_short(node.stmt));
                let (start, end) = (self.word(start), self.word(end));
                if count <= LANES as f64 {
                    put!(self, "if ({start} < {end}) {{");
                    put!(self, "{first} = {start}, n = {end} - {start};");
                } else if reversed {
                    put!(self, "for (word end = {end}; end > {start}; end = {first}) {{");
                    put!(self, "{first} = {start} + ((end - {start} - 1) & -64), n = end - {first};");
                } else {
                    put!(self, "for ({first} = {start}; {first} < {end}; {first} += n) {{");
                    put!(self, "n = below({end} - {first}, 64) ? {end} - {first} : 64;");
                }
                self.line("m0 = ALL >> (64 - n);");
            }
            _ => unreachable!("{:?} has no body", node.stmt),
        }
        if node.most_time > BRIEF {
            let call = self.call(Site::Cancelled, "0");
            put!(self, "if (unlikely(*cancelled)) {{ {call}; return; }}");
        }
    }
}
