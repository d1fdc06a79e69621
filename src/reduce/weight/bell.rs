//! One dimension's factor of a density's envelope.

use serde::{Deserialize, Serialize};

use crate::equation::Function;
use crate::formula::{Binary, Formula, Step, Unary};
use crate::number::Interval;
use crate::spacetime::ModelError;

/// The accuracy of the roots in sizes and norms.
const ROOT_ACCURACY: f64 = 1e-9;

/// One dimension's factor of `ρ`: Student's density `(1 + y²)^-power`, with `y = (x - centre) / width`.
/// It is nearly normal in the middle, and its tails outlast any that fall exponentially. With the
/// power 0 it is flat.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bell {
    pub centre: f64,
    pub width: f64,
    pub power: u32,
}

impl Bell {
    pub const FLAT: Bell = Bell { centre: 0.0, width: 1.0, power: 0 };

    fn offset(self) -> Formula {
        (Formula::from(Step::X) - self.centre) / self.width
    }

    /// At least `∫ (1 + y²)^-power dx` over a side that holds the centre, by the recursion
    /// `2n I(n + 1) = y / (1 + y²)^n + (2n - 1) I(n)`, in which nothing cancels.
    fn mass(self, (start, end): (f64, f64)) -> f64 {
        if self.power == 0 {
            return (1.0 + 4.0 * f64::EPSILON) * (end - start);
        }
        let half = |distance: f64| {
            let y: f64 = distance / self.width;
            (1..self.power).fold(libm::atan(y), |sum, n| {
                let term: f64 = y / libm::pow(1.0 + y * y, n.into());
                (term + f64::from(2 * n - 1) * sum) / f64::from(2 * n)
            })
        };
        let raised: f64 = 1.0 + 32.0 * f64::EPSILON * f64::from(self.power);
        raised * self.width * (half(self.centre - start) + half(end - self.centre))
    }

    /// `√ρ` on a side.
    pub fn root(self, side: (f64, f64)) -> Formula {
        Formula::from(1.0) / self.reciprocal_root(side)
    }

    pub fn fitted_root(self, (low, high): (f64, f64)) -> Result<Function, ModelError> {
        let too_wide = ModelError::Coefficient {
            key: "domain",
            value: (high - low) / self.width,
            least: 0.0,
            most: 1e12,
        };
        Function::fit(&self.root((low, high)), Interval { low, high }, ROOT_ACCURACY)
            .or(Err(too_wide))
    }

    pub fn reciprocal_root(self, side: (f64, f64)) -> Formula {
        let base: Formula = self.offset().apply(Unary::Square) + 1.0;
        base.with(Binary::Power, 0.5 * f64::from(self.power)) * self.mass(side).sqrt()
    }

    /// The first and the second derivative of `√ρ`, each over `√ρ`.
    pub fn relative_derivatives(self) -> [Formula; 2] {
        let (power, square) = (f64::from(self.power), || self.offset().apply(Unary::Square));
        let base = || (square() + 1.0) * self.width;
        let second: Formula = (square() * (power + 1.0) - 1.0) / base().apply(Unary::Square);
        [self.offset() / base() * -power, second * power]
    }
}
