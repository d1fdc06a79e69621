//! The share of a quantity that belongs to the lift of the Dirichlet walls' values.

use crate::data::{Monitor, function_tensor};
use crate::linalg::Matrix;
use crate::number::Ball;
use crate::problem::{Functional, Problem, Quantity};
use crate::spacetime::{Fault, Model};

/// The relative accuracy of sums of products, and the share of the tolerance for other functions.
const ACCURACY: f64 = 1e-12;
const SHARE: f64 = 0.03;
/// The roundoffs of the bases, for each frame.
const ROUNDOFFS: usize = 500;

pub fn of_lift(model: &Model, quantity: &Quantity, monitor: &Monitor) -> Result<Ball, Fault> {
    let problem: &Problem = &model.problem;
    if let Functional::Point(point) = &quantity.functional {
        return Ok(problem.lift_value(point, quantity.time).map_or(0.0.into(), Ball::from));
    }
    let Some(lift) = problem.lift_at(quantity.time)? else { return Ok(0.0.into()) };
    let weight: Problem = lift.adjoint(&quantity.functional, 0.0, lift.final_time);
    let approximated = |own: Problem| {
        let tolerance: f64 = problem.settings.tolerance.parts().1.min(0.1);
        let relative: f64 = if own.has_couplings() { SHARE * tolerance } else { ACCURACY };
        function_tensor(&Model::on_tree(own, model.tree.clone())?, relative, monitor)
    };
    let ((lift, first), (weight, second)) = (approximated(lift)?, approximated(weight)?);
    let frames = lift.tensor.frames.iter().chain(&weight.tensor.frames);
    let rounding: f64 =
        f64::EPSILON * frames.map(|own: &Matrix| own.nrows() + ROUNDOFFS).sum::<usize>() as f64;
    let [a, b]: [f64; 2] = [&lift, &weight].map(|own| own.tensor.norm());
    let radius: f64 = lift.error * (b + weight.error) + a * weight.error + rounding * a * b;
    let unit = Ball::power_of_two(first + second);
    Ok(Ball::new(lift.tensor.inner(&weight.tensor)[[0, 0]], radius) * unit)
}
