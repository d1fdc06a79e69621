//! Lower bounds of the operator's symmetric part that are sharper than its reaction's range.
//! `docs/proofs/growth.md` has the proofs.

mod cells;
mod elimination;
mod ground_state;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use super::{Equation, Product, Sum};
use crate::basis::{Basis, End};
use crate::formula::Program;
use crate::number::{Ball, Interval};
use crate::problem::{Coefficient, ProblemError};
use elimination::{Kinetic, Potential};
use ground_state::Ends;

/// The steps that the searches for all summands' least values may take together.
const SEARCH_WORK: usize = 1 << 20;
/// Summands in more coordinates than these are enclosed as they were typed, in one attempt each.
const MOST_COORDINATES: [usize; 3] = [usize::MAX, 2, 1];

/// What is known of the diffusion and the walls, on the unit cube and in unit time.
pub struct Diffusivity {
    /// Holds each diagonal entry.
    pub diagonal: Vec<Interval>,
    /// At most the least eigenvalue of the correlations.
    pub correlation: f64,
    /// Holds the coefficient of `u²` on each wall.
    pub walls: Vec<[Interval; 2]>,
    pub bases: Vec<Basis>,
}

/// The reaction of the symmetric part, on the unit cube and in unit time, in several lower bounds.
pub struct Reaction {
    /// At most its least value.
    pub least: f64,
    potentials: Vec<Potential>,
}

impl Reaction {
    pub fn new(equation: &Equation, diffusivity: &Diffusivity) -> Result<Self, ProblemError> {
        let kinetics: Vec<Kinetic> = (0..equation.time())
            .map(|mode| Kinetic {
                entry: equation.scaled_diagonal(mode),
                least: diffusivity.diagonal[mode].low,
                correlation: diffusivity.correlation,
                ends: ends(diffusivity.bases[mode], diffusivity.walls[mode]),
            })
            .collect();
        let (mut least, mut potentials) = (f64::NEG_INFINITY, Vec::new());
        for mut sum in equation.reactions()? {
            sum.add(1.0, equation.spreading()?);
            let sum: Sum = sum.scaled(equation.length(equation.time()));
            let potential: Option<Potential> = Potential::new(&sum, &kinetics, &equation.axes);
            least = potential.iter().map(Potential::least).fold(least, f64::max);
            // A range keeps exact ends, such as the zero of a square.
            if sum.products.iter().all(|product| product.factors.len() <= 1) {
                least = least.max(sum.range(&equation.axes).low);
            }
            potentials.extend(potential);
        }
        Ok(Self { least, potentials })
    }

    /// For each of these shares of the diffusion, at most the least eigenvalue that the reaction and
    /// the walls have with it. The first share decides which lower bound of the reaction is used.
    pub fn ground_energies(&self, shares: &[f64]) -> Vec<f64> {
        let first = self.potentials.iter().map(|potential| (potential.floor(shares[0]), potential));
        let Some((energy, best)) = first.max_by(|a, b| a.0.total_cmp(&b.0)) else {
            return vec![f64::NEG_INFINITY; shares.len()];
        };
        [energy].into_iter().chain(shares[1..].iter().map(|&share| best.floor(share))).collect()
    }
}

fn ends(basis: Basis, walls: [Interval; 2]) -> Ends {
    let wall = |side: usize| (basis.ends()[side] == End::Free).then_some(walls[side].low);
    if basis.is_periodic() { Ends::Periodic } else { Ends::Walls([0, 1].map(wall)) }
}

impl Equation {
    /// Sums that are at most the reaction. In each, the summands in many coordinates give way to
    /// their least values, found from the text: multiplied out, a square no longer shows its sign.
    fn reactions(&self) -> Result<Vec<Sum>, ProblemError> {
        let Some(typed) = &self.typed_reaction else { return Ok(vec![Sum::default()]) };
        let summands: Vec<Program> = typed.program_as_typed(self.time()).summands();
        let coordinates: Vec<usize> = summands.iter().map(|part| part.parts().len()).collect();
        let replaced = |most: usize| coordinates.iter().filter(|&&count| count > most).count();
        let work: usize = SEARCH_WORK / replaced(1).max(1);
        let (mut sums, mut tried) = (vec![self.reaction.clone()], BTreeSet::from([0]));
        for most in MOST_COORDINATES.into_iter().filter(|&most| tried.insert(replaced(most))) {
            let mut sum = Sum::default();
            for (summand, &count) in summands.iter().zip(&coordinates) {
                let least = || Product {
                    weight: Ball::from(summand.least_within(&self.axes, work).bound),
                    factors: BTreeMap::new(),
                    source: typed.factors[0].clone(),
                    is_derived: false,
                };
                if count > most {
                    sum.products.push(least());
                } else {
                    let part: Coefficient = typed.part(summand);
                    sum.add(1.0, Sum::multiplied_out(&part, &self.axes, &mut 0)?);
                }
            }
            sums.push(sum);
        }
        Ok(sums)
    }
}
