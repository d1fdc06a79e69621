//! A function of a sum, as a short Fourier series in that sum.
//!
//! The series is fitted by least squares, and then its error is proved: cell by cell on the sum's
//! range, against an upper bound of how the factors' squares are distributed over that range.

use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array1, s};

use super::{CellMass, Composition, Formulas, Setting};
use crate::data::cells::{self, GAUSS, UNIT, descendants};
use crate::data::curve::Curve;
use crate::data::fit::{Goal, Pieces};
use crate::data::monitor::Monitor;
use crate::data::piece::Piece;
use crate::data::require_finite;
use crate::data::scale::{ROUNDING, largest, norm};
use crate::formula::{Formula, NODAL_NORM, Program, Step, Unary};
use crate::linalg::{Matrix, Svd, entries_mut, svd, triangular_factor};
use crate::number::{Interval, UNDERFLOW, Upper};
use crate::spacetime::Fault;

/// The level of the cells on the sum's range.
const LEVEL: u32 = 11;
/// The numbers of frequencies that are tried.
const COUNTS: [usize; 11] = [2, 4, 7, 11, 16, 24, 36, 54, 80, 120, 160];
/// The series' period, over the length of the range that matters.
const EXTENSION: f64 = 1.4;

pub struct Waves<'a> {
    inner: &'a [Program],
    /// The series is `Σ Re(number exp(i frequency (y - Σ centres)))`.
    terms: Vec<(f64, [f64; 2])>,
    centres: Vec<f64>,
    /// At least the L2 norm of the function times the factors, and the error of the series there.
    pub size: f64,
    pub error: f64,
    sup_norm: f64,
}

/// At least the root of the mass on which the sum lies in each of some overlapping windows, as ranges of cells.
struct SumMasses {
    range: Interval,
    windows: Vec<(f64, [usize; 2])>,
}

impl SumMasses {
    /// Each term is rounded down to a lattice, on which the masses are convolved.
    fn new(masses: &[Arc<[CellMass]>], level: u32, monitor: &Monitor) -> Result<SumMasses, Fault> {
        let hull = |cells: &Arc<[CellMass]>| {
            cells.iter().map(|cell| cell.range).reduce(Interval::hull).unwrap_or(Interval::ZERO)
        };
        let range: Interval = masses.iter().map(hull).fold(Interval::ZERO, |sum, term| sum + term);
        let range =
            Interval { high: range.high.max(range.low + 1e-12 * range.most() + 1e-300), ..range };
        let length = range.high - range.low;
        let step = length / (masses.len() << level) as f64;
        let (mut lattice, mut reach) = (vec![1.0], Interval::ZERO);
        for cells in masses {
            monitor.proceed()?;
            let (mut of_term, start, mut rest) = (Vec::new(), hull(cells).low, Interval::ZERO);
            for cell in cells.iter() {
                let point = ((cell.range.low - start) / step) as usize;
                of_term.resize(of_term.len().max(point + 1), 0.0);
                of_term[point] += cell.mass;
                rest = rest
                    .hull(cell.range - start.into() - Interval::from(step) * (point as f64).into());
            }
            let mut next: Vec<f64> = vec![0.0; lattice.len() + of_term.len()];
            for (point, &mass) in of_term.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
                crate::linalg::add_scaled(&mut next[point..point + lattice.len()], mass, &lattice);
            }
            (lattice, reach) = (next, reach + rest + start.into());
        }
        let cell = |sum: f64, margin: f64| {
            (((sum - range.low) / length + margin) * f64::from(1 << LEVEL))
                .clamp(0.0, f64::from((1 << LEVEL) - 1)) as usize
        };
        // The convolution ran in doubles, with one product and one sum for each cell.
        let cells: usize = masses.iter().map(|cells| cells.len()).sum();
        let (roundoffs, underflows) =
            (Upper::roundoffs(2 * cells), Upper::from(UNDERFLOW) * cells as f64);
        let window = |(point, mass): (usize, f64)| {
            let sums: Interval = reach + Interval::from(step) * (point as f64).into();
            (
                (Upper::from(mass) + roundoffs * mass + underflows).sqrt().to_f64(),
                [cell(sums.low, -1e-12), cell(sums.high, 1e-12)],
            )
        };
        Ok(SumMasses { range, windows: lattice.into_iter().enumerate().map(window).collect() })
    }

    /// At least the L2 norm of a function of the sum, from its largest size on each cell.
    fn norm(&self, sizes: &[f64]) -> f64 {
        let part = |&(root, [first, last]): &(f64, [usize; 2])| {
            (Interval::from(root) * largest(sizes[first..=last].iter().copied()).into()).high
        };
        norm(self.windows.iter().map(part).collect::<Vec<f64>>())
    }

    /// About the mass on each cell.
    fn by_cell(&self) -> Vec<f64> {
        let mut masses: Vec<f64> = vec![0.0; 1 << LEVEL];
        for &(root, [first, last]) in &self.windows {
            masses[first..=last]
                .iter_mut()
                .for_each(|mass| *mass += root * root / (last + 1 - first) as f64);
        }
        masses
    }
}

