//! What a date pays the paths of a lattice: its size on a box, its tail beyond, and its mean.

use super::grid::Gaussians;
use super::law::LatticeLaw;
use crate::data::Monitor;
use crate::formula::{Arithmetic, Binary, Form, GrowthBound, Program, Step};
use crate::interpolation::cells::Span;
use crate::linalg::norm;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Coupled, Defect, Term};
use crate::quantity::mean::block::coordinate::undefined;
use crate::quantity::mean::factors::link::Link;
use crate::quantity::mean::factors::mixture::Nodes;
use crate::quantity::mean::maximum::PatchGoal;
use crate::quantity::mean::quadrature::{Line, MARGIN, Measures, closed, exp_bound, range};
use crate::quantity::mean::terms::constant_factors;
use crate::quantity::mean::{maximum, sum};
use crate::spacetime::Fault;

/// The boxes that are tried, in quarters of a deviation.
const REACHES: std::ops::RangeInclusive<u32> = 8..=152;

/// A payoff, and a normal law that stays above the paths on its date.
#[derive(Clone, Copy)]
pub struct DatePayoff<'a> {
    pub terms: &'a [Term],
    pub modes: &'a [usize],
    pub centres: &'a [Interval],
    pub deviations: &'a [f64],
}

/// A payoff that counts as zero outside a box.
pub struct Boxed<'a> {
    payoff: DatePayoff<'a>,
    sides: Vec<Span>,
    /// At least its size inside, and its mean outside under the normal law.
    pub sup: Upper,
    pub tail: Upper,
}

/// A term's weight times its factors outside the lattice's dimensions, which are constant.
pub fn unwatched_weight(term: &Term, modes: &[usize]) -> Ball {
    constant_factors(term, modes) * term.weight
}

impl<'a> DatePayoff<'a> {
    /// The position of a dimension among the lattice's.
    fn coordinate(&self, mode: usize) -> usize {
        self.modes.partition_point(|&other| other < mode)
    }

    /// A term in some arithmetic, with a value for each coordinate.
    fn evaluate<V: Arithmetic>(&self, term: &Term, values: &[V]) -> V {
        let factor = |(&mode, &x): (&usize, &V)| term.factors[mode].program().evaluate(|_| x);
        let factors = self.modes.iter().zip(values).map(factor);
        let variable = |step: Step| match step {
            Step::Part(mode) => values[self.coordinate(mode)],
            _ => V::unknown(f64::INFINITY),
        };
        let coupling = term.coupled.iter().map(|it| it.part.whole.evaluate(variable));
        factors.chain(coupling).fold(V::constant(1.0), |all, it| all.binary(Binary::Multiply, it))
    }

    fn within(self, reach: f64) -> Result<Boxed<'a>, Fault> {
        let all = || self.centres.iter().zip(self.deviations);
        let near: Vec<Interval> =
            all().map(|(centre, it)| centre.widened(MARGIN * reach * it)).collect();
        let growth = |(&near, &deviation): (&Interval, &f64)| {
            GrowthBound::coordinate(Interval::ENTIRE, near, deviation)
        };
        let growths: Vec<GrowthBound> = near.iter().zip(self.deviations).map(growth).collect();
        let (mut sup, mut tail) = (Upper::ZERO, Upper::ZERO);
        for term in self.terms {
            let (growth, weight) =
                (self.evaluate(term, &growths), unwatched_weight(term, self.modes).most());
            if !growth.is_bounded() {
                let name = term.coupled.as_ref().map(|it| &it.source);
                let name =
                    name.or(term.factors.iter().find(|it| it.uses_x())).unwrap_or(&term.factors[0]);
                return Err(name.reject(Defect::GrowsTooFast).into());
            }
            sup += weight * exp_bound(growth.log_size()).min(self.evaluate(term, &near));
            tail += weight * exp_bound(growth.log_tail(reach, self.modes.len(), 1.0));
        }
        Ok(Boxed {
            payoff: self,
            sides: near.iter().map(|it| (it.low, it.high)).collect(),
            sup,
            tail,
        })
    }

    /// On about the smallest box whose tail meets a budget.
    pub fn boxed(self, budget: Upper) -> Result<Boxed<'a>, Fault> {
        let (mut low, mut high) = REACHES.into_inner();
        while low < high {
            let middle: u32 = low.midpoint(high);
            let is_met: bool = self.within(f64::from(middle) / 4.0)?.tail <= budget;
            (low, high) = if is_met { (low, middle) } else { (middle + 1, high) };
        }
        self.within(f64::from(low) / 4.0)
    }
}

