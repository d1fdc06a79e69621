//! The envelope of a density: a product `ρ` of mass at most one. The unknown is `u / √ρ`.

use serde::{Deserialize, Serialize};

use super::{Expression, Form, Problem, Term};
use crate::formula::{Binary, Formula, Step, Unary};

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

    fn reciprocal_root(self, side: (f64, f64)) -> Formula {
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

impl Problem {
    /// This problem with an envelope that takes no time to choose.
    pub(crate) fn under_flat_envelope(mut self) -> Self {
        let flat =
            |&(start, end): &(f64, f64)| Bell { centre: start, width: end - start, power: 0 };
        if self.varying.as_ref().is_some_and(|given| given.form == Form::Forward) {
            self.envelope = self.domain.iter().map(flat).collect();
        }
        self
    }

    /// Turns the factors of a weight for `u` into those for the unknown, but in the `kept` dimensions.
    pub(crate) fn weigh_by_envelope(&self, factors: &mut [Expression], kept: &[usize]) {
        for (mode, bell) in
            self.envelope.iter().enumerate().filter(|(mode, _)| !kept.contains(mode))
        {
            let product: Formula = bell.root(self.domain[mode]) * factors[mode].program();
            factors[mode] = factors[mode].with_program(product.program());
        }
    }
}

/// The data of the unknown, from those of `u`.
pub fn over_envelope(terms: &[Term], envelope: &[Bell], domain: &[(f64, f64)]) -> Vec<Term> {
    let divided = |term: &Term| {
        let divide = |((factor, bell), &side): ((&Expression, &Bell), &(f64, f64))| {
            factor.with_program((bell.reciprocal_root(side) * factor.program()).program())
        };
        let factors = term.factors.iter().zip(envelope).zip(domain).map(divide).collect();
        Term { factors, ..term.clone() }
    };
    terms.iter().map(divided).collect()
}
