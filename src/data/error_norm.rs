//! How much a spatial coefficient counts in the norm in which an error is measured.

use crate::basis::{Basis, Index};
use crate::spacetime::{Model, TensorSpace};

/// The L2 norm for initial values. For sources a bound of the V' norm times the root of the least
/// eigenvalue, so that any L2 error is also an error in this norm.
#[derive(Clone, Copy)]
pub struct ErrorNorm<'a> {
    pub space: TensorSpace<'a>,
    /// A coefficient's square is divided by `floor + slope Σ diffusion (stiffness - ω²)`, where `ω` is
    /// the least frequency of that dimension. The L2 norm has no diffusion.
    floor: f64,
    slope: f64,
    diffusion: &'a [f64],
}

impl<'a> ErrorNorm<'a> {
    pub fn l2(space: TensorSpace<'a>) -> Self {
        ErrorNorm { space, floor: 1.0, slope: 0.0, diffusion: &[] }
    }

    pub fn dual(model: &'a Model) -> Self {
        let slope: f64 = model.spectrum.0 * model.riesz.0;
        let [floor, slope] = [slope * model.least_diffusion() + model.reaction, slope]
            .map(|part| part / model.least_eigenvalue);
        ErrorNorm { space: model.space(), floor, slope, diffusion: &model.diffusion }
    }

    pub fn diffusion(self, mode: usize) -> f64 {
        self.diffusion.get(mode).copied().unwrap_or(0.0)
    }

    /// The most that any coefficient counts.
    pub fn heaviest(self) -> f64 {
        self.floor.sqrt().recip()
    }

    /// The most that a coefficient counts, against the heaviest, if it has `index` in a mode with
    /// this basis and diffusion.
    pub fn discount(self, basis: Basis, diffusion: f64, index: Index) -> f64 {
        let excess: f64 = (basis.stiffness(index) - basis.frequency(0).powi(2)).max(0.0);
        (self.floor / (self.floor + self.slope * diffusion * excess)).sqrt()
    }
}