/// A term with a function of a sum or a maximum, along the lattice's dimensions.
#[derive(Clone, Copy)]
pub struct CoupledTerm<'a> {
    term: &'a Term,
    coupled: &'a Coupled,
    modes: &'a [usize],
    pub outer: &'a Program,
    inner: &'a [Program],
    /// Stands for the inner term of a coordinate that it leaves out.
    absent: f64,
}

impl<'a> CoupledTerm<'a> {
    /// `None` for a product. A schedule has no other terms.
    pub fn new(term: &'a Term, modes: &'a [usize]) -> Option<Self> {
        let coupled: &Coupled = term.coupled.as_ref()?;
        let (outer, inner, absent) = match &coupled.part.form {
            Form::OfSum { outer, inner } => (outer, inner, 0.0),
            Form::OfMaximum { outer, inner } => (outer, inner, -1e300),
            _ => unreachable!("other couplings are refused"),
        };
        Some(CoupledTerm { term, coupled, modes, outer, inner, absent })
    }

    /// At least its size anywhere, without its weight.
    pub fn sup(self) -> Upper {
        let factor = |&mode: &usize| range(&self.term.factors[mode].program(), Interval::ENTIRE);
        self.modes.iter().map(factor).chain([self.coupled.range(|_| Interval::ENTIRE)]).product()
    }

    pub fn undefined(self) -> Fault {
        undefined(&self.coupled.source, None)
    }

    /// Its factor and inner term in one coordinate.
    pub fn line(self, coordinate: usize, gaussians: &Gaussians, span: Span) -> Result<Line, Fault> {
        let (mode, Coupled { part, source }) = (self.modes[coordinate], self.coupled);
        let absent = |_| Program::new(vec![Step::Constant(self.absent)]);
        let inner: Program =
            part.modes.binary_search(&mode).map_or_else(absent, |k| self.inner[k].clone());
        let factor = &self.term.factors[mode];
        (gaussians.line(factor.program(), Some(inner), span))
            .map_err(|it| undefined(if it.is_inner { source } else { factor }, Some(it.position)))
    }
}

/// The paths on the lattice before a date, and the densities that take them there.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub paths: &'a LatticeLaw<'a>,
    pub gaussians: &'a [Gaussians],
}

impl Arrival<'_> {
    /// Holds the sum over the lattice of a product, which has a factor at each point of each coordinate.
    fn sum(self, factors: &[Vec<Interval>]) -> Ball {
        let (mut middles, mut errors, mut size) = (Vec::new(), Vec::new(), Ball::ONE);
        for (factor, grid) in factors.iter().zip(&self.paths.grids) {
            let length: f64 = norm(factor.iter().map(|it| it.most())).max(f64::MIN_POSITIVE);
            if !length.is_finite() {
                return Ball::UNKNOWN;
            }
            let (middle, radii): (Vec<f64>, Vec<f64>) =
                factor.iter().map(|&it| (it / length.into()).ball()).unzip();
            errors.push(Upper::from(MARGIN * norm(radii.iter().copied())));
            middles.push(middle);
            size = size * length * grid.root;
        }
        let train = &self.paths.train;
        let error: Upper = Upper::compounded(errors.into_iter().chain([train.rounding().into()]));
        Ball::new(train.pair(&middles), error * train.norm() * 1.001) * size
    }

    /// Holds the total mass.
    pub fn mass(self) -> Ball {
        self.sum(&Vec::from_iter(
            self.gaussians.iter().map(|it| vec![Interval::ONE; it.centres.len()]),
        ))
    }
}

