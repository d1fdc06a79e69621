//! The lift of the Dirichlet walls' values, which queries add to the unknown.

use crate::basis::{Basis, End, Index};
use crate::data::{Initial, Monitor, function_tensor};
use crate::linalg::{Matrix, product};
use crate::number::Magnitude;
use crate::solution::Solution;
use crate::spacetime::{Fault, Model, Team};
use crate::tensor::Tensor;

/// The lift is smooth, and does not vanish on the walls.
pub(super) const FREE: Basis = Basis::space([End::Free; 2]);

/// The relative accuracy of a lift that is a sum of products, and the finest of any other.
const ACCURACIES: [f64; 2] = [1e-12, 1e-8];
/// Such another lift is to add about this share to the solution's error.
const SHARE: f64 = 0.01;

/// A spatial tensor with one row, and the basis of each of its dimensions.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub tensor: &'a Tensor,
    pub bases: &'a [Basis],
}

/// The lift at one time.
pub(super) struct Lift {
    tensor: Tensor,
    bases: Vec<Basis>,
    /// The tensor and its error are in this unit.
    pub unit: Magnitude,
    pub error: f64,
    /// Names the part of that error that is an estimate, if one is.
    pub estimate: Option<String>,
}

impl Lift {
    /// Collective.
    pub fn new(solution: &Solution, team: &Team, time: f64) -> Result<Option<Self>, Fault> {
        let Some(mut problem) = solution.problem().lift_at(time)? else { return Ok(None) };
        problem.initial = solution.model.unknowns(&problem.initial);
        let relative: f64 = match problem.has_couplings() {
            true => (SHARE * solution.bounds().relative() * solution.problem().lift_variation())
                .clamp(ACCURACIES[1], 1e-4),
            false => ACCURACIES[0],
        };
        let bases: Vec<Basis> = vec![FREE; problem.dimension];
        let monitor = Monitor::new(&team.halt);
        let (Initial { tensor, error }, exponent) = team.compute(|| {
            let model: Model = Model::on_tree(problem, solution.model.tree.clone())?;
            function_tensor(&model, relative, &monitor)
        })?;
        let unit = Magnitude::new(1.0, exponent);
        Ok(Some(Self { tensor, bases, unit, error, estimate: monitor.estimate() }))
    }

    pub fn part(&self) -> Part<'_> {
        Part { tensor: &self.tensor, bases: &self.bases }
    }
}

impl Part<'_> {
    /// The coefficients of this function in the index sets of another, but for the `kept` dimensions.
    /// So the two have their inner product.
    pub fn projected(self, onto: Part, kept: &[usize]) -> Tensor {
        let mut tensor: Tensor = self.tensor.clone();
        for mode in (0..self.bases.len()).filter(|mode| !kept.contains(mode)) {
            let (from, to, leaf) = (self.bases[mode], onto.bases[mode], tensor.tree.leaf(mode));
            if from == to {
                continue;
            }
            let labels: &[Index] = &onto.tensor.labels[mode];
            let mut change = Matrix::zeros((labels.len(), tensor.labels[mode].len()));
            for (mut column, &label) in change.columns_mut().into_iter().zip(&tensor.labels[mode]) {
                column.assign(&to.coefficients(&from.piecewise(label), labels).column(0));
            }
            (tensor.frames[leaf], tensor.labels[mode]) =
                (product(change.view(), tensor.frames[leaf].view()), labels.to_vec());
        }
        tensor
    }
}
