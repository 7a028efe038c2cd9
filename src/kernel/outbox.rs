//! The additions that one chunk has [posted](super::posting) to one array, sorted by the part of it that they go to.
//!
//! The sort is stable. An owner that delivers the outboxes of some chunks in order therefore adds to each word of its
//! part the same terms, in the same order, as those chunks would have by running in turn.

#![allow(unsafe_code)]

use super::posting::Record;
use super::simd::{live_lanes, prefetch};
use super::{Fault, Product, ProductRow, Stack, Touch, Watcher};
use crate::math::{LANES, Lanes};
use crate::memory;
use std::ops::Range;

/// An array of `len` reals, in parts of `1 << shift`.
#[derive(Clone, Copy, Debug)]
pub struct Partition {
    pub len: u32,
    pub shift: u32,
}

impl Partition {
    pub fn parts(self) -> usize {
        (self.len as usize).div_ceil(1 << self.shift)
    }

    fn words(self, part: usize) -> Range<i64> {
        (part as i64) << self.shift..((part as i64 + 1) << self.shift).min(self.len.into())
    }

    /// Each part that has some of the `count` words from `first` on, with those words.
    #[inline(always)]
    fn pieces(self, first: i64, count: i64) -> impl Iterator<Item = (usize, Range<i64>)> {
        let (mut start, end) = (first.max(0), first.saturating_add(count).min(self.len.into()));
        std::iter::from_fn(move || {
            let part = (start < end).then_some((start >> self.shift) as usize)?;
            let piece = start..self.words(part).end.min(end);
            start = piece.end;
            Some((part, piece))
        })
    }
}

#[derive(Clone, Copy)]
enum Letter {
    Element {
        index: u32,
        term: f64,
    },
    /// The terms lie side by side in [`Outbox::terms`], from `at` on.
    Run {
        first: u32,
        len: u32,
        at: u32,
    },
    /// A position in [`Outbox::products`].
    Outer(u32),
}

impl Letter {
    /// The first word that it adds to and their number, if they lie side by side.
    #[inline(always)]
    fn words(self) -> Option<(usize, usize)> {
        match self {
            Self::Element { index, .. } => Some((index as usize, 1)),
            Self::Run { first, len, .. } => Some((first as usize, len as usize)),
            Self::Outer(_) => None,
        }
    }
}

/// One block's outer product, whose factors are in [`Outbox::factors`] from `at` on.
struct Outer {
    form: usize,
    mask: u64,
    base: i64,
    at: usize,
}

#[derive(Default)]
pub struct Outbox {
    /// Those for part `k` are from `starts[k]` to `starts[k + 1]`.
    letters: Vec<Letter>,
    starts: Vec<usize>,
    terms: Vec<f64>,
    products: Vec<Outer>,
    factors: Vec<Lanes>,
}

/// What a stack holds, taken apart.
enum Item<'w> {
    Element(i64, f64),
    /// The terms for `count` words from `first` on are every `step`th of `words`.
    Run {
        first: i64,
        count: usize,
        words: &'w [u64],
        step: usize,
    },
    Outer {
        form: usize,
        mask: u64,
        base: i64,
        extent: [i64; 2],
        factors: &'w [u64],
    },
}

/// Visits the additions in the order in which the kernel would have made them.
#[inline(always)]
fn read<'w>(mut records: &'w [u64], forms: &[Record], mut visit: impl FnMut(Item<'w>)) {
    while let Some(&number) = records.split_off_first() {
        let mut take = |words: usize| records.split_off(..words).expect("a record is whole");
        let element = |index: u64, offset: i64, term: u64| {
            Item::Element((index as i64).wrapping_add(offset), f64::from_bits(term))
        };
        match forms[number as usize] {
            Record::Element { offset } => visit(element(take(1)[0], offset, take(1)[0])),
            Record::Strided { offset, stride } => {
                let (mask, first, terms) = (take(1)[0], take(1)[0], take(LANES));
                if stride == 1 && mask & mask.wrapping_add(1) == 0 {
                    let first = (first as i64).wrapping_add(offset);
                    visit(Item::Run { first, count: mask.count_ones() as usize, words: terms, step: 1 });
                    continue;
                }
                for lane in live_lanes(mask) {
                    visit(element(first, offset.wrapping_add(stride.wrapping_mul(lane as i64)), terms[lane]));
                }
            }
            Record::Scattered { offset } => {
                let (mask, indices, terms) = (take(1)[0], take(LANES), take(LANES));
                live_lanes(mask).for_each(|lane| visit(element(indices[lane], offset, terms[lane])));
            }
            Record::Rows { width } => {
                let (mask, firsts, columns) = (take(1)[0], take(LANES), take(width * LANES));
                for lane in live_lanes(mask) {
                    visit(Item::Run { first: firsts[lane] as i64, count: width, words: &columns[lane..], step: LANES });
                }
            }
            Record::Outer { product: Product { ref rows, ref columns, extent, .. }, .. } => {
                let (mask, base, factors) = (take(1)[0], take(1)[0] as i64, take((rows.len() + columns.len()) * LANES));
                visit(Item::Outer { form: number as usize, mask, base, extent, factors });
            }
        }
    }
}

