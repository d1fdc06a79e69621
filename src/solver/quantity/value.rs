//! The quantity's value and its bound, from the two sides as they stand.

use super::Pursuit;
use super::lift::of_lift;
use crate::bound::quantity::{Lag, Side, pair, size_at};
use crate::data::{Data, Monitor, Paths, SineSeries, has_kernels};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Functional, Problem, Quantity, Wall};
use crate::query::Weighting;
use crate::solution::Solution;
use crate::solver::prepare::approximate_data;
use crate::spacetime::{Fault, Model, Norm, Team};

/// Beyond this dimension no heat kernel is built: the bound would be of no use.
const MAX_KERNEL_DIMENSION: usize = 64;
/// The share of the tolerance that a new lag leaves to the walls and the source within it.
const LAG_SHARE: f64 = 0.12;
/// The data in the pairing err by at most this share of the product of the two bounds.
const DATA_SHARE: f64 = 0.02;
/// The same for data that are no products, whose accuracy costs rank.
const COUPLING_SHARE: f64 = 0.3;
/// The first accuracy that is tried for integrals in one dimension, and the factor to the next.
const QUADRATURES: (f64, f64) = (1e-4, 1e-3);
/// The same for couplings.
const EXPANSIONS: (f64, f64) = (3e-2, 0.25);

