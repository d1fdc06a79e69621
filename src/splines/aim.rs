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
/// The height on the cuts depends on the box, and the box on the height. They are found in so many turns.
const TURNS: usize = 3;

pub struct Aim {
    pub target: f64,
    /// About the size of the solution.
    pub size: f64,
    pub extent: Extent,
    /// What the weight must reach on a cut: by these barriers, or else by its spline.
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
    ) -> Result<Aim, ProblemError> {
        let extent = |odds: f64| {
            Extent::new(
                equation,
                (2.0 * odds.max(10.0).ln()).sqrt(),
                widening,
                FIRST_SHARE * target,
            )
        };
        let first: Extent = extent(30.0 * size / target)?;
        let mut aim = Aim { target, size, extent: first, cut_height: 0.0, barriers: Vec::new() };
        let ceiling = equation.operator.ceiling.as_ref().filter(|_| !equation.problem.is_bounded());
        let Some(ceiling) = ceiling else { return Ok(aim) };
        let height = |block: &Block| height(equation, ceiling, block, target);
        let operator = equation.operator_of_all_dates();
        aim.cut_height = height(&aim.extent.block);
        for _ in 0..TURNS {
            let Some(Fence { block, barriers }) =
                Fence::new(&operator, &aim.extent, aim.cut_height)
            else {
                break;
            };
            if height(&block) < 0.3 * CUT_HEADROOM * aim.cut_height {
                return Ok(Aim { extent: Extent { block, ..aim.extent }, barriers, ..aim });
            }
            aim.cut_height = height(&block);
        }
        for _ in 1..TURNS {
            aim.extent = extent(height(&aim.extent.block).powf(1.0 / (1.0 - RAMP_SHARE.powi(2))))?;
        }
        Ok(Aim { cut_height: height(&aim.extent.block), ..aim })
    }
}

fn height(equation: &Equation, ceiling: &Function, block: &Block, target: f64) -> f64 {
    let most = |date: &Date| ceiling.shifted(&date.offset).range(block).most();
    let most: f64 = equation.dates.iter().map(most).fold(0.0, f64::max);
    CUT_HEADROOM * (most / (FIRST_SHARE * target)).clamp(1.0, 1e30)
}