impl<'a> Waves<'a> {
    /// The goal's cells are frequencies.
    pub(super) fn new(
        setting: &Setting,
        Composition { modes, outer, inner }: Composition<'a>,
        goal: Goal,
    ) -> Result<Self, Fault> {
        if let [Step::X, Step::Unary(wave @ (Unary::Sin | Unary::Cos))] = *outer.steps() {
            let terms = vec![(1.0, if wave == Unary::Cos { [1.0, 0.0] } else { [0.0, -1.0] })];
            let centres = vec![0.0; inner.len()];
            return Ok(Waves { sup_norm: 1.0, inner, terms, centres, size: 1.0, error: 0.0 });
        }
        let level = (8192 / inner.len()).clamp(16, 1024).ilog2();
        let masses: Vec<Arc<[CellMass]>> = setting.masses(modes, inner, level)?;
        let distribution = SumMasses::new(&masses, level, setting.monitor)?;
        let Interval { low, high } = distribution.range;
        let curve: Curve = setting.outer_curve(outer, (low, high));
        let pieces = descendants(UNIT, LEVEL).map(|cell| curve.piece(cell, setting.monitor));
        let pieces: Vec<Piece> = pieces.collect::<Result<_, _>>()?;
        let sup_norms: Vec<f64> =
            pieces.iter().map(|piece| piece.largest_distance([0.0; cells::TERMS])).collect();
        let centre = |cells: &Arc<[CellMass]>| cells.first().map_or(0.0, |cell| cell.range.low);
        let centres: Vec<f64> = masses.iter().map(centre).collect();
        let origin: Interval = Interval::from(low)
            - centres.iter().fold(Interval::ZERO, |sum, &centre| sum + centre.into());
        let error = require_finite(distribution.norm(&sup_norms))?.to_f64();
        let sup_norm = largest(sup_norms.iter().copied());
        let target: f64 = goal.absolute.max(goal.relative * error);
        let fitter = Fitter::new(&pieces, &distribution, target, origin, high - low, sup_norm);
        let mut best =
            Waves { sup_norm: 1.0, inner, terms: Vec::new(), centres, size: error, error };
        for count in COUNTS.into_iter().filter(|&count| count <= goal.cells) {
            if best.error <= target {
                break;
            }
            setting.monitor.proceed()?;
            let terms: Vec<(f64, [f64; 2])> =
                fitter.series(count, target.max(1e-2 * best.error))?;
            let distances: Vec<f64> = fitter.distances(&terms);
            let error = distribution.norm(&distances);
            if error < 0.9 * best.error {
                let sup_norm = largest(distances.iter().zip(&sup_norms).map(|(a, b)| a + b));
                (best.terms, best.error, best.sup_norm) = (terms, error, sup_norm);
            }
        }
        Ok(best)
    }

    /// The first frequency, and the numbers of its multiples from zero on.
    pub fn harmonics(&self) -> (f64, Vec<[f64; 2]>) {
        match self.terms[..] {
            [] => (0.0, vec![[0.0; 2]]),
            [(frequency, number)] => (frequency, vec![[0.0; 2], number]),
            [_, (fundamental, _), ..] => (fundamental, self.numbers()),
        }
    }

    /// The `k`th inner term, less its centre.
    pub fn offset(&self, k: usize) -> Formula {
        Formula::from(&self.inner[k]) - self.centres[k]
    }
}

struct Fitter<'a> {
    pieces: &'a [Piece],
    /// The cells that matter, each with the root of its mass.
    rows: Vec<(usize, f64)>,
    /// The start of the sum's range, less the centres, and its length.
    origin: Interval,
    length: f64,
    /// The function's norm.
    size: f64,
}

impl<'a> Fitter<'a> {
    fn new(
        pieces: &'a [Piece],
        distribution: &SumMasses,
        target: f64,
        origin: Interval,
        length: f64,
        sup_norm: f64,
    ) -> Self {
        let masses: Vec<f64> = distribution.by_cell();
        let negligible = (1e-3 * target / sup_norm).powi(2) / masses.len() as f64;
        let first = masses.iter().position(|&mass| mass > negligible).unwrap_or(0);
        let last = masses.iter().rposition(|&mass| mass > negligible).unwrap_or(0);
        let rows: Vec<(usize, f64)> =
            (first..=last).map(|cell| (cell, masses[cell].sqrt())).collect();
        let size = norm(rows.iter().map(|&(cell, root)| root * pieces[cell].value(0.5)));
        Fitter { pieces, rows, origin, length, size }
    }

