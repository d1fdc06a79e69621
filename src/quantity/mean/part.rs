//! A block, and what the passes over it have found.

use std::sync::Arc;

use super::block::{Block, BlockRecipe, DataNorm, Effort};
use super::factors::Factors;
use super::motion::Law;
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::number::{Ball, Upper};
use crate::spacetime::Fault;

/// The deviations that a block covers at first. A derivative takes half as many again.
const FIRST_REACH: f64 = 11.0;
/// A single coordinate is so cheap that it is always taken to this share of its size.
const FULL_ACCURACY: f64 = 1e-14;
/// A first pass that would have so many nodes asks only for this share of the size.
const MANY_NODES: f64 = 2e3;
const COARSE: f64 = 1e-3;
/// The first pass for a norm asks for this share of the last radius, and the later ones for this.
const FIRST_NORM_GAIN: f64 = 1e-2;
const NORM_GAIN: f64 = 1e-4;
/// From these efforts of a lattice on, a basket's moments are tried first, and then comparisons.
const SLOW: Effort = Effort(2e4);
const VERY_SLOW: Effort = Effort(5e5);
/// Comparisons have more and more columns, up to these, while their lattices are not very slow.
const MAX_COLUMNS: usize = 5;
/// A comparison's means are taken to this share of their size, or to this share of the radius so far.
const COMPARED_TO_SIZE: f64 = 3e-3;
const COMPARED_TO_RADIUS: f64 = 0.03;

#[derive(Clone)]
pub struct Part {
    recipe: Arc<BlockRecipe>,
    pub block: Arc<Block>,
    /// One for each outer function.
    pub means: Vec<Ball>,
    /// The last budget that was tried.
    tried: Upper,
    /// Whether a basket's moments have given all that they can.
    is_expanded: bool,
    /// Those of the next comparison.
    columns: usize,
}

impl Part {
    /// At first, each mean is known only by its size.
    pub fn new(law: &Law, recipe: BlockRecipe) -> Result<Part, Fault> {
        let has_derivative: bool = recipe.members.iter().any(|member| member.order > 0);
        let block = Block::new(law, &recipe, FIRST_REACH * if has_derivative { 1.5 } else { 1.0 })?;
        let means: Vec<Ball> = vec![Ball::new(0.0, block.size()); recipe.outers.len().max(1)];
        let (recipe, block) = (recipe.into(), block.into());
        Ok(Part { recipe, block, means, tried: Upper::INFINITY, is_expanded: false, columns: 1 })
    }

    pub fn is_single(&self) -> bool {
        self.recipe.members.len() == 1
    }

    pub fn radius(&self) -> Upper {
        self.means.iter().map(|mean| mean.radius).fold(Upper::ZERO, Upper::max)
    }

