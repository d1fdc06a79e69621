//! The mean over paths of an initial term with a coupling, for a diagonal diffusion.
//!
//! With the product kernel `K` and any positive product `W`, the mean is `⟨W h, K / W⟩`. Where `W²`
//! is about `K`, the term needs to be accurate only where the paths end.

use std::sync::Arc;

use super::interval_kernel::IntervalKernel;
use super::paths::Paths;
use crate::data::Monitor;
use crate::data::{Approximated, FittedWeight, approximate};
use crate::formula::{Binary, Formula, Step, Unary};
use crate::linalg::{Matrix, as_matrix, owned};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::Term;
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::Tree;

/// `W²` is Student's density with so many degrees of freedom: nearly normal, and never tiny.
const FREEDOM: f64 = 16.0;

impl Paths<'_> {
    /// To about a `relative` share of the term's root mean square over the paths.
    pub(super) fn coupled_mean(
        &self,
        term: &Term,
        relative: f64,
        monitor: &Monitor,
    ) -> Result<Ball, Fault> {
        let (mut weighted, mut kernels) = (term.clone(), Vec::new());
        let mut unit: Ball = 1.0.into();
        for (mode, factor) in weighted.factors.iter_mut().enumerate() {
            let ((kernel, offset), root) =
                (IntervalKernel::new(self, mode).at(self.time), self.root_of_kernel(mode));
            let kernel = factor.with_program((kernel / root.clone()).program());
            kernels.push(FittedWeight::new(&kernel, self.pde.domain[mode], monitor)?);
            *factor = factor.with_program((root * factor.program()).program());
            unit = unit * Ball::exp(-offset);
        }
        let (bases, tree) = (self.pde.walls.bases(), Arc::new(Tree::forked(self.pde.dimension, 2)));
        let space = TensorSpace { domain: self.pde.domain, bases: &bases, tree: &tree };
        let Approximated { tensor, error, exponent, .. } =
            approximate(space, &[weighted], relative, monitor)?;
        let row = |(mode, (kernel, labels)): (usize, (&FittedWeight, &Vec<u64>))| {
            owned(as_matrix(&kernel.coefficients(self.pde.walls.basis(mode), labels), labels.len()))
        };
        let rows: Vec<Matrix> = kernels.iter().zip(&tensor.labels).enumerate().map(row).collect();
        let (values, exponents) = tensor.contract(&rows);
        let norm: Upper = kernels.iter().map(FittedWeight::norm).product();
        let fits = Upper::compounded(
            kernels.iter().map(|kernel| Upper::from(kernel.error()).over(kernel.norm())),
        );
        unit = unit * Ball::power_of_two(kernels.iter().map(FittedWeight::exponent).sum());
        let summands: usize = tensor.frames.iter().map(|frame| frame.nrows() + 500).sum();
        let radius: Upper = norm * ((fits + Upper::roundoffs(summands)) * tensor.norm() + error);
        let mean = Ball::new(Magnitude::new(values[[0, 0]], exponents[0]), radius);
        Ok(mean * unit * Ball::power_of_two(exponent))
    }

    fn root_of_kernel(&self, mode: usize) -> Formula {
        let (pde, (start, end)) = (self.pde, self.pde.domain[mode]);
        let centre: f64 = (self.point[mode] - pde.drift[mode] * self.time).clamp(start, end);
        let variance: f64 = 2.0 * pde.diffusion.entry(mode, mode) * self.time;
        let square: Formula = (Formula::from(Step::X) - centre).apply(Unary::Square);
        (square / (FREEDOM * variance) + 1.0).with(Binary::Power, -0.25 * (FREEDOM + 1.0))
    }
}
