//! The mean over a *block*: coordinates that correlations or a coupling tie together.

mod basket;
mod comparison;
pub mod coordinate;
mod lognormal;
mod patch;
mod plan;
mod shape;

use super::factors::Factors;
use super::factors::lattice::{Patch, PatchExtent};
use super::motion::{Correlation, Law};
use super::quadrature::{MARGIN, exp_bound};
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::formula::{Arithmetic, Binary, Formula, GrowthBound, Program};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Defect, Expression};
use crate::spacetime::Fault;
use coordinate::{BlockSetting, Coordinate, Join, Member, Normal};
pub use plan::Effort;
use plan::LatticePlan;

/// Beyond so many deviations, a normal density underflows.
const MAX_REACH: f64 = 37.0;
/// Wider patches share more work, but need more frequencies or levels.
const SUM_EXTENT: PatchExtent = PatchExtent { each: 4.0, joint: 40.0 };
const EXTENT: PatchExtent = PatchExtent { each: 12.0, joint: 36.0 };
/// A skewed sum has a long tail, and so a long series. Within a patch, the inner terms' slopes
/// change by at most the exponential of this.
const PATCH_SKEW: f64 = 0.8;
/// For two or three coordinates, more factors bring the conditional skew down to these.
const SKEWS: [f64; 2] = [0.35, 0.55];
/// Its powers are at least the norms of the first and the second Hermite polynomial, 1 and `√2`.
const HERMITE_NORM: f64 = 1.2;
/// The shares of the budget for the lattice, the conditional means, and each of the two cuts.
const LATTICE_SHARE: f64 = 0.45;
const MEANS_SHARE: f64 = 0.45;
const CUT_SHARE: f64 = 0.03;

/// The product of the members' factors, times each of the outer functions of their joined inner terms.
#[derive(Clone)]
pub struct BlockRecipe {
    pub members: Vec<Member>,
    pub join: Join,
    /// Empty for a plain product.
    pub outers: Vec<Program>,
    /// What messages name for the coupling.
    pub formula: Expression,
    pub norm: DataNorm,
    /// The factors whose correlations are meant in place of the law's.
    pub stand_in: Option<Factors>,
}

/// How the data's norm is found, which the error of a factorisation multiplies.
#[derive(Clone)]
pub enum DataNorm {
    /// By Hölder's inequality, for any factorisation.
    Estimated,
    /// This block's mean is that of the data's square, under the law of one factorisation.
    Sought(Factors),
    Found(Factors, Upper),
}

pub struct Block {
    coordinates: Vec<Coordinate>,
    /// The laws of those with an infinite side, which the correlation is among.
    normals: Vec<Normal>,
    correlation: Correlation,
    /// At most its eigenvalues.
    least_correlation: f64,
    /// At least the norm of the derivative's weight under the law.
    derivative_norm: Upper,
    /// Of the law from that of each factorisation.
    distances: Vec<f64>,
    join: Join,
    outers: Vec<Program>,
    formula: Expression,
    norm: DataNorm,
    pub reach: f64,
    /// At least the data's norm under the law, and their size within the reach, for every outer function.
    l2_norm: Upper,
    sup_norm: Upper,
}

/// The factorisations for a sum. If it has two skewed terms, or three and no factor that might damp
/// their tails, more common factors make them less skewed.
fn narrowed(correlation: &Correlation, coordinates: &[Coordinate]) -> Result<Vec<Factors>, Fault> {
    let normals = || coordinates.iter().filter(|it| it.normal.is_some());
    let is_plain: bool = normals().count() == 2 || normals().all(|it| !it.line.factor.uses_x);
    let Some(&most) = SKEWS.get(normals().count().wrapping_sub(2)).filter(|_| is_plain) else {
        return Ok(correlation.factorisations.to_vec());
    };
    let mut all: Vec<Factors> = Vec::new();
    for factors in correlation.factorisations.iter() {
        let share = |(it, rest): (&Coordinate, &f64)| (most / (it.skew() * rest)).min(1.0);
        let shares: Vec<f64> = normals().zip(&factors.rests).map(share).collect();
        all.extend(match shares.iter().any(|&share| share < 0.8) {
            true => factors.narrowed(&correlation.matrix, &shares)?,
            false => Some(factors.clone()),
        });
    }
    Ok(all)
}

