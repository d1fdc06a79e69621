//! The problem moved to the unit cube and unit time.

use std::f64::consts::PI;
use std::sync::Arc;

use super::operator::Operator;
use crate::problem::{Problem, TreeShape};
use crate::tensor::Tree;

/// Scaled coefficients must lie within this factor of one, so that Gram matrices stay in range.
const COEFFICIENT_RANGE: f64 = 1e30;

/// The largest `-c T`: beyond it, rounding in the exponent spoils the factor `exp(-c T)`.
const MAX_GROWTH: f64 = 1e6;

/// The share of the diffusion's least eigenvalue that a negative reaction may take in the operator.
const MAX_GAIN: f64 = 0.9;

/// Why a valid problem file cannot be solved.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ModelError {
    #[error(
        "`{key}`, scaled by the final time and the side lengths, is {value:e}; \
         its size must lie between {least:e} and {most:e}"
    )]
    Coefficient { key: &'static str, value: f64, least: f64, most: f64 },
    #[error(
        "`diffusion` couples one part of the dimensions to the rest with a rank above {limit}; \
         use a banded matrix or a factor model"
    )]
    OperatorRank { limit: usize },
}

/// The equation in `ξ = (x - a) / L` and `τ = t / T`, which leaves the error's norm as it is.
///
/// Basis functions are orthonormal on the box itself. A negative reaction stays in the operator
/// as far as diffusion outweighs it; the rest becomes a factor that grows exponentially.
pub struct Model {
    pub problem: Problem,
    pub tree: Arc<Tree>,
    /// The diagonal of the diffusion matrix.
    pub diffusion: Vec<f64>,
    pub drift: Vec<f64>,
    /// The reaction if it is positive, or else 0.
    pub reaction: f64,
    /// The size of a negative reaction, as far as it stays in the operator.
    gain: f64,
    /// The solution is `exp(growth τ)` times the unknown.
    pub growth: f64,
    /// Encloses the spectrum of the diffusion matrix scaled to unit diagonal. The lower end is
    /// less the share of the diffusion that makes up for a negative reaction.
    pub spectrum: (f64, f64),
    /// At most the least eigenvalue of diffusion and reaction together.
    pub least_eigenvalue: f64,
    pub operator: Operator,
}

impl Model {
    /// The model on the dimension tree that the problem's settings name.
    pub fn new(problem: Problem) -> Result<Self, ModelError> {
        let tree: Tree = match problem.settings.tree {
            TreeShape::Linear => Tree::linear(problem.dimension),
            TreeShape::Balanced => Tree::balanced(problem.dimension),
        };
        Self::on_tree(problem, Arc::new(tree))
    }

    pub fn on_tree(problem: Problem, tree: Arc<Tree>) -> Result<Self, ModelError> {
        let time: f64 = problem.final_time;
        let (mut diffusion, mut drift) = (Vec::new(), Vec::new());
        for (mode, (start, end)) in problem.domain.iter().enumerate() {
            let (side, entry) = (end - start, problem.diffusion.entry(mode, mode));
            let scaled: f64 = (time / side) * (entry / side);
            diffusion.push(within(
                "diffusion",
                scaled,
                1.0 / COEFFICIENT_RANGE,
                COEFFICIENT_RANGE,
            )?);
            drift.push(within("drift", time / side * problem.drift[mode], 0.0, COEFFICIENT_RANGE)?);
        }
        let reaction: f64 =
            within("reaction", time * problem.reaction.max(0.0), 0.0, COEFFICIENT_RANGE)?;
        let negative: f64 =
            within("reaction", time * (-problem.reaction).max(0.0), 0.0, MAX_GROWTH)?;
        let (least, most) = problem.diffusion.spectrum();
        let decay: f64 = least * PI * PI * diffusion.iter().sum::<f64>();
        // The bound grows like exp(growth) / sqrt(decay - gain), which is least at decay - 1/2.
        let gain: f64 = negative.min(MAX_GAIN * decay).min(decay - 0.5).max(0.0);
        let (growth, spectrum) = (negative - gain, (least * (1.0 - gain / decay), most));
        let least_eigenvalue: f64 = decay - gain + reaction;
        let operator: Operator = Operator::new(&problem.diffusion, &tree)?;
        Ok(Self {
            problem,
            tree,
            diffusion,
            drift,
            reaction,
            gain,
            growth,
            spectrum,
            least_eigenvalue,
            operator,
        })
    }

    /// The reaction coefficient of the unknown's equation, of either sign.
    pub fn net_reaction(&self) -> f64 {
        self.reaction - self.gain
    }
}

fn within(key: &'static str, value: f64, least: f64, most: f64) -> Result<f64, ModelError> {
    let inside: bool = (least..=most).contains(&value.abs());
    inside.then_some(value).ok_or(ModelError::Coefficient { key, value, least, most })
}