    /// Collective: the part after a pass towards a radius, unless there is nothing new to try.
    pub fn refined(
        &self,
        law: &Law,
        budget: Upper,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Option<Part>, Fault> {
        monitor.proceed()?;
        let budget: Upper = match self.radius() {
            _ if self.is_single() => budget.min(self.means[0].most() * FULL_ACCURACY),
            radius if radius <= budget => return Ok(None),
            // A coarse pass soon gives a first value, and tells how many digits are needed.
            radius if !self.tried.is_finite() && self.block.nodes(budget) > MANY_NODES => {
                budget.max(radius * COARSE)
            }
            // The last pass has overshot its budget.
            radius if radius > self.tried => budget.min(self.tried) * 0.5,
            _ => budget,
        };
        if budget >= self.tried * 0.8 || self.radius() == Upper::ZERO {
            return Ok(None);
        }
        let mut next = Part { tried: budget, ..self.clone() };
        let reach: f64 = self.block.wanted_reach(budget);
        if reach > self.block.reach {
            next.block = Block::new(law, &next.recipe, reach)?.into();
        }
        let effort: Effort = if self.is_single() { Effort(0.0) } else { next.block.effort(budget) };
        if effort > SLOW && !self.is_expanded {
            next.narrow(next.block.basket_means(budget, effort, crew, monitor)?);
            next.is_expanded = effort.0.is_infinite() && next.radius() > budget;
        }
        let has_many_nodes: bool = effort.0 > MANY_NODES * self.recipe.members.len() as f64;
        if effort > VERY_SLOW && has_many_nodes && next.radius() > budget {
            next.compare(law, crew, monitor)?;
        }
        // A slow lattice waits for the next pass, so that this one's gain is not lost to a stop.
        if next.radius() <= budget || (effort > VERY_SLOW && next.radius() < self.radius() * 0.8) {
            return Ok(Some(next));
        }
        if let Some(factors) = next.block.wanting_norm(budget).filter(|_| !self.is_single()) {
            let norm: Upper = self.norm(law, factors.clone(), crew, monitor)?;
            Arc::make_mut(&mut next.recipe).norm = DataNorm::Found(factors, norm);
            next.block = Block::new(law, &next.recipe, reach)?.into();
        }
        next.narrow(next.block.means(budget, next.radius(), crew, monitor)?);
        Ok(Some(next))
    }

    fn narrow(&mut self, means: Option<Vec<Ball>>) {
        for (known, new) in self.means.iter_mut().zip(means.into_iter().flatten()) {
            *known = known.narrower(new);
        }
    }

    /// Collective: narrows the means to those under two correlations between which they lie. It goes
    /// on with more columns until a comparison was slow.
    fn compare(&mut self, law: &Law, crew: Crew, monitor: &Monitor) -> Result<(), Fault> {
        while self.columns <= MAX_COLUMNS
            && self.means.iter().any(|it| it.radius > it.most() * COMPARED_TO_SIZE)
        {
            let brackets: Option<[Factors; 2]> = self.block.brackets(self.columns, monitor)?;
            self.columns += 1;
            let Some(brackets) = brackets else { continue };
            let [lower, upper] = brackets.map(|factors| {
                let recipe = BlockRecipe {
                    stand_in: Some(factors),
                    norm: DataNorm::Estimated,
                    ..(*self.recipe).clone()
                };
                Part::new(law, recipe).map(|part| Part {
                    is_expanded: true,
                    columns: usize::MAX,
                    ..part
                })
            });
            let mut sides: [Part; 2] = [lower?, upper?];
            let efforts = sides.iter().map(|it| it.block.effort(self.enough_for(it)).0);
            let effort = Effort(efforts.fold(0.0, f64::max));
            if effort > VERY_SLOW {
                self.columns = usize::MAX;
                break;
            }
            for side in &mut sides {
                while let Some(next) = side.refined(law, self.enough_for(side), crew, monitor)?
                    && next.radius() < side.radius() * 0.5
                {
                    *side = next;
                }
            }
            let hull = |(a, &b): (&Ball, &Ball)| a.hull(b);
            self.narrow(Some(sides[0].means.iter().zip(&sides[1].means).map(hull).collect()));
            if effort > SLOW {
                break;
            }
        }
        Ok(())
    }

    /// The radius that one side of a comparison needs.
    fn enough_for(&self, side: &Part) -> Upper {
        let sizes = side.means.iter().zip(&self.means).map(|(a, b)| a.most().min(b.most()));
        (sizes.fold(Upper::ZERO, Upper::max) * COMPARED_TO_SIZE)
            .min(self.radius() * COMPARED_TO_RADIUS)
    }

    /// At least the data's norm under the law of a factorisation, from the mean of their square.
    fn norm(
        &self,
        law: &Law,
        factors: Factors,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Upper, Fault> {
        let recipe = BlockRecipe { norm: DataNorm::Sought(factors), ..(*self.recipe).clone() };
        let mut square: Part = match Part::new(law, recipe) {
            // The square may overflow.
            Err(fault) if fault.is_bad_input() => return Ok(Upper::INFINITY),
            square => square?,
        };
        let mut gain: f64 = FIRST_NORM_GAIN;
        while square.means.iter().all(|mean| mean.holds_zero())
            && let Some(next) = square.refined(law, square.radius() * gain, crew, monitor)?
            && next.radius() < square.radius() * 0.5
        {
            (square, gain) = (next, NORM_GAIN);
        }
        let roots = square.means.iter().map(|&mean| square.block.root(mean, &self.block));
        Ok(roots.fold(Upper::ZERO, Upper::max))
    }
}