/// Empties a vector and makes room in it, or says that memory has run out.
fn prepare<T>(items: &mut Vec<T>, room: usize) -> Result<(), Fault> {
    items.clear();
    (u32::try_from(room).is_ok() && memory::reserve(items, room)).then_some(()).ok_or(Fault::Memory)
}

impl Outbox {
    /// Takes the place of its letters with a stack's records, and gives the flops that are left to their delivery.
    pub fn sort(&mut self, stack: &Stack, forms: &[Record], partition: Partition) -> Result<u64, Fault> {
        let Self { letters, starts, terms, products, factors } = self;
        let part_of =
            |index: i64| (0..partition.len.into()).contains(&index).then_some(index as usize >> partition.shift);
        let spanned = |base: i64, [low, high]: [i64; 2]| partition.pieces(base.saturating_add(low), high - low + 1);

        // A counting sort. The count of part `k` goes to `starts[k + 2]`, and its cursor is `starts[k + 1]`.
        starts.clear();
        starts.resize(partition.parts() + 2, 0);
        let (mut term_count, mut factor_count, mut flops) = (0, 0, 0);
        read(
            stack.words(),
            forms,
            #[inline(always)]
            |item| match item {
                Item::Element(index, _) => {
                    flops += 1;
                    part_of(index).into_iter().for_each(|part| starts[part + 2] += 1);
                }
                Item::Run { first, count, .. } => {
                    (term_count, flops) = (term_count + count, flops + count as u64);
                    partition.pieces(first, count as i64).for_each(|(part, _)| starts[part + 2] += 1);
                }
                Item::Outer { form, mask, base, extent, factors } => {
                    (factor_count, flops) =
                        (factor_count + factors.len() / LANES, flops + product_of(forms, form).flops(mask));
                    spanned(base, extent).for_each(|(part, _)| starts[part + 2] += 1);
                }
            },
        );
        (1..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        let total = starts[starts.len() - 1];
        if letters.len() < total {
            prepare(letters, total)?;
            letters.resize(total, Letter::Outer(0));
        }
        prepare(terms, term_count)?;
        prepare(factors, factor_count)?;
        products.clear();

        let mut post = |part: usize, letter: Letter| {
            letters[starts[part + 1]] = letter;
            starts[part + 1] += 1;
        };
        read(
            stack.words(),
            forms,
            #[inline(always)]
            |item| match item {
                Item::Element(index, term) => {
                    part_of(index)
                        .into_iter()
                        .for_each(|part| post(part, Letter::Element { index: index as u32, term }));
                }
                Item::Run { first, count, words, step } => {
                    for (part, Range { start, end }) in partition.pieces(first, count as i64) {
                        let at = (terms.len() as i64 + start - first) as u32;
                        post(part, Letter::Run { first: start as u32, len: (end - start) as u32, at });
                    }
                    match step {
                        1 => terms.extend(words[..count].iter().copied().map(f64::from_bits)),
                        _ => terms.extend((0..count).map(|k| f64::from_bits(words[k * step]))),
                    }
                }
                Item::Outer { form, mask, base, extent, factors: words } => {
                    spanned(base, extent).for_each(|(part, _)| post(part, Letter::Outer(products.len() as u32)));
                    products.push(Outer { form, mask, base, at: factors.len() });
                    factors.extend(
                        words.as_chunks().0.iter().map(|block: &[u64; LANES]| Lanes(block.map(f64::from_bits))),
                    );
                }
            },
        );
        Ok(flops)
    }
}

fn product_of(forms: &[Record], form: usize) -> &Product {
    let Record::Outer { product, .. } = &forms[form] else { unreachable!("its record has factors") };
    product
}

/// Whoever adds to one part of an array.
pub struct Owner<'o> {
    array: *mut f64,
    forms: &'o [Record],
    part: usize,
    words: Range<i64>,
    watcher: Option<Watcher<'o>>,
    /// By form and base: the first row of a product that has entries in the part, and the product of those entries.
    shares: Vec<((usize, i64), usize, Product)>,
    pub flops: u64,
}

