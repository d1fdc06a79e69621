//! Guesses before a march: the box that cuts the infinite sides, and the size of the solution.
//! No bound depends on them.

use std::array::from_fn;

use super::array::{SPACE, TIME};
use super::equation::{Equation, Principle, Question, refusal};
use super::function::Function;
use super::mesh::{Block, Point, probes, volume, walls};
use super::operator::{Condition, Term, coefficient, orders};
use super::support::{FIRST_ERROR, Support};
use crate::number::Interval;
use crate::problem::{Coefficients, ProblemError, normal};
use crate::reduce::{first_box, initial_masses};

const PARTICLES: usize = 48;
const STEPS: usize = 64;
/// The farthest of that many particles strays about so many deviations.
const FARTHEST: f64 = 2.4;

/// No box is so many times wider than the distance of its points from the origin, or than one.
const FARTHEST_CUT: f64 = 1e30;

/// A box, and for each of its walls the distance to the paths without noise.
pub struct Extent {
    pub block: Block,
    pub clearances: Vec<[f64; 2]>,
    /// The sides of the least box that holds the points that are asked for.
    pub asked: Vec<[f64; 2]>,
}

/// The motion of the equation's paths.
struct Motion<'a> {
    equation: &'a Equation,
    /// With first derivatives, whose coefficients are minus the drift.
    pulls: Vec<Term>,
}

