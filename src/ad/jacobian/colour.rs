//! Packs a sparse Jacobian into few directions (Curtis, Powell and Reid), in either mode or in both.

use std::collections::TryReserveError;

/// The entries of a matrix that can be nonzero, in compressed rows.
#[derive(Clone, Debug)]
pub struct Pattern {
    width: usize,
    starts: Vec<usize>,
    columns: Vec<u32>,
}

impl Pattern {
    pub fn new(width: usize) -> Self {
        Self { width, starts: vec![0], columns: Vec::new() }
    }

    pub fn try_push_row(&mut self, len: usize, columns: impl Iterator<Item = u32>) -> Result<(), TryReserveError> {
        let start = self.columns.len();
        self.columns.try_reserve(len)?;
        self.columns.extend(columns);
        self.columns[start..].sort_unstable();
        self.starts.push(self.columns.len());
        Ok(())
    }

    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    /// The columns of a row, in order.
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.starts[row]..self.starts[row + 1]]
    }

    /// With the mirror image of each entry.
    pub fn symmetrised(&self) -> Result<Self, TryReserveError> {
        let (mirrored, mut both) = (self.transposed(), Self::new(self.width));
        for row in 0..self.height() {
            let (own, other) = (self.row(row), mirrored.row(row));
            let missing = other.iter().filter(|column| own.binary_search(column).is_err());
            both.try_push_row(own.len() + other.len(), own.iter().chain(missing).copied())?;
        }
        Ok(both)
    }

    fn transposed(&self) -> Self {
        let mut starts = vec![0; self.width + 1];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..self.width).for_each(|column| starts[column + 1] += starts[column]);
        let (mut next, mut rows) = (starts.clone(), vec![0; self.columns.len()]);
        for row in 0..self.height() {
            for &column in self.row(row) {
                rows[next[column as usize]] = row as u32;
                next[column as usize] += 1;
            }
        }
        Self { width: self.height(), starts, columns: rows }
    }
}

/// The direction that seeds each of the columns, or each of the rows.
#[derive(Clone, Debug)]
pub struct Colours {
    /// [`NONE`] for one that no direction seeds.
    pub of: Vec<i64>,
    pub count: usize,
}

const NONE: i64 = -1;

/// Forward directions by column and reverse ones by row, from which every entry can be read directly.
#[derive(Clone, Debug)]
pub struct Colouring {
    pub columns: Colours,
    pub rows: Colours,
    reading: Reading,
}

/// Which product holds an entry by itself.
#[derive(Clone, Debug)]
enum Reading {
    /// A coloured row is alone in its direction.
    RowsStandAlone,
    ColumnsStandAlone,
    /// The entry's own, or its mirror image's. For each row, these are the colours that it has more than once.
    Mirrored {
        repeated: Vec<Vec<i64>>,
    },
}

impl Colouring {
    /// Gives the few longest rows a reverse direction each and colours the columns of the rest, or the other way
    /// round, whichever promises fewer directions.
    pub fn new(pattern: &Pattern) -> Self {
        let transposed = pattern.transposed();
        let (by_rows, by_columns) = (Split::best(pattern), Split::best(&transposed));
        if by_rows.directions <= by_columns.directions {
            let (rows, columns) = by_rows.colour(pattern, &transposed);
            Self { columns, rows, reading: Reading::RowsStandAlone }
        } else {
            let (columns, rows) = by_columns.colour(&transposed, pattern);
            Self { columns, rows, reading: Reading::ColumnsStandAlone }
        }
    }

    /// The direction whose products have an entry, counting the forward ones first, and its place among them.
    pub fn place(&self, row: usize, column: usize) -> (usize, usize) {
        let reverse = match &self.reading {
            Reading::RowsStandAlone => self.rows.of[row] != NONE,
            Reading::ColumnsStandAlone => self.columns.of[column] == NONE,
            Reading::Mirrored { repeated } => {
                // The rows that were set apart have the highest colours, and so are read as columns.
                let colours = &self.columns.of;
                let (low, high) = if colours[row] < colours[column] { (row, column) } else { (column, row) };
                let (row, column) = if repeated[low].contains(&colours[high]) { (high, low) } else { (low, high) };
                return (colours[column] as usize, row);
            }
        };
        if reverse {
            (self.columns.count + self.rows.of[row] as usize, column)
        } else {
            (self.columns.of[column] as usize, row)
        }
    }
}

