//! A density that starts from points: for a short time it is the Gaussian of the linearised drift.
//! `docs/proofs/maximum.md` has the proof of its distance from the true one.

use std::array::from_fn;

use super::array::{SPACE, TIME};
use super::equation::refusal;
use super::function::{Function, number};
use super::mesh::Block;
use crate::formula::{Formula, Program, Step, Unary};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficient, Coefficients, Problem, ProblemError, VaryingCoefficients};

/// The Gaussian serves at most this share of the time up to the first quantity or event.
const LONGEST: f64 = 0.25;
/// The shortest time that is tried is that times a half to this power.
const HALVINGS: i32 = 60;
/// The Gaussian's share of the tolerance.
const SHARE: f64 = 0.02;
/// The most that the time may be, times the sum of the drift's slopes.
const LONGEST_TURN: f64 = 2.0;
/// The noise keeps the paths in their box unless it exceeds so many of its deviations. The best is taken.
const DEVIATIONS: [f64; 5] = [4.0, 5.0, 6.0, 7.5, 9.0];
/// Terms of the exponential series.
const TERMS: usize = 24;

type Vector = [Interval; SPACE];
type Square = [Vector; SPACE];

#[derive(Clone)]
pub struct PointStart {
    pub time: f64,
    /// The sum of the Gaussians at that time.
    pub density: Program,
    /// At least its distance in L1 from the true density, and its mass outside `reach`.
    pub error: f64,
    /// The sides of a box that holds nearly all of it.
    pub reach: Vec<[f64; 2]>,
}

/// The paths from one point. Rows beyond the dimension are zero.
struct Paths<'a> {
    problem: &'a Problem,
    point: &'a [f64],
    diffusion: Square,
    /// At most the least eigenvalue of the correlations of the coordinates that have noise.
    definiteness: f64,
    drift: Vec<Program>,
    reaction: Function,
    /// The linear drift is `value + slopes (x - point)`.
    value: Vector,
    slopes: Square,
}

fn times(matrix: &Square, vector: &Vector) -> Vector {
    matrix.map(|row| row.iter().zip(vector).fold(Interval::ZERO, |sum, (&a, &b)| sum + a * b))
}

/// `Σ_k time^(k + first) / (k + first)! map^k(start)`, for a map whose norm times the time is at most
/// twice [`LONGEST_TURN`].
fn series<const N: usize>(
    start: [Interval; N],
    map: impl Fn(&[Interval; N]) -> [Interval; N],
    time: f64,
    first: usize,
) -> [Interval; N] {
    let scaled =
        |term: [Interval; N], order: usize| term.map(|it| it * time.into() / (order as f64).into());
    let mut term: [Interval; N] = if first == 0 { start } else { scaled(start, 1) };
    let mut sum: [Interval; N] = term;
    for order in first + 1..TERMS {
        term = scaled(map(&term), order);
        sum = from_fn(|k| sum[k] + term[k]);
    }
    // Each later term is at most half as large as the one before.
    let rest: f64 = term.iter().map(|entry| entry.most()).fold(0.0, f64::max);
    sum.map(|entry| entry.widened(rest))
}