impl Block {
    pub fn new(law: &Law, recipe: &BlockRecipe, reach: f64) -> Result<Block, Fault> {
        let BlockRecipe { members, join, mut outers, formula, norm, stand_in } = recipe.clone();
        let is_squared: bool = matches!(norm, DataNorm::Sought(_));
        let setting = BlockSetting { join, formula: &formula, reach, is_squared };
        let coordinate = |member: &Member| Coordinate::new(law, member, &setting);
        let coordinates: Vec<Coordinate> =
            members.iter().map(coordinate).collect::<Result<_, _>>()?;
        let (modes, normals): (Vec<usize>, Vec<Normal>) =
            coordinates.iter().filter_map(|it| Some((it.mode, it.normal?))).unzip();
        let starts = members.iter().zip(&coordinates).filter(|(_, it)| it.normal.is_some());
        let starts: Vec<Interval> = starts.map(|(member, _)| member.start.variance).collect();
        let mut correlation: Correlation = match stand_in {
            Some(it) => Correlation {
                matrix: it.correlations().0,
                error: 0.0,
                factorisations: vec![it].into(),
            },
            None => law.correlation(&modes, &starts)?,
        };
        let least_correlation: f64 = law.motion.operator.least_correlation;
        let weight = |it: &Normal| {
            let least: f64 =
                it.deviation * (1.0 - it.deviation_error).max(0.0) * least_correlation.sqrt()
                    / MARGIN;
            Upper::from(HERMITE_NORM).over(least).powi(it.order)
        };
        let derivative_norm: Upper = normals.iter().map(weight).product();
        if let DataNorm::Sought(factors) | DataNorm::Found(factors, _) = &norm {
            correlation.factorisations = vec![factors.clone()].into();
        } else if join == Join::Sum {
            correlation.factorisations = narrowed(&correlation, &coordinates)?.into();
        }
        for outer in outers.iter_mut().filter(|_| is_squared) {
            *outer = Formula::from(&*outer).square().program();
        }
        let (l2_norm, sup_norm) =
            (Upper::ONE, coordinates.iter().map(Coordinate::sup_norm).product());
        let mut block = Block {
            coordinates,
            normals,
            correlation,
            least_correlation,
            derivative_norm,
            distances: Vec::new(),
            join,
            outers,
            formula,
            norm,
            reach,
            l2_norm,
            sup_norm,
        };
        block.distances =
            block.correlation.factorisations.iter().map(|it| block.distance(it)).collect();
        block.l2_norm = block.data_norm(&members)?;
        if join != Join::None {
            block.sup_norm *= block.coupling_size(reach);
        }
        Ok(block)
    }

    /// At least the data's norm under the law. Fails for data that have none.
    fn data_norm(&self, members: &[Member]) -> Result<Upper, Fault> {
        // Hölder's inequality splits the power between the factors and the coupling.
        let has_factors = |it: &Coordinate| it.normal.is_some() && it.line.factor.uses_x;
        let is_mixed: bool = self.join != Join::None && self.coordinates.iter().any(has_factors);
        let power: f64 = if is_mixed { 4.0 } else { 2.0 };
        let (mut rows, mut all) = (self.correlation.matrix.rows().into_iter(), Upper::ONE);
        for (coordinate, Member { factor, start, .. }) in self.coordinates.iter().zip(members) {
            if let Some(pole) = coordinate.line.pole() {
                let x: Option<f64> = Some(start.stated(pole));
                return Err(factor.reject(Defect::NotSquareIntegrable { x, t: None }).into());
            }
            // The inequality of Brascamp and Lieb raises the power of a correlated coordinate.
            let row = coordinate.normal.and_then(|_| rows.next());
            let row_sum: f64 = row.map_or(1.0, |row| row.iter().map(|entry| entry.abs()).sum());
            let power: f64 = power * if row_sum > 1.0 { row_sum + 1.0 } else { 1.0 };
            all *= coordinate
                .norm(power, self.reach)
                .ok_or_else(|| factor.reject(Defect::GrowsTooFast))?;
        }
        Ok(if self.join == Join::None { all } else { all * self.coupling_norm(power)? })
    }

    /// The outer functions of the joined inner terms, in some arithmetic.
    fn coupled<V: Arithmetic>(&self, coordinate: impl Fn(&Coordinate) -> V) -> Vec<V> {
        let join: Binary = self.join.operation();
        let term = |it: &Coordinate| {
            let value: V = coordinate(it);
            Some(it.line.inner.as_ref()?.evaluate(|_| value))
        };
        let joined = self.coordinates.iter().filter_map(term).reduce(|a, b| a.binary(join, b));
        self.outers.iter().filter_map(|outer| joined.map(|it| outer.evaluate(|_| it))).collect()
    }

    fn coupling_size(&self, reach: f64) -> Upper {
        let near =
            |it: &Coordinate| it.side.meet(it.normal.map_or(it.side, |law| law.within(reach)));
        self.coupled(near).into_iter().fold(Upper::ZERO, Upper::max)
    }

    /// The least of the bounds from its size on a box and its growth beyond, for a few boxes.
    fn coupling_norm(&self, power: f64) -> Result<Upper, Fault> {
        let (count, mut best) = (self.normals.len().max(1), Upper::INFINITY);
        for extra in [1.0, 2.0, 4.0, 8.0] {
            let reach: f64 = (2.0 * (count as f64).ln()).sqrt() + extra;
            let growths: Vec<GrowthBound> = self.coupled(|it| it.growth(reach));
            if !growths.iter().all(|growth| growth.is_bounded()) {
                let is_bounded: bool = self.coupling_size(reach).is_finite();
                let defect =
                    if is_bounded { Defect::GrowsTooFast } else { Defect::UnboundedCoupling };
                return Err(self.formula.reject(defect).into());
            }
            let tails = growths.iter().map(|it| exp_bound(it.log_tail(reach, count, power)));
            let both: [Upper; 2] = [self.coupling_size(reach), tails.fold(Upper::ZERO, Upper::max)];
            let norm: Upper = Upper::norm(both);
            if norm >= best {
                break;
            }
            best = norm;
        }
        Ok(best)
    }

