//! Encloses a diffusion that varies between multiples of a constant diagonal one.

use super::sum::{ScaledRange, range_along};
use super::{Equation, Product, Sum};
use crate::formula::{Binary, Formula, Least, Unary};
use crate::linalg::{Matrix, symmetric_eigenvalues};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Expression, Flaw, ProblemError};

/// Within this of zero, an eigenvalue of the correlations or a relative diagonal entry counts as zero.
const SINGULAR: f64 = 1e-12;
/// Beyond this many rows, Gershgorin's discs take the place of eigenvalues.
const MAX_DENSE: usize = 512;
/// The points at which a matrix that could not be proved semidefinite is looked at.
const SAMPLES: usize = 200;

pub struct Ellipticity {
    /// Holds each diagonal entry, on the unit cube and in unit time.
    pub diagonal: Vec<Interval>,
    /// Holds the eigenvalues of the matrix scaled to unit diagonal, at every place and time.
    pub spectrum: (f64, f64),
}

impl Ellipticity {
    /// Refuses a diffusion that is not proved positive semidefinite. One from volatilities is so,
    /// and brings the spectrum of its `correlations`.
    pub fn of(equation: &Equation, correlations: Option<(f64, f64)>) -> Result<Self, ProblemError> {
        let (size, axes, zero) = (equation.drift.len(), &equation.axes[..], Sum::default());
        let entry = |i: usize, j: usize| equation.diffusion.get(&[i, j]).unwrap_or(&zero);
        let diagonal = (0..size).map(|i| diagonal_range(equation, i, correlations.is_some()));
        let diagonal: Vec<Interval> = diagonal.collect::<Result<_, _>>()?;
        let mixed =
            || equation.diffusion.iter().filter(|([i, j], sum)| i != j && !sum.products.is_empty());
        let Some((_, first)) = mixed().next().filter(|_| correlations.is_none()) else {
            return Ok(Self { diagonal, spectrum: correlations.unwrap_or((1.0, 1.0)) });
        };
        let is_dense: bool = size <= MAX_DENSE;
        let (mut middle, mut radii) =
            (Matrix::eye(if is_dense { size } else { 1 }), vec![Upper::ZERO; size]);
        for (&[i, j], sum) in mixed() {
            let range: Interval = correlation([sum, entry(i, i), entry(j, j)], axes);
            let (centre, radius) = if is_dense { range.ball() } else { (0.0, range.most()) };
            if is_dense {
                (middle[[i, j]], middle[[j, i]]) = (centre, centre);
            }
            (radii[i], radii[j]) = (radii[i] + radius, radii[j] + radius);
        }
        let values: Vec<f64> = symmetric_eigenvalues(middle.view()).unwrap_or(vec![f64::NAN]);
        let (least, most) = (values[0], values[values.len() - 1]);
        let widest: Upper = radii.into_iter().fold(Upper::ZERO, Upper::max);
        let margin: f64 = (Upper::roundoffs(8 * size) * most + widest).to_f64();
        if least - margin >= -SINGULAR * most {
            let least: f64 = if least - margin > SINGULAR * most { least - margin } else { 0.0 };
            return Ok(Self { diagonal, spectrum: (least, most + margin) });
        }
        Err(indefinite(equation, &first.products[0].source))
    }

    pub fn is_singular(&self) -> bool {
        self.spectrum.0 == 0.0
            || self.diagonal.iter().any(|entry| entry.low <= SINGULAR * entry.high)
    }
}

fn diagonal_range(
    equation: &Equation,
    mode: usize,
    is_square: bool,
) -> Result<Interval, ProblemError> {
    let axes: &[Interval] = &equation.axes;
    let mut range: Interval = equation.scaled_diagonal(mode).finite_range(axes)?;
    if !is_square && range.low < -SINGULAR * range.high {
        let typed = equation.typed_diagonal[&mode].program_as_typed(equation.time());
        let scale: Ball = equation.rate(mode) / equation.length(mode);
        range.low = range.low.max((scale * typed.least(axes).bound).in_units(0).low);
    }
    if is_square || range.low >= -SINGULAR * range.high {
        return Ok(Interval { low: range.low.max(0.0), ..range });
    }
    let entry: &Sum = &equation.diffusion[&[mode, mode]];
    let Least { value, place, .. } = entry.least(axes);
    let flaw: Flaw = if value < 0.0 { Flaw::Negative(value) } else { Flaw::MayBeNegative };
    Err(entry.products[0].source.flawed(flaw, false, &place, axes.len() - 1))
}

