//! Integrals in time of the solution's functions against the adjoint's, whose time runs backwards.
//!
//! Positions are integers, so that cells of any fineness meet without rounding.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use ndarray::s;

use crate::basis::{Basis, Index, ORDER, Piecewise, gauss_legendre, legendre};
use crate::linalg::{Matrix, Update, View, entries_mut, multiply, owned, product};

/// The solution's time interval is `2^BITS` long.
const BITS: u32 = 126;

/// Exact for a product of three polynomials.
const POINTS: usize = 10;
static GAUSS: LazyLock<(Vec<f64>, Vec<f64>)> = LazyLock::new(|| gauss_legendre(POINTS));

/// The share of the solution's time that the adjoint covers, from the start.
#[derive(Clone, Copy)]
pub struct TimeSpan(u128);

impl TimeSpan {
    /// Rounds to a multiple of `2^-64`, which no share above 1/2048 needs.
    pub fn new(share: f64) -> TimeSpan {
        TimeSpan(((share * 64f64.exp2()).round() as u128) << (BITS - 64))
    }

    pub fn share(self) -> f64 {
        self.0 as f64 / f64::from(BITS).exp2()
    }
}

/// A cell's ends and its orthonormal Legendre coefficients, with a column for each function.
struct CellBlock {
    ends: [u128; 2],
    coefficients: Matrix,
}

/// Several functions of the solution's time, as sums of polynomials on the cells of several levels.
pub struct Functions {
    levels: BTreeMap<u32, BTreeMap<u128, CellBlock>>,
    /// Set for the adjoint's functions.
    reversed: Option<TimeSpan>,
    columns: usize,
}

impl Functions {
    pub fn of_group(
        basis: Basis,
        times: &[Index],
        top: &Matrix,
        reversed: Option<TimeSpan>,
    ) -> Self {
        let mut functions = Self { levels: BTreeMap::new(), reversed, columns: top.ncols() };
        for (row, &index) in times.iter().enumerate() {
            functions.add(&basis.piecewise(index), top.slice(s![row..=row, ..]));
        }
        functions
    }

    pub fn of_window(time: &Piecewise, top: &Matrix) -> Self {
        let mut functions = Self { levels: BTreeMap::new(), reversed: None, columns: top.ncols() };
        functions.add(time, top.view());
        functions
    }

    fn add(&mut self, time: &Piecewise, top: View) {
        let coefficients: Matrix = product(time.coefficients.view(), top);
        for (k, cell) in time.cells.iter().enumerate() {
            let whole: u128 = self.reversed.map_or(1 << BITS, |span| span.0);
            let [near, far] =
                [0, 1].map(|end| (whole >> cell.level) * u128::from(cell.position + end));
            let ends: [u128; 2] =
                if self.reversed.is_some() { [whole - far, whole - near] } else { [near, far] };
            let on_cell: View = coefficients.slice(s![ORDER * k..ORDER * (k + 1), ..]);
            let entry = self.levels.entry(cell.level).or_default().entry(ends[0]);
            entry
                .and_modify(|block| block.coefficients += &on_cell)
                .or_insert_with(|| CellBlock { ends, coefficients: owned(on_cell) });
        }
    }

    /// `P_m' = 2 Σ √((2m + 1)(2k + 1)) P_k`, over `k < m` of the other parity.
    pub fn derivatives(&self) -> Self {
        let matrix = Matrix::from_shape_fn((ORDER, ORDER), |(k, m)| {
            f64::from(k < m && (m - k) % 2 == 1) * 2.0 * (((2 * m + 1) * (2 * k + 1)) as f64).sqrt()
        });
        let level = |(&level, blocks): (&u32, &BTreeMap<u128, CellBlock>)| {
            let derived = |(&start, block): (&u128, &CellBlock)| {
                let coefficients: Matrix =
                    product(matrix.view(), block.coefficients.view()) * f64::from(level).exp2();
                (start, CellBlock { ends: block.ends, coefficients })
            };
            (level, blocks.iter().map(derived).collect())
        };
        Self { levels: self.levels.iter().map(level).collect(), ..*self }
    }

    fn breaks(&self) -> impl Iterator<Item = u128> {
        self.levels.values().flat_map(BTreeMap::values).flat_map(|block| block.ends)
    }

    /// The values at the Gauss nodes between two breaks, and their size if no two levels cancelled.
    fn values(&self, [from, to]: [u128; 2]) -> (Matrix, f64) {
        let (mut values, mut size) = (Matrix::zeros((POINTS, self.columns)), 0.0);
        let mut polynomials = Matrix::zeros((POINTS, ORDER));
        for (&level, blocks) in &self.levels {
            let before = blocks.range(..=from).next_back().map(|(_, block)| block);
            let Some(CellBlock { ends, coefficients }) =
                before.filter(|on_cell| on_cell.ends[1] >= to)
            else {
                continue;
            };
            for (row, node) in entries_mut(&mut polynomials).chunks_mut(ORDER).zip(&GAUSS.0) {
                let offset: f64 = match self.reversed {
                    None => (from - ends[0]) as f64 + node * (to - from) as f64,
                    Some(_) => (ends[1] - to) as f64 + (1.0 - node) * (to - from) as f64,
                };
                legendre(offset / (ends[1] - ends[0]) as f64, row);
            }
            let scale: f64 = f64::from(level).exp2().sqrt();
            multiply(
                values.view_mut(),
                Update::Add,
                scale,
                polynomials.view(),
                coefficients.view(),
            );
            size += scale * coefficients.iter().map(|term| term * term).sum::<f64>().sqrt();
        }
        (values, size)
    }

    /// The integrals of these functions (columns) times the `adjoint`'s (rows), and their size if
    /// nothing cancelled.
    pub fn overlap(&self, adjoint: &Functions) -> (Matrix, f64) {
        self.weighted_overlap(adjoint, None)
    }

    /// The same with one more function as a `factor`, which the size leaves out.
    pub fn weighted_overlap(
        &self,
        adjoint: &Functions,
        factor: Option<&Functions>,
    ) -> (Matrix, f64) {
        let hull = |functions: &Functions| {
            (functions.breaks().min().unwrap_or(0), functions.breaks().max().unwrap_or(0))
        };
        let common = hull(self).0.max(hull(adjoint).0)..=hull(self).1.min(hull(adjoint).1);
        let mut breaks: Vec<u128> = [self, adjoint]
            .into_iter()
            .chain(factor)
            .flat_map(Functions::breaks)
            .filter(|at| common.contains(at))
            .collect();
        breaks.sort_unstable();
        breaks.dedup();
        let (mut integrals, mut size) = (Matrix::zeros((adjoint.columns, self.columns)), 0.0);
        for ends in breaks.windows(2).map(|pair| [pair[0], pair[1]]) {
            let ((mut weighted, size_here), (others, other_size)) =
                (self.values(ends), adjoint.values(ends));
            weighted.outer_iter_mut().zip(&GAUSS.1).for_each(|(mut row, weight)| row *= *weight);
            factor.iter().for_each(|factor| weighted *= &factor.values(ends).0);
            let length: f64 = (ends[1] - ends[0]) as f64 / f64::from(BITS).exp2();
            multiply(integrals.view_mut(), Update::Add, length, others.t(), weighted.view());
            size += length * size_here * other_size;
        }
        (integrals, size)
    }
}