    fn order(&self) -> usize {
        self.normals.iter().map(|normal| normal.order).sum()
    }

    fn unit(&self) -> Ball {
        self.coordinates.iter().map(|coordinate| coordinate.unit).product()
    }

    /// At least the data's norm under the law, if there are no walls.
    pub fn l2_norm(&self) -> Upper {
        self.l2_norm
    }

    /// At least the size of each mean.
    pub fn size(&self) -> Upper {
        let plan: Option<LatticePlan> = self.plan(Upper::INFINITY);
        plan.map_or(self.l2_norm * self.derivative_norm, |plan| plan.size) * self.unit()
    }

    /// Whether the joined coordinates are all there is: normal, and with constant factors.
    fn has_plain_law(&self) -> bool {
        let is_plain = |it: &Coordinate| {
            it.side == Interval::ENTIRE
                && it.spread.is_none()
                && !it.line.factor.uses_x
                && it.line.inner.is_some()
        };
        self.coordinates.iter().all(is_plain) && !matches!(self.norm, DataNorm::Sought(_))
    }

    fn constant_factors(&self) -> Ball {
        self.coordinates.iter().map(|it| it.line.factor.constant()).product()
    }

    /// The conditional deviation of a normal coordinate.
    fn rest(&self, factors: &Factors, k: usize) -> f64 {
        self.normals[k].deviation * factors.rests[k]
    }

    /// What turns the Hermite polynomials into derivatives.
    fn derivative_unit(&self, factors: &Factors) -> Ball {
        let ordered = self.normals.iter().enumerate().filter(|(_, normal)| normal.order > 0);
        ordered.map(|(k, normal)| (Ball::ONE / self.rest(factors, k)).powi(normal.order)).product()
    }

    /// At least the norm of the derivative's weight outside the reach, against its whole norm.
    fn outside_share(&self, reach: f64) -> Upper {
        let chance =
            Upper::erfc(reach / MARGIN / std::f64::consts::SQRT_2) * self.normals.len() as f64;
        if self.order() == 0 { chance.sqrt() } else { chance.sqrt().sqrt() * 3.0 }
    }

    /// The reach that a budget calls for.
    pub fn wanted_reach(&self, budget: Upper) -> f64 {
        let (size, mut reach) = (self.size(), self.reach);
        while reach < MAX_REACH && size * self.outside_share(reach) > budget * CUT_SHARE {
            reach += 1.0;
        }
        reach
    }

    /// At least the norm of the data in the units of another block, given the mean of their square.
    pub fn root(&self, mean: Ball, other: &Block) -> Upper {
        let walled = self.coordinates.iter().filter(|it| it.normal.is_none());
        let masses: Ball =
            other.coordinates.iter().flat_map(|it| &it.spread).map(|it| it.mass).product();
        ((mean / masses).most() * walled.map(Coordinate::sup_norm).product::<Upper>()).sqrt()
    }

    /// Collective: the mean for each outer function, within about a `budget`. `None` if that is
    /// out of reach, and the radius would not even fall well below the `known` one.
    pub fn means(
        &self,
        budget: Upper,
        known: Upper,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Ball>>, Fault> {
        let unit: Ball = self.unit();
        let [budget, known] = [budget, known].map(|size| size.over(unit.centre));
        let is_useful = |plan: &LatticePlan| plan.error <= budget || plan.error < known * 0.5;
        let Some(plan) = self.plan(budget).filter(is_useful) else { return Ok(None) };
        let normals = self.coordinates.iter().filter(|it| it.normal.is_some());
        let skew: f64 =
            normals.zip(&plan.factors.rests).map(|(it, rest)| it.skew() * rest).fold(0.0, f64::max);
        let extent: PatchExtent = match self.join {
            Join::Sum => PatchExtent { each: SUM_EXTENT.each.min(PATCH_SKEW / skew), ..SUM_EXTENT },
            Join::None | Join::Maximum => EXTENT,
        };
        let patches: Vec<Patch> = plan.lattice.patches(plan.factors, extent, monitor)?;
        let hermite: Ball = self.derivative_unit(plan.factors);
        let budget: Upper = (budget.max(plan.error) * MEANS_SHARE).over(hermite.centre);
        let budget: Upper = budget.over(patches.len() as f64);
        let parts: Vec<Vec<Ball>> = crew.map(&patches, |patch| {
            monitor.proceed()?;
            let part: Vec<Ball> = self.on_patch(&plan, patch, budget, monitor)?;
            // A stop cuts a patch's work short.
            monitor.proceed().map(|()| part)
        })?;
        let mean = |k: usize| {
            let sum: Ball = parts.iter().map(|part| part[k]).sum();
            (sum * hermite).widened(plan.error) * unit
        };
        Ok(Some((0..self.outers.len().max(1)).map(mean).collect()))
    }
}