impl<'a> Paths<'a> {
    fn new(
        problem: &'a Problem,
        varying: &VaryingCoefficients,
        point: &'a [f64],
    ) -> Result<Paths<'a>, &'static str> {
        let dimension: usize = problem.dimension;
        let mut diffusion: Square = [[Interval::ZERO; SPACE]; SPACE];
        for ([i, j], entry) in &varying.diffusion {
            let entry = Function::new(&entry.program(dimension), dimension);
            if !entry.axes.is_empty() {
                return Err("a point mass needs a constant diffusion");
            }
            diffusion[*i][*j] = entry.range(&[[0.0; 2]; TIME + 1]);
            diffusion[*j][*i] = diffusion[*i][*j];
        }
        let has_noise = |i: usize| diffusion[i][i].low > 0.0;
        let rest_of_row = |i: usize| {
            let others = (0..dimension).filter(|&j| j != i && diffusion[i][j] != Interval::ZERO);
            let correlation =
                |j: usize| diffusion[i][j].abs() / (diffusion[i][i] * diffusion[j][j]).sqrt();
            others.fold(Interval::ONE, |rest, j| rest - correlation(j)).low
        };
        let definiteness: f64 = (0..dimension).map(rest_of_row).fold(1.0, f64::min);
        let program = |entry: Option<&Coefficient>| {
            entry.map_or(Formula::from(0.0).program(), |it| it.program(dimension))
        };
        let drift: Vec<Program> = (0..dimension).map(|i| program(varying.drift.get(i))).collect();
        let at_start = |program: &Program| {
            program.evaluate(|step| match step {
                Step::Part(axis) => Interval::from(point.get(axis).copied().unwrap_or(0.0)),
                _ => Interval::ENTIRE,
            })
        };
        let (mut value, mut slopes) = ([Interval::ZERO; SPACE], [[Interval::ZERO; SPACE]; SPACE]);
        for (i, drift) in drift.iter().enumerate() {
            // With noise any linear drift will do. Without, it must be the true one.
            let chosen = |found: Interval| if has_noise(i) { found.ball().0.into() } else { found };
            value[i] = chosen(at_start(drift));
            for j in drift.parts() {
                let along: Program =
                    Formula::from(drift).replacing(Step::Part(j), &Step::X.into()).program();
                let slope = along
                    .slope()
                    .ok()
                    .flatten()
                    .map(|it| it.replacing(Step::X, &Step::Part(j).into()).program());
                if !has_noise(i)
                    && (j == dimension || slope.as_ref().is_none_or(|it| !it.parts().is_empty()))
                {
                    return Err(
                        "from a point mass, a coordinate without diffusion needs a linear drift",
                    );
                }
                if let Some(slope) = slope.filter(|_| j < dimension) {
                    slopes[i][j] = chosen(at_start(&slope));
                }
            }
        }
        if definiteness <= 0.0 {
            return Err("a point mass needs weaker correlations");
        }
        let reaction = Function::new(&program(varying.reaction.first()), dimension);
        Ok(Paths { problem, point, diffusion, definiteness, drift, reaction, value, slopes })
    }

    /// A block that the linear paths keep to, unless a noise exceeds so many of its deviations.
    fn block(&self, time: f64, deviations: f64) -> Block {
        let noise =
            |i: usize| (self.diffusion[i][i] * (2.0 * time).into()).sqrt() * deviations.into();
        let (pushes, sizes) = (
            from_fn(|i| noise(i) + self.value[i].abs() * time.into()),
            self.slopes.map(|row| row.map(Interval::abs)),
        );
        let radii: Vector = series(pushes, |it| times(&sizes, it), time, 0);
        from_fn(|axis| match self.point.get(axis) {
            Some(&x) => {
                let Interval { low, high } = Interval::from(x).widened(radii[axis].high);
                [low, high]
            }
            None => [0.0, time],
        })
    }

    /// At least the distance in L1, and the Gaussian's mass outside the block. Infinite if the block
    /// meets a wall, or the time is too long for the series.
    fn error(&self, time: f64, deviations: f64) -> Upper {
        let (block, dimension) = (self.block(time, deviations), self.point.len());
        let norm: f64 = self.slopes.as_flattened().iter().map(|slope| slope.most()).sum();
        let is_inside =
            |(side, &(low, high)): (&[f64; 2], &(f64, f64))| low < side[0] && side[1] < high;
        if !(norm * time <= LONGEST_TURN && block.iter().zip(&self.problem.domain).all(is_inside)) {
            return Upper::INFINITY;
        }
        let entropy = |i: usize| {
            let term =
                |j: usize| (Formula::from(Step::Part(j)) - self.point[j]) * self.slopes[i][j].low;
            let rest: Formula = (0..dimension)
                .map(term)
                .fold(Formula::from(&self.drift[i]) - self.value[i].low, |a, b| a - b);
            let size = Upper::from(
                Function::new(&rest.program(), dimension).fit(&block).polynomial.most(),
            );
            size.square().over((self.diffusion[i][i] * self.definiteness.into()).low)
        };
        let noisy = || (0..dimension).filter(|&i| self.diffusion[i][i].low > 0.0);
        let girsanov: Upper = (noisy().map(entropy).sum::<Upper>() * time * 0.5).sqrt();
        let exit: Upper = Upper::erfc(deviations * 0.707) * (2 * noisy().count()) as f64;
        girsanov + exit * 3.0 + (Upper::from(self.reaction.range(&block)) * time).exp_m1()
    }

