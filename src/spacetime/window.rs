//! A source on one cell of the coarsest time level.

use crate::basis::Piecewise;
use crate::tensor::Tensor;

/// The source on a time cell: the sum over `a` of time function `a` times row `a` of the tensor.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Window {
    /// L2-orthonormal functions, on cells that cover the window.
    pub time: Piecewise,
    /// Orthonormal.
    pub tensor: Tensor,
    /// At least the L2(cell; V') norm of the difference to the source.
    pub error: f64,
}
