//! Chooses a density's envelope and box from a coarse solve by particles. No bound depends on either.

use std::rc::Rc;

use fastrand::Rng;

use super::Bell;
use crate::equation::{Equation, Pde};
use crate::formula::{Formula, Program, Step};
use crate::linalg::poll_interrupt;
use crate::number::Interval;
use crate::problem::{Expression, Term, VaryingCoefficients};

const PARTICLES: usize = 512;
/// The particles that move together.
const BATCH: usize = 32;
/// The times at which moments are taken, after the start.
const CHECKPOINTS: usize = 16;
/// The most steps between two of them, and the most steps of formulas that those may take together.
const MOST_STEPS: usize = 16;
const MOST_WORK: usize = 20_000;
/// The cells on which a factor of the data is tabulated, and the most terms that are.
const TABLE: usize = 1024;
const MAX_TERMS: usize = 32;
/// The passes of Metropolis's method that make particles follow a coupling.
const PASSES: usize = 40;
/// The residual is about this much wider than the solution, in variance.
const WIDER: f64 = 1.2;
/// A wider envelope is safer, and is taken as long as it adds this much to the bound's logarithm.
const CAUTION: f64 = 0.1;
/// The tails are continued from these shares of the particles, each with its normal quantile.
const QUANTILES: [(f64, f64); 2] = [(0.69, 0.5), (0.977, 2.0)];

/// The means and variances of one coordinate at the checkpoints.
type Moments = Vec<(f64, f64)>;

/// An interrupt ends it.
pub fn choose_envelope(pde: &Pde, equation: &Equation) -> Vec<Bell> {
    let mut moments: Vec<Moments> = vec![Vec::new(); pde.dimension];
    let motion = |mode: usize| {
        let diffusion = equation.diffusion.get(&[mode; 2]).cloned().unwrap_or_default();
        [&equation.drift[mode], &diffusion].map(|sum| sum.formula().program())
    };
    follow(pde, motion, &pde.domain, |coordinates, is_checkpoint| {
        for (series, positions) in moments.iter_mut().zip(coordinates).filter(|_| is_checkpoint) {
            series.push(moments_of(positions));
        }
    });
    let bell = |(moments, &side): (&Moments, &Interval)| fitted(moments, side, pde.dimension);
    moments.iter().zip(&equation.axes).map(bell).collect()
}

/// About the lowest and the highest place in each dimension that the density gets to, but for as
/// small a share as a normal one has beyond so many `deviations`. It starts in the box of `start`,
/// and moves in all of the `domain`.
pub fn extents(
    start: &Pde,
    given: &VaryingCoefficients,
    domain: &[(f64, f64)],
    deviations: f64,
) -> Vec<[f64; 2]> {
    let motion = |mode: usize| {
        let diagonal = given.diffusion.iter().find(|(place, _)| *place == [mode; 2]);
        [given.drift.get(mode), diagonal.map(|(_, entry)| entry)].map(|coefficient| {
            coefficient.map_or(Formula::from(0.0).program(), |found| found.program(start.dimension))
        })
    };
    // How far each particle has been down and up.
    let mut records: Vec<[Vec<f64>; 2]> =
        vec![[0, 1].map(|_| vec![f64::MIN; PARTICLES]); start.dimension];
    follow(start, motion, domain, |coordinates, _| {
        for ([down, up], positions) in records.iter_mut().zip(coordinates) {
            for ((down, up), &x) in down.iter_mut().zip(up).zip(positions) {
                (*down, *up) = (down.max(-x), up.max(x));
            }
        }
    });
    let extrapolated = |mut record: Vec<f64>| {
        record.sort_by(f64::total_cmp);
        let [near, far] = QUANTILES.map(|(share, _)| record[(share * PARTICLES as f64) as usize]);
        far + (far - near) * (deviations - QUANTILES[1].1) / (QUANTILES[1].1 - QUANTILES[0].1)
    };
    records.into_iter().map(|[down, up]| [-extrapolated(down), extrapolated(up)]).collect()
}

/// Moves particles from the data until the final time, between `walls` that may be infinitely far.
/// `motion` gives a dimension's drift and diffusion. Before each step `observe` sees the
/// coordinates, and whether that is a checkpoint.
fn follow(
    pde: &Pde,
    motion: impl Fn(usize) -> [Program; 2],
    walls: &[(f64, f64)],
    mut observe: impl FnMut(&[Vec<f64>], bool),
) {
    let mut cloud: Cloud = Cloud::sampled(pde);
    let motions: Vec<[Program; 2]> = (0..pde.dimension).map(motion).collect();
    let size: usize = motions.iter().flatten().map(|program| program.steps().len() + 8).sum();
    let steps: usize = (MOST_WORK / size).clamp(1, MOST_STEPS);
    let length: f64 = pde.final_time / (CHECKPOINTS * steps) as f64;
    for step in 0..=CHECKPOINTS * steps {
        observe(&cloud.coordinates, step % steps == 0);
        for (mode, motion) in motions.iter().enumerate() {
            let nudge: f64 = 1e-6 * (pde.domain[mode].1 - pde.domain[mode].0);
            let axis = Track { mode, walls: walls[mode], nudge };
            cloud.advance(axis, motion, step as f64 * length, length);
        }
    }
}

