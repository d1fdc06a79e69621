//! When a run gives up the box that it has cut from an infinite domain, for a wider one.

use crate::number::{Magnitude, Upper};
use crate::problem::Quantity;
use crate::reduce::Choices;
use crate::solution::{Answer, Limit, Solution, Stage, Status};

/// The cut may take this share of the tolerance.
const MOST_SHARE: f64 = 0.5;
/// It has ended the work on a value if it has this share of the value's bound.
const FATAL_SHARE: f64 = 0.2;
/// A value without a sign is taken to be this share of the most that it can be.
const UNSIGNED_SHARE: f64 = 0.01;
/// The least and the most by which the cut is taken to exceed the tolerance.
const EXCESSES: (f64, f64) = (0.5, 1e12);

/// The choices for a new start, if the box keeps a run with this `status` from its tolerance. They
/// depend on the solution alone, so a restart makes the same.
pub fn wider(solution: &Solution, status: Status) -> Option<Choices> {
    let stage: &Stage = solution.stage()?;
    if status == Status::Converged || !stage.reduced.may_widen() {
        return None;
    }
    let asked = solution.problem().quantities.iter().zip(&solution.answers);
    let excess: f64 = match solution.answers[..] {
        [] => excess_of_solution(stage, status)?,
        _ => asked
            .filter_map(|(quantity, answer)| excess_of_value(stage, quantity, answer, status))
            .reduce(f64::max)?,
    };
    stage.reduced.widened(
        solution.problem(),
        [&stage.history[0].bounds, stage.bounds()],
        excess.max(EXCESSES.0).min(EXCESSES.1),
        solution.summary().iterations + 1,
    )
}

/// Whether a new start has a larger bound than the old one, and misses the tolerance.
pub fn lags_behind(new: &Solution, old: &Solution) -> bool {
    let tolerance = new.problem().settings.tolerances();
    let lags = |(new, old): (&Answer, &Answer)| {
        old.value.radius < new.value.radius && !tolerance.is_met(new.value)
    };
    match new.answers[..] {
        [] => old.summary().error_bound.is_below(new.summary().error_bound),
        _ => new.answers.iter().zip(&old.answers).any(lags),
    }
}

/// The cut's part of the bound over the target, once that is sure to be too much.
fn excess_of_solution(stage: &Stage, status: Status) -> Option<f64> {
    let (bounds, tolerance) = (stage.bounds(), stage.model().settings.tolerances());
    let leak: f64 = stage.reductions().lasting_leak(bounds);
    let most: f64 = stage.target_at(tolerance, bounds.solution_norm + bounds.upper);
    let target: f64 = if stage.target() > 0.0 { stage.target() } else { most };
    (leak > MOST_SHARE * most || status == Status::Limit(Limit::Leak)).then_some(leak / target)
}

