//! A block's conditional means at the nodes of one patch.

use super::coordinate::{Coordinate, Join, undefined};
use super::{Block, CUT_SHARE, LatticePlan, MAX_REACH};
use crate::data::Monitor;
use crate::formula::{Arithmetic, Binary};
use crate::number::{Ball, Interval, Upper};
use crate::quantity::mean::factors::Factors;
use crate::quantity::mean::factors::lattice::Patch;
use crate::quantity::mean::factors::mixture::{Mixture, Nodes, floored};
use crate::quantity::mean::maximum::PatchGoal;
use crate::quantity::mean::quadrature::{
    MARGIN, Measures, NormalDensity, closed, enclosed, hull_of, range,
};
use crate::quantity::mean::{maximum, sum};
use crate::spacetime::Fault;

impl Block {
    /// Each coordinate's measures, given the factors at the nodes, within `reach` of their centres.
    fn measures(&self, factors: &Factors, patch: &Patch, reach: f64) -> Vec<Measures<'_>> {
        let mut normals = 0..;
        let all =
            self.coordinates.iter().map(|Coordinate { line, side, normal, spread, .. }| {
                let Some((normal, k)) = normal.and_then(|it| Some((it, normals.next()?))) else {
                    let centres: Vec<f64> = vec![0.0; patch.nodes.nrows()];
                    return Measures::new(line, None, centres, (side.low, side.high));
                };
                let (shifts, roundoffs) = patch.shifts(factors, k);
                let (deviation, spread) = (self.rest(factors, k), spread.as_ref());
                let centres: Vec<f64> =
                    shifts.iter().map(|shift| normal.centre + normal.deviation * shift).collect();
                let hull: Interval = hull_of(&centres);
                let size: f64 = normal.within(self.reach.max(MAX_REACH.min(reach))).most();
                let noise: f64 = roundoffs as f64 * f64::EPSILON * size.max(hull.most());
                let near: Interval =
                    (hull + normal.starts).widened(MARGIN * reach * deviation + noise);
                let density = NormalDensity { deviation, order: normal.order, noise, spread };
                Measures::new(line, Some(density), centres, (near.low, near.high))
            });
        all.collect()
    }

    /// The weighted sum of a patch's conditional means, with Hermite polynomials for derivatives.
    pub(super) fn on_patch(
        &self,
        plan: &LatticePlan,
        patch: &Patch,
        budget: Upper,
        monitor: &Monitor,
    ) -> Result<Vec<Ball>, Fault> {
        let weight = |node: ndarray::ArrayView1<f64>| plan.lattice.weight(&node.to_vec());
        let mut weights: Vec<Ball> = patch.nodes.rows().into_iter().map(weight).collect();
        let total: Upper = match patch.links[..] {
            [] => weights.iter().copied().sum(),
            _ => plan.lattice.total().into(),
        };
        let size: Upper = total * self.sup_norm;
        let all = |ball: Ball| Ok(vec![ball; self.outers.len().max(1)]);
        if size <= budget {
            return all(Ball::new(0.0, size));
        }
        let beyond = |reach: f64| {
            size * Upper::exp(-0.5 * reach * reach) * (reach + 2.0) * self.normals.len() as f64
        };
        let level: f64 =
            (beyond(0.0).over(budget.magnitude()) * (2.0 / CUT_SHARE)).magnitude().log10();
        let (reach, omitted) = match (2.0 * std::f64::consts::LN_10 * level).sqrt().max(3.0) {
            reach if size.is_finite() => (reach.min(MAX_REACH), beyond(reach.min(MAX_REACH))),
            _ => (f64::INFINITY, Upper::ZERO),
        };
        let (joined, apart): (Vec<Measures>, Vec<Measures>) =
            (self.measures(plan.factors, patch, reach))
                .into_iter()
                .partition(|measures| measures.line.inner.is_some());
        if joined.iter().chain(&apart).any(|measures| measures.pieces.is_empty()) {
            return all(Ball::new(0.0, omitted));
        }
        let accuracy: f64 = self.accuracy(total, [&joined, &apart], budget);
        let integrals = apart.iter().map(|measures| {
            let typical: f64 = measures.masses().into_iter().fold(f64::INFINITY, f64::min);
            measures.integrals(0.1 * accuracy * typical / self.coordinates.len() as f64)
        });
        // In a chain, all coordinates are joined or none is.
        if !patch.links.is_empty() && joined.is_empty() {
            let nodes = Nodes { weights: &weights, links: &patch.links };
            return all(along_chain(nodes, &Vec::from_iter(integrals)).widened(omitted));
        }
        for integrals in integrals {
            weights.iter_mut().zip(integrals).for_each(|(weight, it)| *weight = *weight * it);
        }
        let nodes = Nodes { weights: &weights, links: &patch.links };
        let means = match self.join {
            Join::None => Ok(vec![weights.iter().copied().sum()]),
            Join::Sum => sum::means(nodes, &joined, &self.outers, budget, monitor),
            Join::Maximum => {
                let goal = PatchGoal { budget, accuracy };
                maximum::means(nodes, &joined, &self.outers, goal, monitor)
            }
        };
        let means: Vec<Ball> = means.map_err(|_| undefined(&self.formula, None))?;
        Ok(means.into_iter().map(|mean| mean.widened(omitted)).collect())
    }

    /// The budget against about the largest that the patch's sum could be.
    fn accuracy(&self, weight: Upper, lines: [&[Measures]; 2], budget: Upper) -> f64 {
        let mass = |it: &Measures| it.masses().into_iter().fold(0.0, f64::max);
        let masses: Upper = lines.into_iter().flatten().map(mass).product();
        let join: Binary = self.join.operation();
        let inner = |it: &Measures| {
            it.line
                .inner_range(closed((it.pieces[0].span.0, it.pieces[it.pieces.len() - 1].span.1)))
        };
        let outer: Upper = match lines[0].iter().map(inner).reduce(|a, b| a.binary(join, b)) {
            Some(joined) => {
                self.outers.iter().map(|it| range(it, joined)).fold(Upper::ZERO, Upper::max)
            }
            None => Upper::ONE,
        };
        let size: Upper = weight * masses * outer;
        budget.over(size.magnitude()).to_f64().clamp(1e-18, 0.01)
    }
}

/// The sum over a chain's paths of the products of these integrals, one for each coordinate and centre.
fn along_chain(nodes: Nodes, integrals: &[Vec<Interval>]) -> Ball {
    let sizes = integrals.iter().map(|all| floored(all.iter().map(|it| it.most()).collect()));
    let sizes: Vec<Vec<f64>> = sizes.collect();
    let mixture = Mixture::new(nodes, &Vec::from_iter(sizes.iter().map(Vec::as_slice)));
    let (mut product, mut error) = (mixture.start(1.0), mixture.slack);
    for (k, (integrals, sizes)) in integrals.iter().zip(&sizes).enumerate() {
        let (values, errors): (Vec<f64>, Vec<f64>) =
            integrals.iter().zip(sizes).map(|(&it, &size)| (it / size.into()).ball()).unzip();
        product = mixture.times(k, &product, &values);
        error += mixture.bound_in(k, &errors);
    }
    mixture.restored(enclosed(product[0], MARGIN * error))
}