/// A dimension that particles move along.
#[derive(Clone, Copy)]
struct Track {
    mode: usize,
    walls: (f64, f64),
    /// The step of a difference quotient.
    nudge: f64,
}

impl Track {
    fn reflected(self, x: f64) -> f64 {
        let (low, high) = self.walls;
        if (high - low).is_infinite() {
            return if x < low { 2.0 * low - x } else { x.min(2.0 * high - x) };
        }
        high - ((x - low).rem_euclid(2.0 * (high - low)) - (high - low)).abs()
    }
}

fn moments_of(values: &[f64]) -> (f64, f64) {
    let mean: f64 = values.iter().sum::<f64>() / values.len() as f64;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64)
}

/// The bell under which the worst of these normal densities `p` has about the least `∫ p² / ρ`.
fn fitted(moments: &Moments, side: Interval, dimension: usize) -> Bell {
    poll_interrupt();
    let (middle, radius) = side.ball();
    let floor: f64 = (radius / TABLE as f64).powi(2);
    let spread = |&(_, variance): &(f64, f64)| WIDER * variance.max(floor);
    let cost = |centre: f64, variance: f64| {
        let at = |moment @ (mean, _): &(f64, f64)| {
            let excess: f64 = 2.0 * variance - spread(moment);
            libm::log(variance / (excess * spread(moment)).sqrt())
                + (mean - centre).powi(2) / excess
        };
        moments.iter().map(at).fold(0.0, f64::max)
    };
    let widest: f64 = moments.iter().map(spread).fold(0.0, f64::max);
    let variances =
        || std::iter::successors(Some(0.6 * widest), |last| Some(1.05 * last)).take(320);
    let means = moments.iter().map(|&(mean, _)| mean);
    let (low, high) = (means.clone().fold(side.high, f64::min), means.fold(side.low, f64::max));
    let centres = (0..=8).map(|k| low + (high - low) * f64::from(k) / 8.0);
    let choices = centres
        .flat_map(|centre| variances().map(move |variance| (cost(centre, variance), centre)));
    let (least, centre) = choices.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, middle));
    let allowed: f64 = least + 2.0 * CAUTION / dimension as f64;
    let variance: f64 =
        variances().filter(|&variance| cost(centre, variance) <= allowed).last().unwrap_or(widest);
    // Tails that are heavier than they need be cost a little in each dimension.
    let power: u32 = 2 * (1.0 + 0.5 * (dimension as f64).sqrt()).ceil() as u32;
    let width: f64 = (variance * f64::from(2 * power - 2)).sqrt();
    let width: f64 = if width.is_normal() { width } else { radius };
    Bell { centre: centre.clamp(side.low, side.high), width, power }
}

struct Cloud {
    coordinates: Vec<Vec<f64>>,
    /// A source's particles rest until these times.
    births: Vec<f64>,
    random: Rng,
}

/// The running sums of each factor's size over its cells.
struct Tables(Vec<Rc<[f64]>>);

impl Tables {
    fn of(term: &Term, pde: &Pde) -> Self {
        let table = |(factor, &(start, end)): (&Expression, &(f64, f64))| -> Rc<[f64]> {
            poll_interrupt();
            let times: &[f64] = if factor.uses_t() { &[0.1, 0.3, 0.5, 0.7, 0.9] } else { &[0.0] };
            let size = |cell: usize| {
                let x: f64 = start + (end - start) * (cell as f64 + 0.5) / TABLE as f64;
                let sizes = times.iter().map(|share| factor.value(x, share * pde.final_time).abs());
                sizes.filter(|size| size.is_finite()).sum::<f64>() / (TABLE * times.len()) as f64
            };
            let running = (0..TABLE).scan(0.0, |sum, cell| {
                *sum += size(cell) + f64::MIN_POSITIVE;
                Some(*sum)
            });
            running.collect()
        };
        let lines = Vec::from_iter(term.factors.iter().zip(&pde.domain));
        Self(lines.chunk_by(|a, b| a == b).flat_map(|run| vec![table(run[0]); run.len()]).collect())
    }

    fn draw(&self, mode: usize, (start, end): (f64, f64), random: &mut Rng) -> f64 {
        let cell: usize = pick(&self.0[mode], random);
        start + (end - start) * (cell as f64 + random.f64()) / TABLE as f64
    }
}