fn excess_of_value(
    stage: &Stage,
    quantity: &Quantity,
    &Answer { value, .. }: &Answer,
    status: Status,
) -> Option<f64> {
    let (bounds, tolerance) = (stage.bounds(), stage.model().settings.tolerances());
    if tolerance.is_met(value) || !value.radius.is_finite() {
        return None;
    }
    let leak: f64 = stage.reductions().lasting_leak(bounds);
    let share: f64 = if leak > 0.0 { leak / bounds.upper } else { 0.0 };
    let part: Upper = stage.reductions().cut_error_of(quantity).ok()? + value.radius * share;
    let most: Magnitude = value.most().magnitude();
    let likely = if value.holds_zero() { most * UNSIGNED_SHARE.into() } else { value.centre };
    let is_fatal: bool = status != Status::Interrupted && part > value.radius * FATAL_SHARE;
    (is_fatal || part > Upper::from(tolerance.on_value(most)) * MOST_SHARE)
        .then(|| part.over(tolerance.on_value(likely)).to_f64())
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::super::stage::{self, Purpose};
    use super::*;
    use crate::problem::Problem;
    use crate::reduce::{CutBox, Reduced};
    use crate::run::{Options, Solver};
    use crate::solution::{Approximation, start_team};

    /// Solves an equation in one dimension on a box that is too small, and may not be widened.
    fn solved_on(side: (f64, f64), rest: &str) -> Solution {
        let problem =
            Problem::from_toml(&format!("dimension = 1\nfinal_time = 1\n{rest}")).unwrap();
        let cut = CutBox { sides: vec![side], widenings: u32::MAX, earlier_iterations: 0 };
        let reduced = Reduced::new(&problem, Choices { cut: Some(cut), ..Choices::default() });
        let (reduced, team) = (reduced.unwrap(), start_team(Some(1)).unwrap());
        let survey = reduced.survey(&team).unwrap();
        let mut stage = stage::zero(&team, reduced, survey, Purpose::Solution);
        stage::certify_last(&team, &mut stage, Purpose::Solution).unwrap();
        let solution =
            Solution { approximation: Approximation::Tensors(stage), ..Solution::blank(problem) };
        let options = Options { threads: Some(1), max_iterations: Some(30), ..Options::default() };
        Solver::resume(solution, None, &options).unwrap().run(|_| {}).unwrap()
    }

    #[test]
    fn the_cut_of_a_small_box_bounds_a_value() {
        // The solutions are `exp(x + 3t/2)` and one.
        let growing = "domain = [0, inf]\n[operator]\ndiffusion = 0.5\ndrift = -1
            [boundary]\nvalue = 'exp(1.5*t)'\n[[initial]]\nfactor = 'exp(x)'";
        let reflected = "domain = [0, inf]\n[operator]\ndiffusion = 0.5\ndrift = -1
            [boundary]\nkind = 'neumann'\n[[initial]]\nfactor = 1";
        for (rest, exact) in [(growing, 2.5f64.exp()), (reflected, 1.0)] {
            let solution = solved_on((0.0, 5.5), &format!("{rest}\n[quantity]\npoint = 1"));
            let value = solution.answers[0].value;
            let (error, bound) = ((value.centre.to_f64() - exact).abs(), value.radius.to_f64());
            let cut = solution
                .stage()
                .unwrap()
                .reductions()
                .cut_error_of(&solution.problem.quantities[0]);
            let rest: f64 = bound - cut.unwrap().to_f64();
            assert!(
                error <= bound && bound < 100.0 * error && rest < 0.5 * bound,
                "{error} {bound} {rest}"
            );
            assert_eq!(solution.status, Status::Limit(Limit::Value));
        }
    }

    #[test]
    fn the_cut_of_a_small_box_bounds_the_solution_and_its_mass() {
        let rest = "domain = [-inf, inf]\n[operator]\ndiffusion = 0.5\ndrift = 1\nreaction = -0.5
            [[initial]]\nfactor = 'exp(-x^2/2)'";
        let solution = solved_on((-4.0, 4.0), rest);
        let exact = |x: f64| (0.5 - 0.25 * (x - 1.0).powi(2)).exp() / 2f64.sqrt();
        let points = Vec::from_iter((-1000..1000).map(|k| [0.01 * f64::from(k)]));
        let values = solution.evaluate(1.0, &points).unwrap();
        let errors = points.iter().zip(values).map(|([x], value)| value.to_f64() - exact(*x));
        let error: f64 = (0.01 * errors.map(|error| error * error).sum::<f64>()).sqrt();
        let bound: f64 = solution.summary().error_bound.to_f64();
        let leak: f64 = solution.part_of_bound(|bounds| bounds.leak).to_f64();
        assert!(
            bound - leak < error && error <= bound && bound < 8.0 * error,
            "{error} {bound} {leak}"
        );
        assert_eq!(solution.status, Status::Limit(Limit::Leak));
        // All of this integral lies outside the box.
        let beyond = solution.integrate(1.0, &["step(x - 4)"]).unwrap();
        let exact: f64 = 0.5f64.exp() * (0.5 * PI).sqrt() * libm::erfc(1.5);
        assert!(beyond.value.is_zero() && exact <= beyond.error_bound.to_f64(), "{beyond:?}");
    }
}
