//! Advice for a run that loses too much mass through its open walls.

use crate::problem::{Bell, Wall, normal};
use crate::solution::Solution;
use crate::wording::abridged;

/// The suggested box aims at this share of the tolerance.
const SHARE: f64 = 0.03;
/// The least and the most by which it stretches a side.
const FACTORS: (f64, f64) = (1.25, 4.0);

/// A box that would do if the density's tails are normal.
pub fn wider_box(solution: &Solution) -> String {
    let (problem, bounds) = (solution.problem(), solution.bounds());
    let mass: f64 = solution.history[0].bounds.upper - solution.history[0].bounds.leak;
    let deviations = |lost: f64| (-2.0 * (lost / mass).clamp(1e-300, 0.9).ln()).sqrt();
    let wanted: f64 = SHARE * solution.target(problem.settings.tolerance);
    let factor: f64 = (deviations(wanted) / deviations(bounds.leak)).max(FACTORS.0).min(FACTORS.1);
    let side = |(mode, bell): (usize, &Bell)| {
        let (start, end) = problem.domain[mode];
        let decimals: i32 = 1 - (end - start).log10().floor() as i32;
        let wall = |side: usize| {
            let position: f64 = problem.wall_position(mode, side);
            // A density that drifts towards a wall gets as much room again.
            let drift: f64 = (normal(side) * (bell.centre - start.midpoint(end))).max(0.0);
            let moved: f64 =
                position + normal(side) * (drift + (factor - 1.0) * 0.5 * (end - start));
            match problem.walls.kinds[mode][side] {
                Wall::Open => format!("{moved:.*}", decimals.max(0) as usize),
                _ => position.to_string(),
            }
        };
        format!("[{}, {}]", wall(0), wall(1))
    };
    let sides: Vec<String> = problem.envelope.iter().enumerate().map(side).collect();
    let domain: String = match &sides[..] {
        [first, rest @ ..] if rest.iter().all(|side| side == first) => first.clone(),
        _ => format!("[{}]", sides.join(", ")),
    };
    format!("solve again in a wider box, such as domain = {}", abridged(&domain, 400))
}