impl<'a> Motion<'a> {
    fn new(equation: &'a Equation) -> Motion<'a> {
        let pulls: Vec<Term> = match &equation.problem.coefficients {
            Coefficients::Varying(varying) if equation.principle == Principle::Mass => {
                let pull = |(axis, drift): (usize, &crate::problem::Coefficient)| {
                    let program =
                        (-crate::formula::Formula::from(drift.program(equation.dimension())))
                            .program();
                    Term {
                        orders: orders(&[axis]),
                        coefficient: Function::new(&program, equation.dimension()),
                    }
                };
                varying.drift.iter().enumerate().map(pull).collect()
            }
            _ => equation.operator.terms.clone(),
        };
        Motion { equation, pulls }
    }

    /// One step, with the noise scaled by Cholesky's factor. A stiff drift is damped by its own slope.
    fn step(&self, point: &Point, duration: f64, noise: [f64; SPACE]) -> Point {
        let (mut next, mut factor) = (*point, [[0.0; SPACE]; SPACE]);
        for i in 0..self.equation.dimension() {
            for j in 0..=i {
                let entry: f64 = -coefficient(&self.equation.operator.terms, &[i, j], point);
                let rest: f64 = if i == j { 2.0 * entry } else { entry }
                    - (0..j).map(|k| factor[i][k] * factor[j][k]).sum::<f64>();
                factor[i][j] = if i == j {
                    rest.max(0.0).sqrt()
                } else {
                    rest / factor[j][j].max(f64::MIN_POSITIVE)
                };
            }
            let pull: f64 = coefficient(&self.pulls, &[i], point);
            let mut ahead: Point = *point;
            ahead[i] -= pull * duration;
            let stiffness: f64 = ((pull - coefficient(&self.pulls, &[i], &ahead)) / pull).max(0.0);
            let shaken: f64 =
                (0..=i).map(|k| factor[i][k] * noise[k]).sum::<f64>() * duration.sqrt();
            let moved: f64 =
                -pull * duration / (1.0 + 0.5 * stiffness) + shaken / (1.0 + stiffness).sqrt();
            let ([low, high], moved) =
                (self.equation.domain[i], if moved.is_finite() { moved } else { 0.0 });
            next[i] = (point[i] + moved).clamp(low, high);
        }
        next
    }

    /// Widens `hull`, which is in the mesh's coordinates, to hold the paths from a point up to a time.
    fn follow(&self, start: &[f64], [from, to]: [f64; 2], deviations: f64, hull: &mut [[f64; 2]]) {
        let mut random = fastrand::Rng::with_seed(0);
        let offset = |time: f64, axis: usize| {
            self.equation.date_at(time).offset.get(axis).map_or(0.0, |it| it.low)
        };
        for _ in 0..if deviations > 0.0 { PARTICLES } else { 1 } {
            // Part of the noise keeps its direction, as it does on the paths that go farthest.
            let mut gaussian = || (0..12).map(|_| random.f64()).sum::<f64>() - 6.0;
            let lasting: [f64; SPACE] =
                from_fn(|axis| if axis < start.len() { gaussian() } else { 0.0 });
            let length: f64 = lasting.iter().map(|it| it * it).sum::<f64>().sqrt();
            for (steady, rough) in [(deviations, 0.0), (0.0, deviations / FARTHEST)] {
                let mut place: [f64; SPACE] =
                    from_fn(|axis| start.get(axis).map_or(0.0, |x| x + offset(from, axis)));
                for step in 0..STEPS {
                    let time: f64 = from + (to - from) * (step as f64 + 0.5) / STEPS as f64;
                    let point: Point =
                        from_fn(
                            |axis| {
                                if axis == TIME { time } else { place[axis] - offset(time, axis) }
                            },
                        );
                    let noise = lasting.map(|it| {
                        steady * it / (length * (STEPS as f64).sqrt()) + rough * gaussian()
                    });
                    let next: Point = self.step(&point, (to - from).abs() / STEPS as f64, noise);
                    place = from_fn(|axis| next[axis] + offset(time, axis));
                    hull.iter_mut()
                        .zip(place)
                        .for_each(|(side, x)| *side = [side[0].min(x), side[1].max(x)]);
                }
            }
        }
    }
}

/// Where paths set out, each with its times: the points that are asked for, the corners of an integral's support
/// for this `error`, and the points that a density starts from.
fn sources(equation: &Equation, error: f64) -> Vec<(Vec<f64>, [f64; 2])> {
    let dimension: usize = equation.dimension();
    let mut all: Vec<(Vec<f64>, [f64; 2])> = Vec::new();
    for (time, question) in &equation.questions {
        let offset: &[Interval] = &equation.date_at(*time).offset;
        let corners = |support: Support| {
            let corner = move |k: usize| {
                (0..dimension).map(move |it| support.block[it][k >> it & 1] - offset[it].low)
            };
            (0..1 << dimension).map(move |k| corner(k).collect())
        };
        let points: Vec<Vec<f64>> = match question {
            Question::Point(point) => vec![point.clone()],
            Question::Integral(weight) => {
                let support = equation.support(weight, *time, error);
                let support = support.or_else(|| equation.support(weight, *time, FIRST_ERROR));
                support.into_iter().flat_map(corners).collect()
            }
        };
        all.extend(points.into_iter().map(|point| (point, [*time, 0.0])));
    }
    let masses = equation.problem.point_masses.iter();
    all.extend(masses.map(|mass| (mass.point.clone(), [0.0, equation.final_time])));
    all
}

impl Extent {
    /// Paths leave it about as seldom as a normal variable exceeds so many `deviations`. A density
    /// with a first box of its own has that stretched by `widening`. The solution is to have this `error`.
    pub fn new(
        equation: &Equation,
        deviations: f64,
        widening: f64,
        error: f64,
    ) -> Result<Extent, ProblemError> {
        let (mut block, dimension) = (equation.block(), equation.dimension());
        let mut clearances: Vec<[f64; 2]> = vec![[0.0; 2]; dimension];
        let mut asked: Vec<[f64; 2]> = vec![[f64::MAX, f64::MIN]; dimension];
        if equation.problem.is_bounded() {
            return Ok(Extent { block, clearances, asked });
        }
        let mut outer: Vec<[f64; 2]> =
            equation.point_start.as_ref().map_or(asked.clone(), |it| it.reach.clone());
        let (motion, sources) = (Motion::new(equation), sources(equation, error));
        for (point, times) in &sources {
            let offset: &[Interval] = &equation.date_at(times[0]).offset;
            for ((side, x), shift) in asked.iter_mut().zip(point).zip(offset) {
                *side = [side[0].min(x + shift.low), side[1].max(x + shift.low)];
            }
        }
        let mut inner: Vec<[f64; 2]> = asked.clone();
        // Of many points, a few stand for all.
        for (point, times) in sources
            .iter()
            .step_by(sources.len().div_ceil(8).max(1))
            .chain(sources.get(1..).and_then(<[_]>::last))
        {
            motion.follow(point, *times, 0.0, &mut inner);
            motion.follow(point, *times, deviations, &mut outer);
        }
        if let (Coefficients::Varying(varying), []) = (&equation.problem.coefficients, &sources[..])
        {
            let sides: Vec<(f64, f64)> = first_box(&equation.problem, varying)?;
            inner = sides.iter().map(|(low, high)| [low.midpoint(*high); 2]).collect();
            outer = sides.iter().map(|&side| side.into()).collect();
        }
        for axis in 0..dimension {
            let reaches: [f64; 2] =
                [0, 1].map(|side| normal(side) * (outer[axis][side] - inner[axis][side]));
            let spread: f64 = reaches[0]
                .max(reaches[1])
                .max(1e-6 * inner[axis][1].abs())
                .max(0.3 * (inner[axis][1] - inner[axis][0]));
            for side in (0..2).filter(|&side| equation.domain[axis][side].is_infinite()) {
                clearances[axis][side] =
                    widening * if spread > 0.0 { reaches[side].max(0.2 * spread) } else { 1.0 };
                block[axis][side] = inner[axis][side] + normal(side) * clearances[axis][side];
            }
        }
        let is_within = |axis: usize| {
            let scale: f64 = sources.iter().map(|source| source.0[axis].abs()).fold(1.0, f64::max);
            clearances[axis].iter().all(|&it| it <= FARTHEST_CUT * scale)
        };
        match (0..dimension).all(is_within) {
            true => Ok(Extent { block, clearances, asked }),
            false => Err(refusal(
                &equation.problem,
                "domain",
                "the paths run off too far to be held in a box; give it finite ends",
            )),
        }
    }
}

/// About the size of the solution where it is asked for, from its data.
pub fn likely_size(equation: &Equation) -> Result<f64, ProblemError> {
    let (block, dimension) =
        (Extent::new(equation, 1.5, 1.0, FIRST_ERROR)?.block, equation.dimension());
    let mean = |function: &Function| {
        let sizes: Vec<f64> =
            probes(&block, dimension).map(|point| function.at(&point).abs()).collect();
        match sizes.iter().filter(|size| size.is_finite()).sum::<f64>() / sizes.len() as f64 {
            0.0 => Some(0.1 * function.range(&block).most())
                .filter(|size| size.is_finite())
                .unwrap_or(0.0),
            mean => mean,
        }
    };
    let (operator, middle) = (&equation.operator, block.map(|[low, high]| low.midpoint(high)));
    let mut time: f64 = equation.final_time;
    let mut size: f64 =
        equation.dates.iter().flat_map(|date| &date.actions).take(8).map(|it| mean(&it.add)).sum();
    for (axis, side) in walls(dimension) {
        let (length, diffusion) =
            (block[axis][1] - block[axis][0], operator.diffusion(axis, &middle));
        match &operator.walls[axis][side] {
            Condition::Value(value) => {
                size += 0.3 * mean(value);
                time = time.min(0.2 * length * length / diffusion);
            }
            Condition::Flux { flux, terms } => {
                let depth: f64 = (diffusion * equation.final_time).sqrt().min(length);
                let gain: f64 = (equation.final_time / depth)
                    .min(coefficient(terms, &[], &middle).abs().recip());
                size += if gain.is_finite() { 0.5 * mean(flux) * gain } else { 0.0 };
            }
            Condition::Cut | Condition::Free => {}
        }
    }
    size += mean(&operator.source) * time;
    Ok(if size.is_normal() { size } else { 1.0 })
}

/// About the mass of a density.
pub fn likely_mass(equation: &Equation) -> Result<f64, ProblemError> {
    let block: Block = Extent::new(equation, 4.0, 1.0, FIRST_ERROR)?.block;
    let of_points: f64 = equation.problem.point_masses.iter().map(|mass| mass.weight.abs()).sum();
    let mass: f64 =
        of_points + initial_masses(&equation.problem, equation.sides(&block)).inside.to_f64();
    Ok(if mass.is_normal() { mass } else { likely_size(equation)? * volume(&block, None) })
}
