//! What a march is to reach, and the box that it needs for that. No bound depends on the choice.

use super::barrier::Barrier;
use super::equation::{Date, Equation};
use super::fence::Fence;
use super::function::Function;
use super::mesh::Block;
use super::reach::Extent;
use super::weight::RAMP_SHARE;
use crate::problem::ProblemError;

/// The share of the target for the first factor on the weight.
pub const FIRST_SHARE: f64 = 0.2;
/// On a cut the bound is so many times what it must be, which leaves room for a coarse mesh there.
const CUT_HEADROOM: f64 = 30.0;
/// Barriers may use up this much of that.
const BARRIER_HEADROOM: f64 = 9.0;
/// The height on the cuts depends on the box, and the box on the height. They are found in so many turns.
const TURNS: usize = 3;

pub struct Aim {
    pub target: f64,
    /// About the size of the solution.
    pub size: f64,
    pub extent: Extent,
    /// What the weight's spline must reach on a cut, unless there are barriers.
    pub cut_height: f64,
    pub barriers: Vec<Barrier>,
}

impl Aim {
    /// The box is such that what its cuts cost is small beside the target.
    pub fn new(
        equation: &Equation,
        target: f64,
        size: f64,
        widening: f64,
        may_fence: bool,
    ) -> Result<Aim, ProblemError> {
        let extent = |odds: f64| {
            Extent::new(
                equation,
                (2.0 * odds.max(10.0).ln()).sqrt(),
                widening,
                FIRST_SHARE * target,
            )
        };
        let mut aim = Aim {
            target,
            size,
            extent: extent(30.0 * size / target)?,
            cut_height: 0.0,
            barriers: Vec::new(),
        };
        if !equation.bounds_points() || equation.problem.is_bounded() {
            return Ok(aim);
        }
        aim.cut_height = height(equation, &aim.extent.block, target);
        if let Some(Fence { block, barriers }) = may_fence.then(|| aim.fence(equation)).flatten() {
            (aim.extent.block, aim.barriers) = (block, barriers);
            return Ok(aim);
        }
        for _ in 1..TURNS {
            aim.extent = extent(aim.cut_height.powf(1.0 / (1.0 - RAMP_SHARE.powi(2))))?;
            aim.cut_height = height(equation, &aim.extent.block, target);
        }
        Ok(aim)
    }

    fn fence(&self, equation: &Equation) -> Option<Fence> {
        let (operator, mut cut_height) = (equation.operator_of_all_dates(), self.cut_height);
        for _ in 0..TURNS {
            let fence = Fence::new(&operator, &self.extent, cut_height)?;
            let needed: f64 = height(equation, &fence.block, self.target);
            if needed < BARRIER_HEADROOM * std::mem::replace(&mut cut_height, needed) {
                return Some(fence);
            }
        }
        None
    }
}

fn height(equation: &Equation, block: &Block, target: f64) -> f64 {
    let ceiling: Option<&Function> = equation.operator.ceiling.as_ref();
    let most = |date: &Date| ceiling.map_or(0.0, |it| it.shifted(&date.offset).range(block).most());
    let most: f64 = equation.dates.iter().map(most).fold(0.0, f64::max);
    CUT_HEADROOM * (most / (FIRST_SHARE * target)).clamp(1.0, 1e30)
}
