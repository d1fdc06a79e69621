//! The weights that are tried. No bound depends on these choices.

use super::Evolution;
use super::supersolution::{Supersolution, Weight};
use crate::formula::{Axis, Binary, Formula, Growth, Program, Region, Step, Unary};
use crate::number::Interval;
use crate::problem::{Wall, normal};

/// The constant summands of a weight's base. A larger one makes it flat over a wider middle.
const FLOORS: [f64; 5] = [1.0, 16.0, 256.0, 65536.0, 4294967296.0];
/// The power of a quadratic that makes a weight die away.
const DECAY: f64 = -4.0;
/// The logarithms of what an exponent that outweighs the coefficients gains over one length, in the end.
const TILTS: [f64; 6] = [1.0 / 64.0, 1.0 / 16.0, 0.25, 1.0, 4.0, 16.0];
/// Its share at the start.
const FIRST_TILT: f64 = 0.125;
/// The heights of the layers on Neumann walls, over one that hardly makes the weight grow in time.
const LAYERS: [f64; 5] = [1.0, 4.0, 16.0, 256.0, 4096.0];
/// Weights are compared at so many lengths from the centre.
const REACH: f64 = 8.0;
/// What a rate is raised by to outgrow a power beside it.
const SPARE_RATE: f64 = 1.125;

pub struct Candidates<'a> {
    equation: &'a Evolution,
    /// The time comes last. The length of an infinite side is about how far paths get.
    pub axes: Vec<Axis>,
    /// The dimensions with an infinite side.
    far: Vec<usize>,
}

/// Exact in all operations, so that terms cancel.
fn power_of_two(size: f64) -> f64 {
    if size.is_normal() { size.log2().round().exp2() } else { 1.0 }
}

impl Evolution {
    /// About the size of a coefficient at the centre.
    fn typical(&self, coefficient: &Program) -> f64 {
        let at =
            |share: f64| coefficient.at(&[&self.centre[..], &[share * self.final_time]].concat());
        [0.0, 0.5, 1.0]
            .map(at)
            .into_iter()
            .filter(|it| it.is_finite())
            .fold(0.0, |a, b| b.abs().max(a))
    }

    /// About how far diffusion and drift take a path from there.
    fn travels(&self, mode: usize) -> [f64; 2] {
        let diffusion: f64 = self.typical(&self.operator.diffusion[mode][mode]);
        let drift: f64 = self.typical(&self.operator.drift[mode]);
        [(2.0 * diffusion * self.final_time).sqrt(), drift * self.final_time]
    }
}

impl<'a> Candidates<'a> {
    pub fn new(equation: &'a Evolution) -> Self {
        let axis = |(mode, &(low, high)): (usize, &(f64, f64))| {
            let (axis, centre) = (Axis::new(Interval { low, high }), equation.centre[mode]);
            let travel: f64 = equation.travels(mode).iter().sum();
            let is_remote =
                low.is_infinite() && high.is_infinite() && centre.abs() > REACH * travel;
            let origin: Option<f64> = if is_remote { Some(centre) } else { axis.origin };
            let length: f64 = power_of_two(travel + origin.map_or(0.0, |it| (centre - it).abs()));
            Axis { origin, length, ..axis }
        };
        let time = Axis::new(Interval { low: 0.0, high: equation.final_time });
        let axes: Vec<Axis> = equation.domain.iter().enumerate().map(axis).chain([time]).collect();
        let far =
            (0..equation.domain.len()).filter(|&mode| !axes[mode].side.is_bounded()).collect();
        Candidates { equation, axes, far }
    }

    fn offset(&self, mode: usize) -> Formula {
        match self.axes[mode].origin {
            None | Some(0.0) => Step::Part(mode).into(),
            Some(origin) => Formula::from(Step::Part(mode)) - origin,
        }
    }

    /// A smooth function of at least one, which grows like a power of the distance in lengths.
    fn distance(&self, mode: usize, power: f64) -> Formula {
        let Axis { side, length, .. } = self.axes[mode];
        let (base, power): (Formula, f64) = match (side.low.is_finite(), side.high.is_finite()) {
            (true, _) => (self.offset(mode) / length, power),
            (_, true) => (self.offset(mode) / -length, power),
            _ => ((self.offset(mode) / length).apply(Unary::Square), 0.5 * power),
        };
        if power == 1.0 { base + 1.0 } else { (base + 1.0).with(Binary::Power, power) }
    }

    /// One weight for each floor.
    fn family(summands: &[Formula], power: f64, exponent: &Formula) -> Vec<Weight> {
        let weight = |&floor: &f64| {
            let base: Formula = summands.iter().cloned().fold(floor.into(), |a: Formula, b| a + b);
            Weight { base, power, exponent: exponent.clone() }
        };
        FLOORS[..if summands.is_empty() { 1 } else { FLOORS.len() }].iter().map(weight).collect()
    }

    pub fn decaying(&self) -> Vec<Weight> {
        let square =
            |&mode: &usize| (self.offset(mode) / self.axes[mode].length).apply(Unary::Square);
        Self::family(&Vec::from_iter(self.far.iter().map(square)), DECAY, &0.0.into())
    }

    /// The growing factors of all terms of the data.
    fn growth(&self) -> Vec<Vec<Growth>> {
        let (Evolution { initial, source, wall_data, events, .. }, region) =
            (self.equation, Region::new(&self.axes));
        let mut added: Vec<Program> = events.iter().map(|event| event.summand()).collect();
        added.dedup();
        let inside = [initial, source].into_iter().chain(&added).flat_map(|it| region.growth(it));
        let walls = self.equation.walls(Wall::Dirichlet).chain(self.equation.walls(Wall::Neumann));
        let on_wall = |(mode, side, position): (usize, usize, f64)| {
            wall_data[mode][side].iter().flat_map(move |it| region.face(mode, position).growth(it))
        };
        inside.chain(walls.flat_map(on_wall)).collect()
    }