impl Colouring {
    /// Forward directions for a symmetric matrix, from which each entry or its mirror image can be read directly.
    ///
    /// The few longest rows get a direction each. The rest have a star colouring (Gebremedhin, Manne and Pothen):
    /// in the matrix's graph, every path of four vertices has three colours or more.
    pub fn symmetric(pattern: &Pattern) -> Self {
        let (size, longest) = (pattern.width, Split::best(pattern).longest);
        // So full a matrix would take cubic time to colour, and save little.
        let is_apart = |row: usize| pattern.row(row).len() > longest || 2 * longest > size.max(FULL_BUT_SMALL);
        let neighbours = |row: usize| {
            let others = pattern.row(row).iter().map(|&other| other as usize);
            others.filter(move |&other| other != row && !is_apart(other))
        };
        let (mut colours, mut repeated) = (vec![NONE; size], vec![Vec::new(); size]);
        // For each colour, the last column that could not have it.
        let mut barred = Vec::new();
        for column in (0..size).filter(|&column| !is_apart(column) && !pattern.row(column).is_empty()) {
            for near in neighbours(column) {
                let is_clash = |&far: &usize| colours[near] == NONE || repeated[far].contains(&colours[near]);
                let clashes = neighbours(near).filter(is_clash).chain([near]);
                clashes
                    .filter_map(|other| usize::try_from(colours[other]).ok())
                    .for_each(|colour| barred[colour] = column);
            }
            let colour = barred.iter().position(|&last| last != column).unwrap_or(barred.len());
            barred.resize(barred.len().max(colour + 1), column);
            let colour = colour as i64;
            for near in neighbours(column) {
                if !repeated[near].contains(&colour) && neighbours(near).any(|other| colours[other] == colour) {
                    repeated[near].push(colour);
                }
            }
            colours[column] = colour;
        }
        let mut count = barred.len();
        for column in (0..size).filter(|&column| is_apart(column)) {
            (colours[column], count) = (count as i64, count + 1);
        }
        let rows = Colours { of: vec![NONE; size], count: 0 };
        Self { columns: Colours { of: colours, count }, rows, reading: Reading::Mirrored { repeated } }
    }
}

/// A matrix of this order is quick to colour however full it is.
const FULL_BUT_SMALL: usize = 128;

/// Sets the rows longer than `longest` apart.
struct Split {
    longest: usize,
    /// A lower bound: one for each row set apart, and one for each entry of the longest row left.
    directions: usize,
}

impl Split {
    fn best(pattern: &Pattern) -> Self {
        let mut lengths: Vec<usize> = (0..pattern.height()).map(|row| pattern.row(row).len()).chain([0]).collect();
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        let splits =
            lengths.into_iter().enumerate().map(|(apart, longest)| Self { longest, directions: apart + longest });
        splits.min_by_key(|split| split.directions).expect("the lengths end with a 0")
    }

