//! The one-dimensional operators, scaled to be bounded, and how well they compress.
//!
//! A compressed operator keeps the entries whose scaled size reaches a threshold. As the wavelets
//! are splines, each halving of it adds a bounded number of entries to a row or column: all four
//! operators are super-compressible in the sense of Bachmayr and Faldum's Definition 5.6.

use std::sync::Arc;

use super::cache::Cache;
use super::{Basis, GRID_END, GRID_LEVEL, Index, MAX_LEVEL, MatrixForm, Place, Support};

/// This many levels below a function, its entries only fall from one level to the next.
const SELF_SIMILAR_FROM: u32 = 4;
/// Columns are computed and cached down to a power of this number.
const FLOOR_STEP: f64 = 16.0;

/// An infinite matrix between the functions of one basis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Compressible {
    /// `T₂`, that is `-∂²` in space; scaled on both sides, it is the paper's `C₂`.
    Stiffness,
    /// `∂` in space, for drift and mixed derivatives; its columns are scaled.
    Gradient,
    /// `T_t`, that is `∂` in time; with scaled columns, it is the paper's `C_t`.
    TimeDerivative,
    /// The transpose of `T_t`; its rows are scaled.
    TimeTransposed,
}

/// An entry of a column.
#[derive(Clone, Copy, Debug)]
pub struct ColumnEntry {
    pub row: Index,
    pub value: f64,
    /// The magnitude after scaling.
    pub size: f64,
}

/// Bounds of spectral norms of a scaled operator, which hold for any subset of its entries too.
#[derive(Clone, Copy, Debug)]
pub struct CompressionBounds {
    /// Of all entries.
    pub norm: f64,
    /// The entries under a threshold have at most this multiple of it as their norm.
    pub tail: f64,
}

static COLUMNS: Cache<(Compressible, Index, u64), Vec<ColumnEntry>> = Cache::new(128 << 20);

/// `‖θ‖_H1` of a function of the time basis with coarsest level 0.
pub fn time_norm(index: Index) -> f64 {
    (1.0 + Basis::time(0).stiffness(index)).sqrt()
}

impl Compressible {
    /// The constants of Schur's test on the entries' magnitudes. This module's tests compute them
    /// from the basis.
    pub fn compression(self) -> CompressionBounds {
        match self {
            Self::Stiffness => CompressionBounds { norm: 3.7, tail: 62.0 },
            Self::Gradient => CompressionBounds { norm: 6.2, tail: 46.0 },
            Self::TimeDerivative | Self::TimeTransposed => {
                CompressionBounds { norm: 5.7, tail: 42.0 }
            }
        }
    }

    /// Calls `visit` for the entries of a column whose size is at least `threshold`.
    pub fn for_each_entry(self, column: Index, threshold: f64, visit: impl FnMut(&ColumnEntry)) {
        let floor = FLOOR_STEP.powf(threshold.clamp(1e-16, 1.0).log(FLOOR_STEP).floor());
        let entries: Arc<Vec<ColumnEntry>> = COLUMNS.get((self, column, floor.to_bits()), || {
            let entries: Vec<ColumnEntry> = self.column(column, floor);
            let bytes = size_of_val(&entries[..]) + 100;
            (entries, bytes)
        });
        entries.iter().take_while(|entry| entry.size >= threshold).for_each(visit);
    }

    fn basis(self) -> Basis {
        match self {
            Self::Stiffness | Self::Gradient => Basis::SPACE,
            Self::TimeDerivative | Self::TimeTransposed => Basis::time(0),
        }
    }

    /// The entries of at least the size `floor`, largest first.
    fn column(self, column: Index, floor: f64) -> Vec<ColumnEntry> {
        let basis: Basis = self.basis();
        let place: Place = basis.place(column);
        let scaling: Vec<Index> = basis.scaling_indices().collect();
        let mut entries: Vec<ColumnEntry> = self.entries(&scaling, column, floor);
        for level in 0..=MAX_LEVEL {
            let found: Vec<ColumnEntry> =
                self.entries(&coupled_rows(basis, column, level), column, floor);
            if found.is_empty() && level >= place.level + SELF_SIMILAR_FROM {
                break;
            }
            entries.extend(found);
        }
        entries.sort_by(|a, b| b.size.total_cmp(&a.size));
        entries
    }

