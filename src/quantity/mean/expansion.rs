//! The mean of an initial term with any coupling, for independent coordinates, from its tensor.
//!
//! With the product kernel `K` and any positive product `W`, the mean is `⟨W h, K / W⟩`. Where `W²`
//! is about `K`, the term needs to be accurate only where the paths end.

use std::sync::Arc;

use super::motion::kernel::AxisKernel;
use super::motion::{Law, PathEnd};
use super::source::onset::SourceTerm;
use crate::basis::Basis;
use crate::data::{Approximated, FittedWeight, Monitor, approximate};
use crate::formula::{Binary, Formula, Step};
use crate::interpolation::cells::Span;
use crate::linalg::{Matrix, as_matrix, owned};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Term, Wall, Walls};
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::Tree;

/// `W²` is Student's density with so many degrees of freedom: nearly normal, and never tiny.
const FREEDOM: f64 = 16.0;
/// The deviations that are kept of an infinite side.
const REACH: f64 = 7.0;
/// The roundoffs that the contraction is allowed at each node, beside one for each row of its frame.
const ROUNDOFFS: usize = 500;

/// The discounted mean, to about a `relative` share of the term's root mean square over the paths.
pub fn mean(law: &Law, term: &Term, relative: f64, monitor: &Monitor) -> Result<Ball, Fault> {
    let (operator, lag) = (law.motion.operator, law.lag.low);
    let (domain, tail): (Vec<Span>, Upper) =
        SourceTerm::new(law.motion, term, &[]).window(lag, REACH)?;
    let (mut weighted, mut kernels, mut unit) = (term.clone(), Vec::new(), law.discount());
    for (mode, factor) in weighted.factors.iter_mut().enumerate() {
        let (kernel, offset) = AxisKernel::new(operator, mode).whole(lag);
        let centre: f64 = law.centre(mode).low.clamp(domain[mode].0, domain[mode].1);
        let square: Formula = (Formula::from(Step::X) - centre).square();
        let root: Formula = (square / (FREEDOM * law.deviation(mode).low.powi(2)) + 1.0)
            .with(Binary::Power, -0.25 * (FREEDOM + 1.0));
        let kernel = factor.with_program((kernel / root.clone()).program());
        kernels.push(FittedWeight::new(&kernel, domain[mode], monitor)?);
        *factor = factor.with_program((root * factor.program()).program());
        unit = unit * Ball::exp(-offset);
    }
    let wall = |end: PathEnd| match end {
        PathEnd::Absorbing => Wall::Dirichlet,
        PathEnd::Periodic => Wall::Periodic,
        PathEnd::Open | PathEnd::Reflecting => Wall::Neumann,
    };
    let kinds: Vec<[Wall; 2]> = operator.dimensions.iter().map(|it| it.ends.map(wall)).collect();
    let bases: Vec<Basis> = Walls { kinds, ..Walls::all(Wall::Neumann, domain.len()) }.bases();
    let tree: Arc<Tree> = Arc::new(Tree::forked(domain.len(), 2));
    let space = TensorSpace { domain: &domain, bases: &bases, tree: &tree };
    let Approximated { tensor, error, exponent, .. } =
        approximate(space, &[weighted], relative, monitor)?;
    let row = |((kernel, labels), &basis): ((&FittedWeight, &Vec<u64>), &Basis)| {
        owned(as_matrix(&kernel.coefficients(basis, labels), labels.len()))
    };
    let rows: Vec<Matrix> = kernels.iter().zip(&tensor.labels).zip(&bases).map(row).collect();
    let (values, exponents) = tensor.contract(&rows);
    let norm: Upper = kernels.iter().map(FittedWeight::norm).product();
    let fits = Upper::compounded(kernels.iter().map(|it| Upper::from(it.error()).over(it.norm())));
    unit = unit * Ball::power_of_two(kernels.iter().map(FittedWeight::exponent).sum());
    let summands: usize = tensor.frames.iter().map(|frame| frame.nrows() + ROUNDOFFS).sum();
    let radius: Upper = norm * ((fits + Upper::roundoffs(summands)) * tensor.norm() + error);
    let mean = Ball::new(Magnitude::new(values[[0, 0]], exponents[0]), radius);
    Ok((mean * unit * Ball::power_of_two(exponent)).widened(tail * term.weight * law.discount()))
}