/// Holds `M_ij / √(M_ii M_jj)` wherever that is defined.
fn correlation(entries: [&Sum; 3], axes: &[Interval]) -> Interval {
    let quotient = |[mixed, first, second]: [Formula; 3]| {
        mixed / first.apply(Unary::Sqrt) / second.apply(Unary::Sqrt)
    };
    let ([mixed], [first], [second]) =
        (&entries[0].products[..], &entries[1].products[..], &entries[2].products[..])
    else {
        return quotient(entries.map(Sum::formula)).program().range(axes);
    };
    let products: [&Product; 3] = [mixed, first, second];
    let mut used: Vec<usize> =
        products.iter().flat_map(|product| product.factors.keys().copied()).collect();
    used.sort_unstable();
    used.dedup();
    let along = |axis: usize| {
        let factors: [Option<&Formula>; 3] = products.map(|product| product.factors.get(&axis));
        let squares = |root: &Formula| {
            let copy = || root.clone();
            [copy() * copy(), copy().apply(Unary::Square), copy().with(Binary::Power, 2.0)]
        };
        // Factors that cancel may vanish, and then their quotient has no enclosure.
        match factors {
            [Some(factor), Some(a), Some(b)] if factor == a && a == b => {
                sign(range_along(factor, axes[axis]))
            }
            [Some(factor), Some(square), None] | [Some(factor), None, Some(square)]
                if squares(factor).contains(square) =>
            {
                sign(range_along(factor, axes[axis]))
            }
            _ => {
                let factors: [Formula; 3] =
                    factors.map(|factor| factor.cloned().unwrap_or(1.0.into()));
                let [mixed, first, second] = factors;
                range_along(
                    &quotient([mixed, first.apply(Unary::Abs), second.apply(Unary::Abs)]),
                    axes[axis],
                )
            }
        }
    };
    let squares: Ball = first.weight * second.weight;
    let weights: Ball = mixed.weight / Ball { centre: squares.centre.abs(), ..squares }.sqrt();
    used.into_iter().map(along).fold(weights.into(), ScaledRange::times).interval()
}

fn sign(range: Interval) -> Interval {
    let of = |is_positive: bool| if is_positive { 1.0 } else { -1.0 };
    Interval { low: of(range.low >= 0.0), high: of(range.high > 0.0 || range.low >= 0.0) }
}

/// Names a place with a negative eigenvalue, if one is found.
fn indefinite(equation: &Equation, source: &Expression) -> ProblemError {
    let (size, mut random) = (equation.drift.len(), fastrand::Rng::with_seed(0));
    let entries: Vec<_> =
        equation.diffusion.iter().map(|(place, sum)| (place, sum.formula().program())).collect();
    for _ in 0..SAMPLES / size.div_ceil(32).pow(2) {
        let coordinate = |axis: &Interval| axis.low + (axis.high - axis.low) * random.f64();
        let point: Vec<f64> = equation.axes.iter().map(coordinate).collect();
        let mut matrix = Matrix::zeros((size, size));
        for (&[i, j], program) in entries.iter().map(|(place, program)| (*place, program)) {
            (matrix[[i, j]], matrix[[j, i]]) = (program.at(&point), program.at(&point));
        }
        let values: Vec<f64> = symmetric_eigenvalues(matrix.view()).unwrap_or(vec![0.0]);
        if values[0] < -SINGULAR * values[values.len() - 1] {
            let mut place: Vec<(usize, f64)> = point.into_iter().enumerate().collect();
            place.retain(|(axis, _)| {
                entries.iter().any(|(_, program)| program.parts().contains(axis))
            });
            return source.flawed(Flaw::Indefinite(values[0]), false, &place, size);
        }
    }
    source.flawed(Flaw::MayBeIndefinite, false, &[], 0)
}