    /// A colour for each row set apart, and for each column the first colour that none of its other rows has seen.
    fn colour(&self, pattern: &Pattern, transposed: &Pattern) -> (Colours, Colours) {
        let is_apart = |row: usize| pattern.row(row).len() > self.longest;
        let mut rows = Colours { of: vec![NONE; pattern.height()], count: 0 };
        for row in (0..pattern.height()).filter(|&row| is_apart(row)) {
            rows.of[row] = rows.count as i64;
            rows.count += 1;
        }
        // So full a matrix would take cubic time to colour, and save at most half of the directions.
        if 2 * self.longest > pattern.width {
            return (rows, Colours { of: (0..pattern.width as i64).collect(), count: pattern.width });
        }
        let mut columns = vec![NONE; pattern.width];
        // For each colour, the last column that could not have it.
        let mut barred = Vec::new();
        for column in 0..pattern.width {
            let mut shared = transposed.row(column).iter().filter(|&&row| !is_apart(row as usize)).peekable();
            if shared.peek().is_none() {
                continue;
            }
            for &row in shared {
                let earlier = pattern.row(row as usize).iter().take_while(|&&other| (other as usize) < column);
                earlier.for_each(|&other| barred[columns[other as usize] as usize] = column);
            }
            let colour = barred.iter().position(|&last| last != column).unwrap_or(barred.len());
            barred.resize(barred.len().max(colour + 1), column);
            columns[column] = colour as i64;
        }
        (rows, Colours { of: columns, count: barred.len() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(height: usize, width: usize, mut has: impl FnMut(usize, usize) -> bool) -> Pattern {
        let mut pattern = Pattern::new(width);
        for row in 0..height {
            pattern.try_push_row(0, (0..width).filter(|&column| has(row, column)).map(|column| column as u32)).unwrap();
        }
        pattern
    }

    /// Checks that no two entries fall on one product, and counts the directions.
    fn directions(pattern: &Pattern) -> usize {
        let colouring = Colouring::new(pattern);
        let Colouring { rows, columns, .. } = &colouring;
        let (height, width) = (pattern.height(), pattern.width);
        let entries = || (0..height).flat_map(|row| pattern.row(row).iter().map(move |&column| (row, column as usize)));
        let mut products = vec![vec![Vec::new(); height.max(width)]; columns.count + rows.count];
        for (row, column) in entries() {
            if let Ok(colour) = usize::try_from(columns.of[column]) {
                products[colour][row].push((row, column));
            }
            if let Ok(colour) = usize::try_from(rows.of[row]) {
                products[columns.count + colour][column].push((row, column));
            }
        }
        for (row, column) in entries() {
            let (direction, at) = colouring.place(row, column);
            assert_eq!(products[direction][at], [(row, column)]);
        }
        columns.count + rows.count
    }

    #[test]
    fn structured_matrices_take_few_directions() {
        assert_eq!(directions(&pattern(50, 50, |row, column| row.abs_diff(column) <= 1)), 3);
        assert_eq!(directions(&pattern(50, 50, |row, column| row == 0 || column == 0 || row == column)), 3);
        assert_eq!(directions(&pattern(5, 50, |row, column| column / 10 == row)), 1);
        assert_eq!(directions(&pattern(50, 4, |_, _| true)), 4);
        assert_eq!(directions(&pattern(3, 3, |_, _| false)), 0);
    }

    /// Likewise for a symmetric matrix, in which a product may stand for an entry's mirror image.
    fn symmetric_directions(pattern: &Pattern) -> usize {
        let pattern = pattern.symmetrised().unwrap();
        let (colouring, size) = (Colouring::symmetric(&pattern), pattern.width);
        let entries = || (0..size).flat_map(|row| pattern.row(row).iter().map(move |&column| (row, column as usize)));
        let mut products = vec![Vec::new(); colouring.columns.count * size];
        for (row, column) in entries() {
            products[colouring.columns.of[column] as usize * size + row].push((row.min(column), row.max(column)));
        }
        for (row, column) in entries() {
            let (direction, at) = colouring.place(row, column);
            assert_eq!(products[direction * size + at], [(row.min(column), row.max(column))]);
        }
        colouring.columns.count
    }

    #[test]
    fn symmetry_saves_directions() {
        let arrow = pattern(50, 50, |row, column| row == 0 || column == 0 || row == column);
        let grid = pattern(400, 400, |a, b| (a / 20).abs_diff(b / 20) + (a % 20).abs_diff(b % 20) <= 1);
        let band = pattern(50, 50, |row, column| row.abs_diff(column) <= 4);
        assert_eq!(
            [&arrow, &grid, &band].map(|each| (symmetric_directions(each), directions(each))),
            [(2, 3), (6, 7), (9, 9)]
        );
    }

    #[test]
    fn every_entry_of_a_random_symmetric_matrix_can_be_read_back() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..300 {
            let (size, density, full) = (random.usize(..30), random.f64().powi(4), random.usize(..60));
            symmetric_directions(&pattern(size, size, |row, _| row == full || random.f64() < density));
        }
    }

    #[test]
    fn every_entry_of_a_random_matrix_can_be_read_back() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..300 {
            let (height, width, density) = (random.usize(..20), random.usize(..20), random.f64().powi(2));
            let (full_row, full_column) = (random.usize(..40), random.usize(..40));
            directions(&pattern(height, width, |r, c| r == full_row || c == full_column || random.f64() < density));
        }
    }
}