impl<'o> Owner<'o> {
    pub fn new(array: *mut f64, forms: &'o [Record], partition: Partition, part: usize) -> Self {
        Self { array, forms, part, words: partition.words(part), watcher: None, shares: Vec::new(), flops: 0 }
    }

    pub fn watched_by(self, watcher: Option<Watcher<'o>>) -> Self {
        Self { watcher, ..self }
    }

    /// Makes the additions that an outbox has for its part.
    ///
    /// # Safety
    /// The outbox was sorted by its forms and its partition, which is that of its array. Meanwhile no other thread
    /// touches the part.
    pub unsafe fn receive(&mut self, outbox: &Outbox) {
        /// An element is fetched this many letters before it is added to.
        const AHEAD: usize = 16;
        let (array, mut flops) = (self.array, 0);
        let letters = &outbox.letters[outbox.starts[self.part]..outbox.starts[self.part + 1]];
        if let Some(watcher) = self.watcher {
            let words = letters.iter().filter_map(|letter| letter.words());
            words.for_each(|(first, len)| watcher(Touch::Add, array.wrapping_add(first).cast(), len));
        }
        let fetch =
            |letter: &Letter| letter.words().into_iter().for_each(|(first, _)| prefetch(array.wrapping_add(first)));
        letters.iter().take(AHEAD).for_each(fetch);
        for (position, &letter) in letters.iter().enumerate() {
            letters.get(position + AHEAD).into_iter().for_each(fetch);
            // SAFETY: the caller's, and the sort keeps a letter within its part.
            flops += unsafe {
                match letter {
                    Letter::Element { index, term } => {
                        *array.add(index as usize) += term;
                        1
                    }
                    Letter::Run { first, len, at } => {
                        let sums = std::slice::from_raw_parts_mut(array.add(first as usize), len as usize);
                        sums.iter_mut().zip(&outbox.terms[at as usize..]).for_each(|(sum, term)| *sum += term);
                        len.into()
                    }
                    Letter::Outer(number) => self.add_product(&outbox.products[number as usize], &outbox.factors),
                }
            };
        }
        self.flops += flops;
    }

    /// # Safety
    /// As for [`Self::receive`].
    #[inline(never)]
    unsafe fn add_product(&mut self, &Outer { form, mask, base, at }: &Outer, factors: &[Lanes]) -> u64 {
        /// A loop over many matrices has a base for each, and seldom returns to one.
        const MOST_SHARES: usize = 8;
        let whole = product_of(self.forms, form);
        let known = self.shares.iter().position(|share| share.0 == (form, base)).unwrap_or_else(|| {
            self.shares.truncate(MOST_SHARES - 1);
            let (first_row, share) = whole.within(self.words.start - base..self.words.end - base);
            self.shares.push(((form, base), first_row, share));
            self.shares.len() - 1
        });
        let (_, first_row, share) = &self.shares[known];
        let [by_row, by_column] = [at, at + whole.rows.len()].map(|first| factors[first..].as_ptr() as u64);
        let args = [self.array as u64, base as u64, by_row, *first_row as u64, by_column, 0];
        self.watcher.inspect(|watcher| share.announce(&args, mask, watcher));
        // SAFETY: the caller's. The share has entries in the part alone, and an outer product only reads its factors.
        unsafe { share.run(&args, mask) };
        share.flops(mask)
    }
}

impl Product {
    fn flops(&self, mask: u64) -> u64 {
        2 * self.entries() as u64 * u64::from(mask.count_ones())
    }

    /// The outer product of the entries at these places, on factors that are posted, and the first row that it has.
    ///
    /// No entry's sum depends on which others there are.
    fn within(&self, places: Range<i64>) -> (usize, Self) {
        let is_rising = self.columns.is_sorted();
        let clip = |row: &ProductRow| {
            let steps = &self.columns[row.columns.clone()];
            let below = |bound: i64| steps.partition_point(|&step| (row.offset + step < bound) == is_rising);
            let [start, end] =
                if is_rising { [places.start, places.end] } else { [places.end, places.start] }.map(below);
            ProductRow { offset: row.offset, columns: row.columns.start + start..row.columns.start + end }
        };
        let has_entries = |row: &ProductRow| !clip(row).columns.is_empty();
        // Whether a product takes care depends on all its factors.
        let rows = match self.cure {
            Some(_) => 0..self.rows.len(),
            None => {
                let end = self.rows.iter().rposition(has_entries).map_or(0, |last| last + 1);
                self.rows.iter().position(has_entries).unwrap_or(0)..end
            }
        };
        let lens = [self.lens[0], self.rows.len(), self.columns.len()];
        (rows.start, Self { rows: self.rows[rows].iter().map(clip).collect(), lens, ..self.clone() })
    }
}
