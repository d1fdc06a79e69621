//! How much a spatial coefficient counts in the norm in which an error is measured.

use crate::basis::{Basis, Index};
use crate::spacetime::Model;

/// The L2 norm for initial values. For sources a bound of the V' norm times the root of the least
/// eigenvalue, so that any L2 error is also an error in this norm.
#[derive(Clone, Copy)]
pub struct ErrorNorm {
    /// A coefficient's square is divided by `floor + slope Σ diffusion (stiffness - ω²)`, where `ω` is
    /// the least frequency of that dimension.
    floor: f64,
    slope: f64,
}

impl ErrorNorm {
    pub const L2: ErrorNorm = ErrorNorm { floor: 1.0, slope: 0.0 };

    pub fn dual(model: &Model) -> ErrorNorm {
        let slope: f64 = model.spectrum.0 * model.riesz.0;
        let floor: f64 = slope * model.least_diffusion() + model.reaction;
        ErrorNorm { floor: floor / model.least_eigenvalue, slope: slope / model.least_eigenvalue }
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
