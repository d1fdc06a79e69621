//! Two matrices of few common factors whose means lie on either side of a block's, by Slepian's inequality.

use ndarray::{Array1, s};

use super::Block;
use super::coordinate::{Coordinate, Join};
use super::shape::Shape;
use crate::data::Monitor;
use crate::formula::Program;
use crate::linalg::{Matrix, largest, product, symmetric_eigen};
use crate::number::Interval;
use crate::quantity::mean::factors::Factors;
use crate::spacetime::Fault;

/// The steps of a fit, at most and at least, and the multiplications that it may take.
const MAX_STEPS: usize = 3000;
const LEAST_STEPS: usize = 200;
const FIT_WORK: usize = 1 << 26;
/// The first and the last length of a step.
const FIRST_LENGTH: f64 = 2e-2;
const LAST_LENGTH: f64 = 2e-4;
/// An entry on the wrong side costs so many times as much as a whole row's on the right one.
const PENALTY: f64 = 3.0;

impl Block {
    /// Factors with so many `columns` for both sides, if each mean is monotone in the correlations.
    pub fn brackets(
        &self,
        columns: usize,
        monitor: &Monitor,
    ) -> Result<Option<[Factors; 2]>, Fault> {
        let is_monotone = |outer: &Program| {
            let shape = Shape::of(outer, Interval::ENTIRE);
            match self.join {
                Join::Sum => shape.is_convex || shape.is_concave,
                Join::Maximum | Join::None => shape.rises || shape.falls,
            }
        };
        let direction = |it: &Coordinate| {
            let shape = Shape::of(it.line.inner.as_ref()?, Interval::ENTIRE);
            (shape.rises || shape.falls).then_some(if shape.rises { 1.0 } else { -1.0 })
        };
        let signs: Option<Vec<f64>> = self.coordinates.iter().map(direction).collect();
        let applies: bool =
            self.has_plain_law() && self.order() == 0 && self.outers.iter().all(is_monotone);
        let Some(signs) = signs.filter(|it| applies && it.len() > columns) else { return Ok(None) };
        let target: &Matrix = &self.correlation.matrix;
        let (values, vectors) = symmetric_eigen(target.view())?;
        let first: usize = values.len() - columns;
        let lengths = Array1::from_iter(
            values[first..].iter().map(|it| (it - values[first - 1] + 0.01).sqrt()),
        );
        let start: Matrix = &vectors.slice(s![.., first..]) * &lengths;
        let bracket = |side: f64| -> Result<Option<Factors>, Fault> {
            let sides = Matrix::from_shape_fn(target.dim(), |(i, j)| {
                if i == j { 0.0 } else { side * signs[i] * signs[j] }
            });
            let is_beside = |factors: &Factors| {
                let gaps: Matrix = (factors.correlations().0 - target) * &sides;
                gaps.indexed_iter()
                    .all(|((i, j), &gap)| i == j || gap > 2.0 * self.correlation.error)
            };
            let loadings: Option<Matrix> = one_sided_fit(target, &sides, start.clone(), monitor)?;
            Ok(loadings.map_or(Ok(None), Factors::new)?.filter(is_beside))
        };
        Ok(bracket(-1.0)?.zip(bracket(1.0)?).map(Into::into))
    }
}

/// Loadings whose products are near the target's entries, and on those `sides` of them. It takes
/// steps of falling length along a running mean of the gradient, and keeps the best that fits.
fn one_sided_fit(
    target: &Matrix,
    sides: &Matrix,
    mut loadings: Matrix,
    monitor: &Monitor,
) -> Result<Option<Matrix>, Fault> {
    let (size, columns) = loadings.dim();
    let steps: usize = (FIT_WORK / (size * size * columns)).clamp(LEAST_STEPS, MAX_STEPS);
    // A coordinate that is nearly a factor itself would need many nodes.
    let longest: f64 = (0.5 + 0.5 * largest((target * sides).iter().copied())).sqrt();
    let [mut mean, mut square] = [(); 2].map(|()| Matrix::zeros(loadings.dim()));
    let (mut best, mut least) = (None, f64::INFINITY);
    for step in 0..steps {
        monitor.proceed()?;
        let length: f64 =
            FIRST_LENGTH * (LAST_LENGTH / FIRST_LENGTH).powf(step as f64 / steps as f64);
        for mut row in loadings.rows_mut() {
            row *= (longest / row.dot(&row).sqrt()).min(1.0);
        }
        let gaps: Matrix = (product(loadings.view(), loadings.t()) - target) * sides;
        if gaps.sum() < least
            && gaps.iter().zip(sides).all(|(&gap, &side)| side == 0.0 || gap > 1e-9)
        {
            (best, least) = (Some(loadings.clone()), gaps.sum());
        }
        let slopes = gaps
            .mapv(|gap| 1.0 - PENALTY * size as f64 * (1.0 - gap / (4.0 * length)).clamp(0.0, 1.0));
        let gradient: Matrix = product((slopes * sides).view(), loadings.view());
        mean = mean * 0.8 + &gradient * 0.2;
        square = square * 0.98 + &gradient * &gradient * 0.02;
        loadings -= &(&mean / square.mapv(|it| it.sqrt() + 1e-9) * length);
    }
    Ok(best)
}
