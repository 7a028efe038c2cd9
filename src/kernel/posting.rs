//! The twin of a kernel that posts its additions to some arrays, where the kernel would make them.
//!
//! The twin takes a stack in place of each such array, and pushes a record for every addition: the number of its
//! [`Record`], and then the words that the form lists. All its other statements are the kernel's own, so it computes
//! the same bits and counts the same flops. An [`Outbox`](super::Outbox) sorts the records for the array's owners.

use super::{Index, Kernel, Opcode, Place, Product, ProductKind, Reg, Routine, Scalar, Stmt, Transfer};
use crate::term::{Bitwise, Prim};
use hashbrown::HashMap;

/// What follows a record's number. A block is a word for each lane, of which the mask tells the live ones.
#[derive(Debug)]
pub enum Record {
    /// An index and a term.
    Element { offset: i64 },
    /// The mask, the index of lane 0, and a block of terms.
    Strided { offset: i64, stride: i64 },
    /// The mask, a block of indices, and a block of terms.
    Scattered { offset: i64 },
    /// The mask, a block of the rows' first indices, and a block for each column.
    Rows { width: usize },
    /// The mask, the matrix's first index, and the blocks of factors by row and by column. The matrix is in
    /// that one of the arrays.
    Outer { product: Product, array: usize },
}

/// The twin and its forms, unless the kernel does anything but add reals to the arrays at these positions.
pub fn posting_twin(kernel: &Kernel, positions: &[usize]) -> Option<(Kernel, Vec<Record>)> {
    let mut writer = Writer {
        arrays: positions.iter().map(|&position| kernel.params[position]).collect(),
        registers: kernel.registers,
        constants: kernel.constants.iter().map(|&(reg, word)| (word, reg)).collect(),
        new_constants: Vec::new(),
        forms: Vec::new(),
        code: Vec::new(),
    };
    let body = writer.body(&kernel.body)?;
    let constants = [&kernel.constants[..], &writer.new_constants].concat();
    Some((Kernel { body, constants, registers: writer.registers, ..kernel.clone() }, writer.forms))
}

struct Writer {
    arrays: Vec<Scalar>,
    registers: usize,
    constants: HashMap<u64, Scalar>,
    new_constants: Vec<(Scalar, u64)>,
    forms: Vec<Record>,
    /// The body at hand, so far.
    code: Vec<Stmt>,
}

impl Writer {
    fn body(&mut self, body: &[Stmt]) -> Option<Vec<Stmt>> {
        let outer = std::mem::take(&mut self.code);
        body.iter().try_for_each(|stmt| self.stmt(stmt))?;
        Some(std::mem::replace(&mut self.code, outer))
    }

    fn stmt(&mut self, stmt: &Stmt) -> Option<()> {
        let mut mentions_array = false;
        stmt.for_each_reg(|reg| mentions_array |= self.arrays.iter().any(|&array| reg == array.into()));
        match *stmt {
            // The chunks of an inner loop would run the other kernel.
            Stmt::Fork { .. } => return None,
            _ if !mentions_array => {
                let mut copy = stmt.clone();
                for body in copy.bodies_mut().into_iter().flatten() {
                    *body = self.body(body)?;
                }
                self.code.push(copy);
            }
            Stmt::Store { place, value, add: Some(Prim::Add) } => self.store(place, value),
            Stmt::Call { ref routine, args } => self.call(routine, args)?,
            _ => return None,
        }
        Some(())
    }

    fn store(&mut self, Place { array, index, offset, .. }: Place, value: Reg) {
        let offset = i64::from(offset);
        let (form, index) = match index {
            Index::Uniform(index) => (Record::Element { offset }, index.into()),
            Index::Strided { first, stride } => (Record::Strided { offset, stride }, first.into()),
            Index::Varying(indices) => (Record::Scattered { offset }, Reg::Lanes(indices)),
        };
        self.begin(array, form);
        self.code.extend([index, value].map(|value| Stmt::Push { stack: array, value }));
    }

