//! The normal step between two dates, split into parts that lead from lattice to lattice.
//!
//! Its covariance is about `D + B Bᵀ` with a diagonal `D`. Each date keeps a share of `D` on either side
//! of it, and each column of `B` makes a part of its own with an equal share of the rest.

use crate::linalg::Matrix;
use crate::number::{Interval, Upper};
use crate::quantity::mean::factors::{Dependence, Factors};
use crate::quantity::mean::motion::{Correlation, Law};
use crate::spacetime::Fault;

/// Factors that miss the correlations by no more than this are as good as exact.
const EXACT: f64 = 1e-10;

pub struct Increment {
    /// `D`'s entries, and `B`'s columns. Without correlation there is one column of zeros.
    pub rests: Vec<f64>,
    pub loadings: Vec<Vec<f64>>,
    /// Holds the covariance.
    covariance: Vec<Vec<Interval>>,
}

/// The deviations of an increment's diagonal parts in one coordinate.
#[derive(Clone, Copy)]
pub struct IncrementSplit {
    /// Of the normal density that a derivative falls on, before the first increment.
    pub start: f64,
    /// From the date before to a lattice, of each part, and from a lattice to the date after.
    pub leaving: f64,
    pub part: f64,
    pub arriving: f64,
}

fn loadings(factors: &Factors) -> Option<&Matrix> {
    if let Dependence::Loadings(loadings) = &factors.dependence { Some(loadings) } else { None }
}

impl Increment {
    /// For the law of some dimensions' steps. `None` if one of them may stand still.
    pub fn new(law: &Law, modes: &[usize]) -> Result<Option<Increment>, Fault> {
        let deviations: Vec<Interval> = modes.iter().map(|&mode| law.deviation(mode)).collect();
        if !deviations.iter().all(|it| it.low > 1e-140 && it.high < 1e140) {
            return Ok(None);
        }
        let Correlation { matrix, error, factorisations } =
            law.correlation(modes, &vec![Interval::ZERO; modes.len()])?;
        // Each column costs its nodes, and small rests cost points of the lattice.
        let cost = |(factors, loadings): &(&Factors, &Matrix)| {
            let least: f64 = factors.rests.iter().copied().fold(1.0, f64::min);
            let count = loadings.ncols() as f64;
            let work: f64 = count * (count + 2.0).sqrt() / (least * least);
            (factors.misfit(&matrix, 0.0).max(EXACT), work)
        };
        let candidates = factorisations.iter().filter_map(|it| Some((it, loadings(it)?)));
        let cheaper =
            |a: &_, b: &_| cost(a).partial_cmp(&cost(b)).unwrap_or(std::cmp::Ordering::Equal);
        let Some((factors, loadings)) = candidates.min_by(cheaper) else { return Ok(None) };
        let all = || 0..modes.len();
        let column = |k: usize| {
            all().map(|i| loadings.get([i, k]).map_or(0.0, |it| it * deviations[i].low)).collect()
        };
        let entry = |i: usize, j: usize| {
            Interval::from(matrix[[i, j]]).widened(error) * deviations[i] * deviations[j]
        };
        Ok(Some(Increment {
            rests: all().map(|i| (factors.rests[i] * deviations[i].low).powi(2)).collect(),
            loadings: (0..loadings.ncols().max(1)).map(column).collect(),
            covariance: all().map(|i| all().map(|j| entry(i, j)).collect()).collect(),
        }))
    }

    /// The most variance that a date may keep of it.
    pub fn share(&self, coordinate: usize) -> f64 {
        self.rests[coordinate] / (self.loadings.len() + 2) as f64
    }

    /// At least the L1 distance between the step's law and that of its parts. The start's density is
    /// taken out of both.
    pub fn misfit(&self, splits: &[IncrementSplit]) -> Upper {
        let square = |deviation: f64| Interval::from(deviation) * deviation.into();
        let parts = Interval::from(self.loadings.len() as f64);
        let rest = |it: &IncrementSplit| {
            square(it.leaving) + square(it.part) * parts + square(it.arriving)
        };
        let rests: Vec<Interval> = splits.iter().map(rest).collect();
        let miss = |i: usize, j: usize| {
            let shared = self.loadings.iter().map(|it| Interval::from(it[i]) * it[j].into());
            let alone = (i == j).then(|| rests[i] + square(splits[i].start));
            let fitted: Interval = shared.chain(alone).sum();
            Upper::from((self.covariance[i][j] - fitted) / (rests[i].sqrt() * rests[j].sqrt()))
        };
        let size: usize = splits.len();
        let miss: Upper = Upper::norm((0..size * size).map(|k| miss(k / size, k % size)));
        if miss < Upper::power_of_two(-1) { miss * 2.0 } else { Upper::power_of_two(1) }
    }
}

/// For each increment, how each coordinate is split. The first one loses a third of its rests in the
/// coordinates that have a derivative, of these `orders`.
pub fn splits(increments: &mut [Increment], orders: &[usize]) -> Vec<Vec<IncrementSplit>> {
    let start = |(rest, &order): (&mut f64, &usize)| {
        let taken: f64 = if order > 0 { *rest / 3.0 } else { 0.0 };
        *rest -= taken;
        taken.sqrt()
    };
    let starts: Vec<f64> = increments[0].rests.iter_mut().zip(orders).map(start).collect();
    let increments: &[Increment] = increments;
    // What the date before an increment keeps.
    let kept = |k: usize, i: usize| {
        let around: &[Increment] = &increments[k.saturating_sub(1)..increments.len().min(k + 1)];
        around.iter().map(|increment| increment.share(i)).fold(f64::INFINITY, f64::min)
    };
    let split = |k: usize, i: usize| IncrementSplit {
        start: if k == 0 { starts[i] } else { 0.0 },
        leaving: kept(k, i).sqrt(),
        part: ((increments[k].rests[i] - kept(k, i) - kept(k + 1, i))
            / increments[k].loadings.len() as f64)
            .sqrt(),
        arriving: kept(k + 1, i).sqrt(),
    };
    (0..increments.len()).map(|k| (0..orders.len()).map(|i| split(k, i)).collect()).collect()
}
