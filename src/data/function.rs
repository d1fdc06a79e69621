//! A function of space alone, as a tensor with a proved error in L2.

use super::error_norm::ErrorNorm;
use super::monitor::Monitor;
use super::product::{Approximation, approximate_sum};
use super::survey::sum_norm;
use super::terms::Terms;
use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, product};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::Term;
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::Tensor;

/// The roundoffs of the bases in an inner product, for each frame.
const ROUNDOFFS: usize = 500;

/// An orthonormal tensor with one row, and at least its error, both in units of `2^exponent`.
pub struct Approximated {
    pub tensor: Tensor,
    pub bases: Vec<Basis>,
    pub error: f64,
    pub exponent: i64,
}

/// A spatial tensor with one row, and the basis of each of its dimensions.
#[derive(Clone, Copy)]
pub struct SpatialTensor<'a> {
    pub tensor: &'a Tensor,
    pub bases: &'a [Basis],
}

/// The sum of the terms, to a `relative` accuracy if that is in reach.
pub fn approximate(
    space: TensorSpace,
    terms: &[Term],
    relative: f64,
    monitor: &Monitor,
) -> Result<Approximated, Fault> {
    let Terms { factors, initial: products, .. } = Terms::of_function(space, terms, monitor)?;
    let norm: Magnitude = sum_norm(space, &factors, &products, monitor)?;
    let (exponent, budget) = (norm.exponent(), 0.999 * (relative * norm.mantissa()));
    let Approximation { tensor, error } =
        approximate_sum(ErrorNorm::l2(space), &factors, &products, exponent, budget, monitor)?;
    Ok(Approximated { tensor, bases: space.bases.to_vec(), error: error.to_f64(), exponent })
}

/// About the L2 norm of each term.
pub fn term_sizes(
    space: TensorSpace,
    terms: &[Term],
    monitor: &Monitor,
) -> Result<Vec<Magnitude>, Fault> {
    let Terms { factors, initial: products, .. } = Terms::of_function(space, terms, monitor)?;
    Ok(products.iter().map(|product| product.size(&factors)).collect())
}

impl Approximated {
    pub fn view(&self) -> SpatialTensor<'_> {
        SpatialTensor { tensor: &self.tensor, bases: &self.bases }
    }

    pub fn unit(&self) -> Magnitude {
        Magnitude::new(1.0, self.exponent)
    }

    /// The share of the norms that an inner product with the tensor may lose by rounding.
    pub fn roundoffs(&self) -> Upper {
        Upper::roundoffs(self.tensor.frames.iter().map(|frame| frame.nrows() + ROUNDOFFS).sum())
    }

    /// At least the error of the tensor's inner product with a function of norm one, rounding included.
    pub fn inner_error(&self) -> Upper {
        self.roundoffs() * self.tensor.norm() + self.error
    }

    /// The inner product of the two exact functions, which have the same bases.
    pub fn inner(&self, other: &Approximated) -> Ball {
        let [first, second] = [self, other].map(Approximated::inner_error);
        let radius: Upper = first * (second + other.tensor.norm()) + second * self.tensor.norm();
        Ball::new(self.tensor.inner(&other.tensor)[[0, 0]], radius)
            * Ball::power_of_two(self.exponent + other.exponent)
    }
}

impl SpatialTensor<'_> {
    /// The coefficients of this function in the index sets of another, but for the `kept` dimensions.
    /// So the two have their inner product.
    pub fn projected(self, onto: SpatialTensor, kept: &[usize]) -> Tensor {
        let mut tensor: Tensor = self.tensor.clone();
        for mode in (0..self.bases.len()).filter(|mode| !kept.contains(mode)) {
            let (from, to, leaf) = (self.bases[mode], onto.bases[mode], tensor.tree.leaf(mode));
            if from == to {
                continue;
            }
            let labels: &[Index] = &onto.tensor.labels[mode];
            let mut change = Matrix::zeros((labels.len(), tensor.labels[mode].len()));
            for (mut column, &label) in change.columns_mut().into_iter().zip(&tensor.labels[mode]) {
                column.assign(&to.coefficients(&from.piecewise(label), labels).column(0));
            }
            (tensor.frames[leaf], tensor.labels[mode]) =
                (product(change.view(), tensor.frames[leaf].view()), labels.to_vec());
        }
        tensor
    }
}