    fn position(&self, cell: usize, local: f64) -> f64 {
        self.origin.low + self.length * cells::point(self.pieces[cell].cell, local)
    }

    /// The frequencies and numbers of the least-squares fit. Directions that would gain far less
    /// than the `expected` error are damped, which keeps the numbers small.
    fn series(&self, count: usize, expected: f64) -> Result<Vec<(f64, [f64; 2])>, Fault> {
        let period = EXTENSION * self.length * self.rows.len() as f64 / self.pieces.len() as f64;
        // With few digits in it, its multiples are exact.
        let fundamental: f64 = f64::from_bits((TAU / period).to_bits() & !0xfff);
        let (frequency, columns) = (|k: usize| k as f64 * fundamental, 2 * count + 2);
        let mut system = Matrix::zeros((self.rows.len(), columns + 1));
        for (row, &(cell, root)) in entries_mut(&mut system).chunks_mut(columns + 1).zip(&self.rows)
        {
            let ((sine, cosine), mut wave) =
                ((fundamental * self.position(cell, 0.5)).sin_cos(), [root, 0.0]);
            for pair in row.chunks_exact_mut(2) {
                pair.copy_from_slice(&wave);
                wave = [wave[0] * cosine + wave[1] * sine, wave[1] * cosine - wave[0] * sine];
            }
            row[columns] = root * self.pieces[cell].value(0.5);
        }
        let factor: Matrix = triangular_factor(system.view());
        let Svd { left, values, right } = svd(factor.slice(s![.., ..columns]))?;
        let damping = (0.03 * expected / self.size).clamp(1e-14, 1e-3);
        let damped = |value: &f64| value / (value * value + damping * damping);
        let filtered: Array1<f64> = left.t().dot(&factor.column(columns))
            * values.iter().map(damped).collect::<Array1<f64>>();
        let numbers: Array1<f64> = right.t().dot(&filtered);
        Ok((0..=count).map(|k| (frequency(k), [numbers[2 * k], numbers[2 * k + 1]])).collect())
    }

    /// Per cell, at least the largest distance between the function and the series.
    fn distances(&self, terms: &[(f64, [f64; 2])]) -> Vec<f64> {
        let blur =
            self.origin.high - self.origin.low + ROUNDING * (self.origin.most() + self.length);
        // A wave's own interpolation error, and the rounding of its values; 8 bounds what either becomes.
        let inexact = |&(frequency, number): &(f64, [f64; 2])| {
            let turn = frequency * self.length / self.pieces.len() as f64;
            8.0 * norm(number)
                * (NODAL_NORM * turn.powi(7) / 5040.0
                    + frequency * blur
                    + 4.0 * f64::EPSILON * terms.len() as f64)
        };
        let extra: f64 = terms.iter().map(inexact).sum();
        let distance = |(cell, piece): (usize, &Piece)| {
            let turns: [(f64, f64); cells::TERMS] = std::array::from_fn(|n| {
                (terms[1].0 * self.position(cell, GAUSS.nodes[n])).sin_cos()
            });
            // Horner's rule on the unit circle.
            let [mut real, mut imaginary] = [[0.0; cells::TERMS]; 2];
            for (_, number) in terms.iter().rev() {
                for (n, (sine, cosine)) in turns.into_iter().enumerate() {
                    (real[n], imaginary[n]) = (
                        real[n] * cosine - imaginary[n] * sine + number[0],
                        real[n] * sine + imaginary[n] * cosine + number[1],
                    );
                }
            }
            extra + piece.largest_distance(real)
        };
        self.pieces.iter().enumerate().map(distance).collect()
    }
}

impl Formulas for Waves<'_> {
    fn numbers(&self) -> Vec<[f64; 2]> {
        self.terms.iter().map(|&(_, number)| number).collect()
    }

    fn error(&self) -> Upper {
        self.error.into()
    }

    fn sup_norm(&self) -> Upper {
        self.sup_norm.into()
    }

    fn parts(&self, summand: usize, k: usize) -> Vec<Formula> {
        let angle: Formula = self.offset(k) * self.terms[summand].0;
        vec![angle.clone().apply(Unary::Cos), angle.apply(Unary::Sin)]
    }
}