    fn call(&mut self, routine: &Routine, args: [Scalar; 6]) -> Option<()> {
        let (stack, zero) = (args[0], self.constant(0));
        match routine {
            Routine::Product(product) if product.kind == ProductKind::Outer => {
                let array = self.arrays.iter().position(|&array| array == stack)?;
                self.begin(stack, Record::Outer { product: product.clone(), array });
                self.code.push(Stmt::Push { stack, value: args[1].into() });
                self.push_blocks(stack, [args[2], args[3]], product.lens[1], product.rows.len());
                self.push_blocks(stack, [args[4], args[5]], product.lens[2], product.columns.len());
            }
            Routine::Rows(rows) if rows.transfer == Transfer::Add => {
                self.begin(stack, Record::Rows { width: rows.width });
                let stride = self.constant(rows.stride as u64);
                let firsts = self.compute(Opcode::Iota, [args[1].into(), stride.into()]);
                self.code.push(Stmt::Push { stack, value: firsts });
                self.push_blocks(stack, [args[2], zero], rows.width, rows.width);
            }
            Routine::Gather(gather) if gather.adds => {
                self.begin(stack, Record::Rows { width: gather.width });
                self.push_blocks(stack, [args[1], zero], 1, 1);
                self.push_blocks(stack, [args[2], zero], gather.width, gather.width);
            }
            _ => return None,
        }
        Some(())
    }

    /// Pushes a record's number, and the mask if it has blocks.
    fn begin(&mut self, stack: Scalar, form: Record) {
        let (number, has_blocks) = (self.constant(self.forms.len() as u64), !matches!(form, Record::Element { .. }));
        self.forms.push(form);
        let mask = has_blocks.then(|| self.mask());
        self.code.extend([number].into_iter().chain(mask).map(|word| Stmt::Push { stack, value: word.into() }));
    }

    /// The sum over the live lanes of each one's bit.
    fn mask(&mut self) -> Scalar {
        let [zero, one] = [0, 1].map(|word| Reg::from(self.constant(word)));
        let lanes = self.compute(Opcode::Iota, [zero, one]);
        let bits = self.compute(Opcode::Prim(Prim::Bits(Bitwise::ShiftLeft)), [one, lanes]);
        let dst = Scalar(self.fresh());
        self.code.push(Stmt::Reduce { prim: Prim::IntAdd, unit: 0, dst, value: bits.number() as u32, factor: None });
        dst
    }

    /// Pushes `count` elements of a private array of `len`, from `first` on.
    fn push_blocks(&mut self, stack: Scalar, [array, first]: [Scalar; 2], len: usize, count: usize) {
        let (index, end, block) = (Scalar(self.fresh()), Scalar(self.fresh()), Reg::Lanes(self.fresh()));
        let args = [first, self.constant(count as u64), first].map(Reg::from);
        self.code.push(Stmt::Compute { op: Opcode::Prim(Prim::IntAdd), dst: end.into(), args });
        let place = Place { array, len, private: true, index: Index::Uniform(index), offset: 0 };
        let body = vec![Stmt::Load { dst: block, place }, Stmt::Push { stack, value: block }];
        self.code.push(Stmt::For { index, start: first, end, reversed: false, body });
    }

    fn compute(&mut self, op: Opcode, [a, b]: [Reg; 2]) -> Reg {
        let dst = Reg::Lanes(self.fresh());
        self.code.push(Stmt::Compute { op, dst, args: [a, b, a] });
        dst
    }

    fn constant(&mut self, word: u64) -> Scalar {
        self.constants.get(&word).copied().unwrap_or_else(|| {
            let reg = Scalar(self.fresh());
            self.new_constants.push((reg, word));
            *self.constants.entry(word).or_insert(reg)
        })
    }

    fn fresh(&mut self) -> u32 {
        self.registers += 1;
        self.registers as u32 - 1
    }
}