    /// Summands in one coordinate each that outgrow the data: as few as will do, and then with a
    /// power in every coordinate, for a drift that couples them.
    fn bases(&self) -> Vec<Vec<Formula>> {
        let (mut rates, mut powers) =
            (vec![[0f64; 2]; self.axes.len()], vec![0f64; self.axes.len()]);
        for factors in self.growth() {
            // A product is at most the sum of its factors' powers, if their reciprocals add up to one.
            let count: f64 = factors.len().next_power_of_two() as f64;
            for &Growth { axis, end, power, rate } in &factors {
                let spare: f64 = if power > 0.0 { SPARE_RATE } else { 1.0 };
                rates[axis][end] = rates[axis][end].max(count * spare * rate);
                powers[axis] =
                    powers[axis].max(if rate > 0.0 { 0.0 } else { (count * power).ceil() });
            }
        }
        let exponential = |(mode, end): (usize, usize)| {
            let rate: f64 = normal(end) * rates[mode][end];
            (rate != 0.0).then(|| (self.offset(mode) * rate).apply(Unary::Exp))
        };
        let summands = |power: &dyn Fn(usize) -> f64| -> Vec<Formula> {
            let ends = self.far.iter().flat_map(|&mode| [(mode, 0), (mode, 1)]);
            let used = self.far.iter().filter(|&&mode| power(mode) > 0.0);
            ends.filter_map(exponential)
                .chain(used.map(|&it| self.distance(it, power(it))))
                .collect()
        };
        let mut all: Vec<Vec<Formula>> = vec![summands(&|mode| powers[mode])];
        let highest: f64 = powers.iter().copied().fold(0.0, f64::max);
        if highest > 0.0 {
            all.extend(
                [highest, highest.max(2.0).log2().ceil().exp2()].map(|it| summands(&|_| it)),
            );
        }
        // A power of one coordinate may also feed on a drift that is exponential in another.
        let region = Region::new(&self.axes);
        let drifts = self.equation.operator.drift.iter().flat_map(|it| region.growth(it)).flatten();
        let fed = drifts.filter(|it| it.rate > 0.0 && highest > 0.0).map(
            |Growth { axis, end, rate, .. }| {
                (self.offset(axis) * (normal(end) * highest * rate)).apply(Unary::Exp)
            },
        );
        let fed: Vec<Formula> = fed.collect();
        all.extend((!fed.is_empty()).then(|| [&all[0][..], &fed].concat()));
        all.dedup();
        all
    }

    /// Zero, and then ever steeper multiples of the distances in each set of dimensions. They rise with
    /// the time, which outweighs a reaction or a drift that is linear in those coordinates.
    fn exponents(&self) -> impl Iterator<Item = Formula> {
        let time = Formula::from(Step::Part(self.equation.domain.len())) / self.equation.final_time;
        let tilted = move |(tilt, set): (f64, usize)| {
            let chosen =
                self.far.iter().enumerate().filter(|(position, _)| set >> position & 1 == 1);
            let distances =
                chosen.map(|(_, &mode)| self.distance(mode, 1.0)).reduce(|a, b| a + b)?;
            Some((time.clone() + FIRST_TILT) * tilt * distances)
        };
        let sets =
            TILTS.into_iter().flat_map(|tilt| (1..1 << self.far.len()).map(move |it| (tilt, it)));
        std::iter::once(0.0.into()).chain(sets.filter_map(tilted))
    }

    /// Families of weights that lie above the data, the simplest first.
    pub fn growing(&self) -> impl Iterator<Item = Vec<Weight>> {
        let bases: Vec<Vec<Formula>> = self.bases();
        self.exponents().flat_map(move |exponent| {
            Vec::from_iter(bases.iter().map(|summands| Self::family(summands, 1.0, &exponent)))
        })
    }

    /// A weight, and then the same with ever higher layers that rise towards the Neumann walls.
    pub fn with_layers(&self, weight: &Weight) -> impl Iterator<Item = Weight> {
        let layer = move |height: f64, (mode, side, position): (usize, usize, f64)| {
            let ([spread, drift], (low, high)) =
                (self.equation.travels(mode), self.equation.domain[mode]);
            let width: f64 = power_of_two(self.axes[mode].length.min(0.25 * (high - low)));
            let cost: f64 = (spread / width).powi(2) + drift / width;
            let depth: Formula =
                (Formula::from(Step::Part(mode)) - position) / (normal(side) * width);
            depth.apply(Unary::Exp) * (height / cost.max(1.0))
        };
        let layered = move |height: f64| {
            let layers = self.equation.walls(Wall::Neumann).map(|wall| layer(height, wall));
            let exponent: Formula = layers.fold(weight.exponent.clone(), |a, b| a + b);
            Weight { exponent, ..weight.clone() }
        };
        std::iter::once(weight.clone()).chain(LAYERS.into_iter().map(layered))
    }

    /// About the logarithm of a bound where the walls of a box would be.
    pub fn log_size(&self, found: &Supersolution) -> f64 {
        let formula: Program = found.formula(self.equation.domain.len());
        let towards = |sign: f64| {
            let coordinate = |(centre, axis): (&f64, &Axis)| {
                (centre + sign * REACH * axis.length).clamp(axis.side.low, axis.side.high)
            };
            let point = self.equation.centre.iter().zip(&self.axes).map(coordinate);
            formula.at(&Vec::from_iter(point.chain([self.equation.final_time])))
        };
        match towards(-1.0) + towards(1.0) {
            size if size.is_nan() => f64::INFINITY,
            size => size.ln(),
        }
    }
}