    /// `None` if the noise does not spread to all coordinates.
    fn gaussian(&self, time: f64) -> Option<Formula> {
        let moved: Vector = series(self.value, |it| times(&self.slopes, it), time, 1);
        let lyapunov = |flat: &[Interval; SPACE * SPACE]| {
            let product: Square =
                from_fn(|j| times(&self.slopes, &from_fn(|k| flat[k * SPACE + j])));
            from_fn(|place| {
                product[place % SPACE][place / SPACE] + product[place / SPACE][place % SPACE]
            })
        };
        let noise = from_fn(|place| self.diffusion[place / SPACE][place % SPACE] * 2.0.into());
        let flat: [Interval; SPACE * SPACE] = series(noise, lyapunov, time, 1);
        let mut covariance: Square = from_fn(|i| from_fn(|j| flat[i * SPACE + j]));
        let centred = |(i, &x): (usize, &f64)| Formula::from(Step::Part(i)) - x - number(moved[i]);
        let mut rests: Vec<Formula> = self.point.iter().enumerate().map(centred).collect();
        let (mut power, mut height) = (Formula::from(0.0), Interval::ONE);
        // Each coordinate in turn, given those before it.
        for i in 0..rests.len() {
            let variance: Interval =
                Some(covariance[i][i]).filter(|variance| variance.low > 0.0)?;
            power = power
                - rests[i].clone().apply(Unary::Square) * number(Interval::from(0.5) / variance);
            height = height / (variance * Interval::around(std::f64::consts::TAU)).sqrt();
            for j in i + 1..rests.len() {
                let share: Interval = covariance[j][i] / variance;
                rests[j] = rests[j].clone() - rests[i].clone() * number(share);
                covariance[j] = from_fn(|k| covariance[j][k] - share * covariance[i][k]);
            }
        }
        Some(power.apply(Unary::Exp) * number(height))
    }
}

/// The paths from each point mass, with its weight.
fn all_paths(problem: &Problem) -> Result<Vec<(f64, Paths<'_>)>, &'static str> {
    let is_alone: bool = problem.initial.is_empty()
        && problem.source.is_empty()
        && problem.wall_fluxes.as_flattened().iter().all(Option::is_none);
    let (Coefficients::Varying(varying), true) = (&problem.coefficients, is_alone) else {
        return Err("point masses must be all of a density's data");
    };
    problem
        .point_masses
        .iter()
        .map(|mass| Ok((mass.weight, Paths::new(problem, varying, &mass.point)?)))
        .collect()
}

impl PointStart {
    /// The latest that meets its share of the tolerance. The mass grows at no more than this `rate`.
    pub fn new(problem: &Problem, rate: f64) -> Result<PointStart, ProblemError> {
        let refuse = |reason: &'static str| refusal(problem, "initial", reason);
        let all: Vec<(f64, Paths)> = all_paths(problem).map_err(refuse)?;
        let mass: f64 = all.iter().map(|(weight, _)| weight.abs()).sum();
        let allowed: f64 =
            SHARE * problem.settings.tolerances().on_value(mass.into()).to_f64().min(0.1 * mass);

        let times = problem
            .quantities
            .iter()
            .map(|it| it.time)
            .chain(problem.events.iter().map(|it| it.time));
        let longest: f64 = LONGEST * times.fold(problem.final_time, f64::min);
        let mut flaw: &str =
            "a point mass must be clear of the walls, and of any quantity or event at time 0";
        for time in (0..HALVINGS)
            .map(|halvings| longest * 0.5_f64.powi(halvings))
            .filter(|&time| time > 0.0)
        {
            match PointStart::best(&all, time, rate) {
                Some(start) if start.error <= allowed => return Ok(start),
                Some(_) => {}
                None => flaw = "from a point mass, the noise must spread to all coordinates",
            }
        }
        Err(refuse(flaw))
    }

    /// That of a given time, whatever the tolerance.
    pub fn at(problem: &Problem, time: f64, rate: f64) -> Option<PointStart> {
        PointStart::best(&all_paths(problem).ok()?, time, rate)
    }

    fn best(all: &[(f64, Paths)], time: f64, rate: f64) -> Option<PointStart> {
        let error = |deviations: f64| {
            let errors =
                all.iter().map(|(weight, paths)| paths.error(time, deviations) * weight.abs());
            let growth = Upper::exp((Upper::from(rate) * time).to_f64().min(1e4));
            ((errors.sum::<Upper>() * growth).to_f64(), deviations)
        };
        let (error, deviations) =
            DEVIATIONS.into_iter().map(error).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let gaussian = |(weight, paths): &(f64, Paths)| match error.is_finite() {
            true => Some(paths.gaussian(time)? * *weight),
            false => Some(0.0.into()),
        };
        let density: Formula = all.iter().map(gaussian).reduce(|a, b| Some(a? + b?))??;
        let blocks: Vec<Block> =
            all.iter().map(|(_, paths)| paths.block(time, deviations)).collect();
        let hull = |axis: usize| {
            blocks.iter().fold([f64::MAX, f64::MIN], |all, it| {
                [all[0].min(it[axis][0]), all[1].max(it[axis][1])]
            })
        };
        let reach: Vec<[f64; 2]> = (0..all[0].1.point.len()).map(hull).collect();
        Some(PointStart { time, density: density.program(), error, reach })
    }
}