/// How a quantity is found.
pub enum Route<'a> {
    Integral,
    /// An integral under a plain norm, which has no adjoint: the solution's own bound serves.
    Direct,
    /// A late integral for a diagonal diffusion. It needs an adjoint only if its series fails.
    Series(SineSeries<'a>),
    OnWall,
    /// The diffusion is diagonal, so the lag is the whole time and no adjoint is needed.
    Separated(&'a [f64]),
    Kernel(&'a [f64]),
    /// Enclosures alone.
    Rough(&'a [f64]),
}

pub fn route<'a>(model: &'a Model, quantity: &'a Quantity) -> Route<'a> {
    let problem: &Problem = &model.problem;
    if problem.varying.is_some() {
        return if model.norm == Norm::Energy { Route::Integral } else { Route::Direct };
    }
    let point: &[f64] = match &quantity.functional {
        Functional::Point(point) => point,
        Functional::Formula(_) => return Route::Integral,
        Functional::Integral(weights) => {
            return SineSeries::new(problem, weights, quantity.time)
                .map_or(Route::Integral, Route::Series);
        }
    };
    let mut held = problem.walls.of_kind(Wall::Dirichlet);
    if held.any(|(mode, side)| point[mode] == problem.wall_position(mode, side)) {
        Route::OnWall
    } else if quantity.time > 0.0
        && problem.diffusion.bandwidth() == 0
        && has_kernels(problem)
        && problem.source.iter().all(|term| term.coupled.is_none())
    {
        Route::Separated(point)
    } else if quantity.time > 0.0 && problem.dimension <= MAX_KERNEL_DIMENSION {
        Route::Kernel(point)
    } else {
        Route::Rough(point)
    }
}

/// The size of the value as far as it is known: a guess if it has a sign, or else the most it can be.
pub fn likely_size(value: Ball) -> Magnitude {
    if value.holds_zero() { value.most().magnitude() } else { value.centre }
}

pub fn is_met(solution: &Solution, value: Ball) -> bool {
    !solution.value_target(value.centre).is_below(value.radius.magnitude())
}

/// What turns the product of the two sides' unknowns into the value.
pub fn unit(solution: &Solution, adjoint: &Solution, quantity: &Quantity) -> Ball {
    let lag: f64 = solution.answer.lag;
    Ball::power_of_two(solution.exponent + adjoint.exponent)
        * Ball::exp(solution.model.growth * solution.adjoint_share(quantity, lag))
        * Ball::exp(-solution.problem().reaction * lag)
}

/// Collective: `work` with the paths from a point, and the part of its result that is an estimate.
fn with_paths<T: Send>(
    team: &Team,
    solution: &Solution,
    place: (&[f64], f64),
    work: impl FnOnce(&Paths, &Lag, &Monitor) -> Result<T, Fault> + Send,
) -> Result<(T, Option<String>), Fault> {
    let monitor = Monitor::new(&team.halt);
    let initial_norm = Upper::power_of_two(solution.exponent) * solution.history[0].bounds.upper;
    let found: T = team.compute(|| {
        let paths = Paths::new(solution.problem(), place, &monitor)?;
        work(&paths, &Lag::new(&paths, initial_norm, &monitor)?, &monitor)
    })?;
    Ok((found, monitor.estimate()))
}

/// The lag of the adjoint that the value calls for, if it calls for one.
pub fn wanted_lag(
    team: &Team,
    solution: &Solution,
    quantity: &Quantity,
) -> Result<Option<f64>, Fault> {
    let value: Ball = solution.answer.value;
    match route(&solution.model, quantity) {
        Route::Integral => Ok(Some(0.0)),
        Route::Series(_) if !is_met(solution, value) => Ok(Some(0.0)),
        Route::Kernel(point) if !is_met(solution, value) => {
            let budget: Magnitude = solution.value_target(likely_size(value)) * LAG_SHARE.into();
            Ok(with_paths(team, solution, (point, quantity.time), |_, lag, _| {
                Ok(lag.longest(budget))
            })?
            .0)
        }
        _ => Ok(None),
    }
}

impl Pursuit {
    /// Sets the value of the solution's answer.
    pub(super) fn evaluate(
        &mut self,
        team: &Team,
        solution: &mut Solution,
        quantity: &Quantity,
    ) -> Result<(), Fault> {
        let (now, route) = (&*solution, route(&solution.model, quantity));
        let (lift, lift_estimate) = match self.lift.take() {
            Some(known) => known,
            None => {
                let monitor = Monitor::new(&team.halt);
                (team.compute(|| of_lift(&now.model, quantity, &monitor))?, monitor.estimate())
            }
        };
        let ([mut value, rest], mut estimate) = match route {
            Route::Series(ref series) if now.adjoint.is_none() => {
                let monitor = Monitor::new(&team.halt);
                let sum = |relative: f64| Ok(series.integral(relative, &monitor)? + lift);
                (
                    [team.compute(|| integrated(now, Ball::UNKNOWN, sum))?, 0.0.into()],
                    monitor.estimate(),
                )
            }
            Route::Integral | Route::Series(_) => ([Ball::UNKNOWN, 0.0.into()], None),
            Route::Direct => direct(team, now, quantity)?,
            Route::OnWall => ([lift, 0.0.into()], None),
            Route::Separated(point) | Route::Kernel(point) | Route::Rough(point) => {
                with_paths(team, now, (point, quantity.time), |paths, lag, monitor| {
                    let rough: Ball =
                        paths.rough_value().narrower(Ball::new(0.0, lag.height(quantity.time)))
                            + lift;
                    Ok(match route {
                        Route::Separated(_) => [
                            integrated(now, rough, |relative| {
                                Ok(paths.separated_value(relative, monitor)? + lift)
                            })?,
                            0.0.into(),
                        ],
                        _ if now.adjoint.is_none() => [rough, 0.0.into()],
                        _ => [rough, lag.rest(now.answer.lag)],
                    })
                })?
            }
        };
        if let Some(adjoint) = &now.adjoint {
            let share: f64 = now.adjoint_share(quantity, now.answer.lag);
            let mut paired = |fineness: f64| {
                let (integral, part) = self.paired(team, [now, adjoint], share, fineness)?;
                estimate = estimate.take().or(part).or(adjoint.proof().gap().map(str::to_owned));
                Ok(integral * unit(now, adjoint, quantity) + rest + lift)
            };
            value = match share > 0.0 {
                true => value.narrower(paired(now.bounds().upper * adjoint.bounds().upper)?),
                false => from_data(now, value, unit(now, adjoint, quantity).centre, paired)?,
            };
        }
        let answer = &mut solution.answer;
        (answer.value, answer.rest, answer.estimate) =
            (value, rest, estimate.or(lift_estimate.clone()));
        self.lift = Some((lift, lift_estimate));
        Ok(())
    }

    /// The pairing, with data whose errors are small against `product`.
    fn paired(
        &mut self,
        team: &Team,
        sides: [&Solution; 2],
        share: f64,
        product: f64,
    ) -> Result<(Ball, Option<String>), Fault> {
        let sizes: [f64; 2] = sides.map(|side| side.history[0].bounds.upper + side.bounds().upper);
        let end = |k: usize| {
            sizes[k].min(if share > 0.0 {
                size_at(team, &sides[k].field, [share, 1.0][k])
            } else {
                f64::MAX
            })
        };
        let ends: [f64; 2] = [end(0), end(1)];
        let mut both: Vec<Side> = Vec::new();
        for (k, (side, fine)) in sides.into_iter().zip(&mut self.fine).enumerate() {
            let allowed: f64 =
                if side.problem().has_couplings() { COUPLING_SHARE } else { DATA_SHARE };
            // Whole decades, so that the data serve several iterations.
            let decade: f64 = (allowed * product
                / if !side.problem().has_source() { ends[1 - k] } else { sizes[1 - k] })
            .log10()
            .floor();
            let accuracy: f64 =
                10f64.powi(if decade > -13.0 { decade.min(-2.0) as i32 } else { -13 });
            let known: Option<(f64, Data)> = fine.take().filter(|(asked, _)| *asked == accuracy);
            let (_, data) = fine.insert(match known {
                Some(known) => known,
                None => (accuracy, approximate_data(team, side, accuracy)?),
            });
            both.push(Side {
                model: &side.model,
                field: &side.field,
                bounds: side.bounds(),
                size: sizes[k],
                end_size: ends[k],
                data,
            });
        }
        let (own, adjoint) = both.split_at_mut(1);
        let integral: Ball = pair(team, &mut own[0], &adjoint[0], share)?;
        Ok((integral, both.iter().filter_map(|side| side.data.estimate(team.world)).min()))
    }
}

/// The integral of the solution itself, and the part of its bound that is an estimate.
fn direct(
    team: &Team,
    solution: &Solution,
    quantity: &Quantity,
) -> Result<([Ball; 2], Option<String>), Fault> {
    let texts: Vec<String> = quantity.weight_texts();
    let formula = if let Functional::Formula(own) = &quantity.functional {
        Some(own.source.text())
    } else {
        None
    };
    let (integrals, estimate) =
        solution.integrals_by(team, &[quantity.time], Weighting::of(&texts, formula))?;
    Ok(([Ball::new(integrals[0].value, integrals[0].error_bound), 0.0.into()], estimate))
}

/// Integrates more and more finely, until the tolerance is met or no digit is won.
fn integrated(
    solution: &Solution,
    rough: Ball,
    integrate: impl Fn(f64) -> Result<Ball, Fault>,
) -> Result<Ball, Fault> {
    let mut best: Ball = Ball::UNKNOWN;
    let (first, step) = if solution.problem().has_couplings() { EXPANSIONS } else { QUADRATURES };
    for relative in (0..).map(|k| first * step.powi(k)).take_while(|&own| own > 5e-14) {
        if is_met(solution, rough.narrower(best)) {
            break;
        }
        let found: Ball = match integrate(relative) {
            // A defect of the data is reported where they are approximated; this may be an overflow.
            Err(fault) if fault.is_bad_input() => break,
            found => found?,
        };
        let gains: bool = found.radius * step.recip().cbrt() < best.radius;
        best = best.narrower(found);
        if !gains {
            break;
        }
    }
    Ok(rough.narrower(best))
}

/// Pairs finer and finer data, until the tolerance is met or they miss what is asked of them.
fn from_data(
    solution: &Solution,
    mut best: Ball,
    unit: Magnitude,
    mut paired: impl FnMut(f64) -> Result<Ball, Fault>,
) -> Result<Ball, Fault> {
    let ratio = |size: Magnitude, to: Magnitude| (size / to).to_f64();
    let mut fineness: f64 = 0.1;
    while !is_met(solution, best) && fineness > 1e-15 {
        let found: Ball = paired(fineness)?;
        best = best.narrower(found);
        let reached: f64 = ratio(found.radius.magnitude(), unit);
        if reached > fineness {
            break;
        }
        fineness = reached
            * ratio(solution.value_target(likely_size(best)), found.radius.magnitude())
                .clamp(1e-3, 0.3);
    }
    Ok(best)
}