    fn entries(self, rows: &[Index], column: Index, floor: f64) -> Vec<ColumnEntry> {
        let basis: Basis = self.basis();
        let mut entries: Vec<ColumnEntry> = Vec::new();
        let mut push = |row: Index, value: f64| {
            let scale: f64 = match self {
                Self::Stiffness => (basis.stiffness(row) * basis.stiffness(column)).sqrt(),
                Self::Gradient => basis.stiffness(column).sqrt(),
                Self::TimeDerivative => time_norm(column),
                Self::TimeTransposed => time_norm(row),
            };
            if value.abs() / scale >= floor {
                entries.push(ColumnEntry { row, value, size: value.abs() / scale });
            }
        };
        let form: MatrixForm =
            if self == Self::Stiffness { MatrixForm::Stiffness } else { MatrixForm::Derivative };
        if self == Self::TimeTransposed {
            basis.matrix(form, &[column], rows).for_each(|_, row, value| push(rows[row], value));
        } else {
            basis.matrix(form, rows, &[column]).for_each(|row, _, value| push(rows[row], value));
        }
        entries
    }
}

/// The wavelets of a level that may couple to a function. By their vanishing moments, finer ones
/// do only if they touch one of its breakpoints (Remark 5.8).
fn coupled_rows(basis: Basis, column: Index, level: u32) -> Vec<Index> {
    let (column_level, support): (u32, Support) =
        (basis.place(column).level, basis.support(column));
    if level <= column_level + 2 {
        return basis.overlapping(support, level).collect();
    }
    let breakpoints = (support.start..=support.end).step_by(1 << (GRID_LEVEL - column_level - 2));
    let around = |x: u64| Support { start: x.saturating_sub(1), end: (x + 1).min(GRID_END) };
    let mut rows: Vec<Index> =
        breakpoints.flat_map(|x| basis.overlapping(around(x), level)).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

#[cfg(test)]
mod tests {
    use super::Compressible::*;
    use super::*;

    /// All functions of the first levels, and those of a deep level at the ends and near knots of
    /// coarse functions. The others repeat them.
    fn representatives(basis: Basis) -> Vec<Index> {
        let level = 14;
        let slots = [
            0,
            1,
            2,
            3,
            1 << 11,
            1 << 12,
            (1 << 13) - 1,
            1 << 13,
            5461,
            (1 << 14) - 2,
            (1 << 14) - 1,
        ];
        let deep = slots.map(|slot| basis.slot_indices(Place { level, scaling: false, slot }));
        (0..basis.wavelet_start(4)).chain(deep.into_iter().flatten()).collect()
    }

    /// The largest sum over a column of the sizes under each threshold `2^(-j/2)`, and of all sizes.
    fn column_sums(
        operator: Compressible,
        rescale: impl Fn(Index, &ColumnEntry) -> f64,
    ) -> Vec<f64> {
        let mut largest = vec![0.0_f64; 50];
        for column in representatives(operator.basis()) {
            let sizes: Vec<f64> =
                operator.column(column, 1e-12).iter().map(|entry| rescale(column, entry)).collect();
            for (j, largest) in largest.iter_mut().enumerate() {
                let under = sizes.iter().filter(|&&size| j == 0 || size < threshold(j));
                *largest = largest.max(under.sum());
            }
        }
        largest
    }

    fn threshold(j: usize) -> f64 {
        0.5_f64.powf(j as f64 / 2.0)
    }

    #[test]
    fn the_constants_follow_from_the_basis() {
        let sums = |operator| column_sums(operator, |_, entry| entry.size);
        let gradient_rows = column_sums(Gradient, |_, entry| {
            entry.value.abs() / Basis::SPACE.stiffness(entry.row).sqrt()
        });
        for (operator, columns, rows) in [
            (Stiffness, sums(Stiffness), sums(Stiffness)),
            (Gradient, sums(Gradient), gradient_rows),
            (TimeDerivative, sums(TimeDerivative), sums(TimeTransposed)),
        ] {
            let schur = |j: usize| (columns[j] * rows[j]).sqrt();
            // A threshold between two of those tried has at most the larger one's tail.
            let tail = (1..50).map(|j| schur(j) / threshold(j + 1)).fold(0.0, f64::max);
            let stated = operator.compression();
            for (found, stated) in [(schur(0), stated.norm), (tail, stated.tail)] {
                assert!(found <= stated && stated <= 1.2 * found, "{operator:?}: {found}");
            }
        }
    }

    #[test]
    fn a_column_holds_every_entry_above_the_threshold() {
        for operator in [Stiffness, Gradient, TimeDerivative, TimeTransposed] {
            let rows: Vec<Index> = (0..operator.basis().wavelet_start(9)).collect();
            for column in (0..70).chain([500, 1001]) {
                let mut found = Vec::new();
                operator.for_each_entry(column, 3e-4, |entry| found.push(entry.row));
                found.retain(|row| *row < rows.len() as u64);
                found.sort_unstable();
                let mut all: Vec<Index> =
                    operator.entries(&rows, column, 3e-4).iter().map(|entry| entry.row).collect();
                all.sort_unstable();
                assert_eq!(found, all, "{operator:?} {column}");
            }
        }
    }
}
