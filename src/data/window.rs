//! The source on one time cell.

use ndarray::s;

use super::cells::{TERMS, side_by_side};
use super::fit::{Fit, Goal};
use super::monitor::Monitor;
use super::product::{Approximation, add_up};
use super::scale::rounding;
use super::terms::SteadyTerm;
use crate::basis::{Cell, Piecewise};
use crate::linalg::{Matrix, product, qr};
use crate::number::Upper;
use crate::spacetime::Fault;
use crate::spacetime::{Model, Window};
use crate::tensor::Tensor;

impl Window {
    pub(super) fn zero(model: &Model, cell: Cell, error: Upper) -> Window {
        let coefficients = Matrix::from_shape_fn((TERMS, 1), |(row, _)| f64::from(row == 0));
        let time = Piecewise { cells: vec![cell], coefficients };
        Window { time, tensor: Tensor::zero(model.tree.clone(), 1), error: error.to_f64() }
    }

    /// The term's time factor, fitted within `budget`, times its approximated `shape`.
    pub(super) fn steady(
        model: &Model,
        term: &SteadyTerm,
        shape: &Approximation,
        cell: Cell,
        budget: f64,
        monitor: &Monitor,
    ) -> Result<Window, Fault> {
        let size: f64 = shape.tensor.norm();
        let tolerance: f64 = (budget / size).min(1e-2) * term.time_norm;
        let fit: Fit = term.time_factor.fit(cell, Goal::absolute(tolerance), monitor)?;
        let [norm, error] =
            [fit.norm, fit.error].map(|value| Upper::from(value).over(term.time_norm));
        let error: Upper = (norm + error) * shape.error + error * size;
        if !fit.norm.is_normal() {
            return Ok(Window::zero(model, cell, error + norm * size));
        }
        let tensor: Tensor = shape.tensor.with_top(&shape.tensor.top * (fit.norm / term.time_norm));
        Ok(Window { time: fit.piecewise(fit.norm), tensor, error: error.to_f64() })
    }

    /// The sum of one or more windows on the same cell, truncated with what is left of `budget`.
    pub(super) fn sum(
        mut parts: Vec<Window>,
        budget: f64,
        monitor: &Monitor,
    ) -> Result<Window, Fault> {
        if parts.len() == 1 {
            return Ok(parts.swap_remove(0));
        }
        let joined: Piecewise =
            side_by_side(&parts.iter().map(|part| &part.time).collect::<Vec<_>>());
        let (functions, coordinates) = qr(joined.coefficients.view());
        let (mut first, mut error) = (0, Upper::ZERO);
        let mut terms: Vec<Tensor> = Vec::with_capacity(parts.len());
        for Window { mut tensor, error: missed, .. } in parts {
            let columns = first..first + tensor.top.nrows();
            (first, error) = (columns.end, error + missed + rounding(4) * tensor.norm());
            tensor.top = product(coordinates.slice(s![.., columns]), tensor.top.view());
            terms.push(tensor);
        }
        let Approximation { mut tensor, error } = add_up(terms, error, budget, monitor)?;
        let (rotation, top) = qr(tensor.top.view());
        tensor.top = top;
        let coefficients: Matrix = product(functions.view(), rotation.view());
        Ok(Window {
            time: Piecewise { cells: joined.cells, coefficients },
            tensor,
            error: error.to_f64(),
        })
    }
}
