//! A block, and what the passes over it have found.

use std::sync::Arc;

use super::block::{Block, BlockRecipe, DataNorm};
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
/// Each pass for a norm asks for this share of the last radius, and the first for a larger one.
const NORM_GAINS: (f64, f64) = (1e-2, 1e-4);

#[derive(Clone)]
pub struct Part {
    recipe: Arc<BlockRecipe>,
    pub block: Arc<Block>,
    /// One for each outer function.
    pub means: Vec<Ball>,
    /// The last budget that was tried.
    tried: Upper,
}

impl Part {
    /// At first, each mean is known only by its size.
    pub fn new(law: &Law, recipe: BlockRecipe) -> Result<Part, Fault> {
        let has_derivative: bool = recipe.members.iter().any(|member| member.order > 0);
        let block = Block::new(law, &recipe, FIRST_REACH * if has_derivative { 1.5 } else { 1.0 })?;
        let means: Vec<Ball> = vec![Ball::new(0.0, block.size()); recipe.outers.len().max(1)];
        Ok(Part { recipe: recipe.into(), block: block.into(), means, tried: Upper::INFINITY })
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
        if let Some(factors) = next.block.wanting_norm(budget).filter(|_| !self.is_single()) {
            let norm: Upper = self.norm(law, factors.clone(), crew, monitor)?;
            next.recipe =
                BlockRecipe { norm: DataNorm::Found(factors, norm), ..(*self.recipe).clone() }
                    .into();
            next.block = Block::new(law, &next.recipe, reach)?.into();
        }
        let means = next.block.means([budget, self.radius()], crew, monitor)?.unwrap_or_default();
        next.means.iter_mut().zip(means).for_each(|(known, new)| *known = known.narrower(new));
        Ok(Some(next))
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
        let mut gain: f64 = NORM_GAINS.0;
        while square.means.iter().all(|mean| mean.holds_zero())
            && let Some(next) = square.refined(law, square.radius() * gain, crew, monitor)?
            && next.radius() < square.radius() * 0.5
        {
            (square, gain) = (next, NORM_GAINS.1);
        }
        Ok(square.means.iter().map(|&mean| square.block.root(mean)).fold(Upper::ZERO, Upper::max))
    }
}
