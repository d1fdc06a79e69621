//! How much a spatial coefficient counts in the norm in which an error is measured.

use std::f64::consts::PI;

use crate::basis::{Basis, Index, RIESZ_LOWER};
use crate::spacetime::Model;

/// The L2 norm for initial values. For sources a bound of the V' norm times the root of the least
/// eigenvalue, so that any L2 error is also an error in this metric.
#[derive(Clone, Copy)]
pub struct Metric {
    /// A coefficient's square is divided by `floor + slope Σ diffusion (stiffness - π²)`.
    floor: f64,
    slope: f64,
}

impl Metric {
    pub const L2: Metric = Metric { floor: 1.0, slope: 0.0 };

    pub fn dual(model: &Model) -> Metric {
        let slope: f64 = model.spectrum.0 * RIESZ_LOWER;
        let floor: f64 = slope * PI * PI * model.diffusion.iter().sum::<f64>() + model.reaction;
        Metric { floor: floor / model.least_eigenvalue, slope: slope / model.least_eigenvalue }
    }

    /// The most that any coefficient counts.
    pub fn heaviest(self) -> f64 {
        self.floor.sqrt().recip()
    }

    /// The most that a coefficient counts, against the heaviest, if it has `index` in a mode with
    /// this diffusion.
    pub fn discount(self, diffusion: f64, index: Index) -> f64 {
        let excess: f64 = (Basis::SPACE.stiffness(index) - PI * PI).max(0.0);
        (self.floor / (self.floor + self.slope * diffusion * excess)).sqrt()
    }
}