/// A place in a list, with chances that these are the running sums of.
fn pick(sums: &[f64], random: &mut Rng) -> usize {
    let level: f64 = random.f64() * sums[sums.len() - 1];
    sums.partition_point(|&sum| sum < level).min(sums.len() - 1)
}

impl Cloud {
    /// Distributed about as the data's absolute values are.
    fn sampled(pde: &Pde) -> Self {
        let mut random = Rng::with_seed(1);
        let initial = pde.inputs.initial_terms().iter().take(MAX_TERMS).map(|term| (term, 0.0));
        let sources = pde.inputs.source.iter().take(MAX_TERMS).map(|term| (term, pde.final_time));
        let terms: Vec<(&Term, f64, Tables)> = initial
            .chain(sources)
            .map(|(term, span)| (term, span, Tables::of(term, pde)))
            .collect();
        let log_mass = |(term, span, tables): &(&Term, f64, Tables)| {
            let factors = tables.0.iter().map(|sums| sums[TABLE - 1]);
            let weight: f64 = term.weight.most().magnitude().log10() * std::f64::consts::LN_10;
            factors.chain((*span > 0.0).then_some(*span)).map(libm::log).sum::<f64>() + weight
        };
        let most: f64 = terms.iter().map(log_mass).fold(f64::MIN, f64::max);
        let chances = terms.iter().scan(0.0, |sum, term| {
            *sum += libm::exp(log_mass(term) - most);
            Some(*sum)
        });
        let chances: Vec<f64> = chances.collect();
        let (mut coordinates, mut births) = (vec![Vec::new(); pde.dimension], Vec::new());
        for _ in 0..PARTICLES {
            poll_interrupt();
            let (point, span): (Vec<f64>, f64) = match terms.len() {
                0 => (pde.domain.iter().map(|(a, b)| a + (b - a) * random.f64()).collect(), 0.0),
                _ => {
                    let (term, span, tables) = &terms[pick(&chances, &mut random)];
                    (drawn(term, tables, &pde.domain, &mut random), *span)
                }
            };
            coordinates.iter_mut().zip(point).for_each(|(positions, x)| positions.push(x));
            births.push(span * random.f64());
        }
        Self { coordinates, births, random }
    }

    /// One step along an axis, which is exact for a drift that is linear there. Walls reflect.
    fn advance(
        &mut self,
        along @ Track { mode, nudge, .. }: Track,
        motion: &[Program; 2],
        time: f64,
        length: f64,
    ) {
        poll_interrupt();
        for first in (0..PARTICLES).step_by(BATCH) {
            let [drift, beside, diffusion] =
                [(0, 0.0), (0, nudge), (1, 0.0)].map(|(part, shift)| {
                    motion[part].evaluate(|step| -> [f64; BATCH] {
                        let axis: usize =
                            if let Step::Part(axis) = step { axis } else { usize::MAX };
                        let shift: f64 = if axis == mode { shift } else { 0.0 };
                        let values = self.coordinates.get(axis);
                        std::array::from_fn(|k| {
                            values.map_or(time, |positions| positions[first + k] + shift)
                        })
                    })
                });
            for k in (0..BATCH).filter(|k| self.births[first + k] <= time) {
                let pull: f64 = (length * (drift[k] - beside[k]) / nudge).max(0.0);
                // About (1 - exp(-z)) / z, for the pull and twice that.
                let damped = |z: f64| (1.0 + z / 3.0) / (1.0 + z * (5.0 / 6.0 + z / 3.0));
                let noise: f64 = (self.random.f64() + self.random.f64() - 1.0) * 6f64.sqrt();
                let deviation: f64 =
                    (2.0 * diffusion[k].max(0.0) * length * damped(2.0 * pull)).sqrt();
                let position: &mut f64 = &mut self.coordinates[mode][first + k];
                let moved: f64 = *position + length * damped(pull) * drift[k] + deviation * noise;
                let inside: f64 = along.reflected(moved);
                *position = if inside.is_finite() { inside } else { *position };
            }
        }
    }
}

fn drawn(term: &Term, tables: &Tables, domain: &[(f64, f64)], random: &mut Rng) -> Vec<f64> {
    let mut point: Vec<f64> =
        (0..domain.len()).map(|mode| tables.draw(mode, domain[mode], random)).collect();
    let Some(coupled) = &term.coupled else { return point };
    let (modes, mut size) = (&coupled.part.modes, coupled.part.whole.at(&point).abs());
    for &mode in modes.iter().cycle().take(PASSES * modes.len().min(10)) {
        let before: f64 =
            std::mem::replace(&mut point[mode], tables.draw(mode, domain[mode], random));
        match coupled.part.whole.at(&point).abs() {
            proposed if proposed < size * random.f64() => point[mode] = before,
            proposed => size = proposed,
        }
    }
    point
}