impl Boxed<'_> {
    /// Holds its mean over the arriving paths. Couplings aim at a `budget`.
    pub fn mean(&self, arrival: Arrival, budget: Upper, monitor: &Monitor) -> Result<Ball, Fault> {
        let DatePayoff { terms, modes, .. } = self.payoff;
        let count: usize = terms.iter().filter(|term| term.is_coupled()).count();
        let mean = |term: &Term| -> Result<Ball, Fault> {
            let weight: Ball = unwatched_weight(term, modes);
            let budget: Upper = budget.over((weight.most() * count as f64).magnitude());
            Ok(weight
                * match CoupledTerm::new(term, modes) {
                    Some(coupled) => self.coupled_mean(coupled, arrival, budget, monitor)?,
                    None => self.product_mean(term, arrival)?,
                })
        };
        terms.iter().map(mean).sum()
    }

    fn product_mean(&self, term: &Term, arrival: Arrival) -> Result<Ball, Fault> {
        let means = self.payoff.modes.iter().enumerate().map(|(i, &mode)| {
            let (factor, side) = (term.factors[mode].program(), self.sides[i]);
            let means =
                arrival.gaussians[i].means(&factor, side, range(&factor, closed(side)).most());
            means.map_err(|it| undefined(&term.factors[mode], Some(it.position)))
        });
        Ok(arrival.sum(&means.collect::<Result<Vec<_>, Fault>>()?))
    }

    /// The train is a chain of mixtures, with weights of either sign.
    fn coupled_mean(
        &self,
        coupled: CoupledTerm,
        Arrival { paths, gaussians }: Arrival,
        budget: Upper,
        monitor: &Monitor,
    ) -> Result<Ball, Fault> {
        let (term, all) = (coupled.term, || 0..gaussians.len());
        let lines = all().map(|i| coupled.line(i, &gaussians[i], self.sides[i]));
        let lines: Vec<Line> = lines.collect::<Result<_, Fault>>()?;
        let measures =
            all().zip(&lines).map(|(i, line)| gaussians[i].measures(line, self.sides[i]));
        let measures: Vec<Measures> = measures.collect();
        if measures.iter().any(|it| it.pieces.is_empty()) {
            return Ok(Ball::ZERO);
        }
        let links: Vec<Link> = paths
            .train
            .full_cores()
            .into_iter()
            .map(|it| Link::dense(it.matrices, it.bonds))
            .collect();
        let scale: Ball =
            paths.grids.iter().map(|grid| grid.root).product::<Ball>() * paths.train.scale;
        let sides: Vec<Interval> = self.sides.iter().map(|&side| closed(side)).collect();
        let sup = Upper::from(self.payoff.evaluate(term, &sides));
        let accuracy: f64 = (1e-3 * budget.over(sup.magnitude()).to_f64()).clamp(1e-18, 0.01);
        let (nodes, outers) =
            (Nodes { weights: &[Ball::ONE], links: &links }, std::slice::from_ref(coupled.outer));
        let budget: Upper = budget.over(scale.centre);
        let means = match coupled.coupled.part.form {
            Form::OfSum { .. } => sum::means(nodes, &measures, outers, budget, monitor),
            _ => maximum::means(nodes, &measures, outers, PatchGoal { budget, accuracy }, monitor),
        };
        let mean: Ball = means.map_err(|_| coupled.undefined())?[0] * scale;
        Ok(mean.widened(sup * paths.train.rounding() * paths.train.norm() * paths.mass_of_unit()))
    }
}
