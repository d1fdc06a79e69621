//! A product of two couplings, whose summands are the products of theirs.

use std::sync::Arc;

use super::{Formulas, MAX_SUMMANDS, Setting, in_formulas};
use crate::data::require_finite;
use crate::data::scale::{norm, rounding};
use crate::formula::{Coupling, Formula};
use crate::number::{UNDERFLOW, Upper};
use crate::problem::Coupled;
use crate::spacetime::Fault;

/// The most pairs of summands, and the summands that the first coupling gets at first.
const MAX_PAIRS: usize = 512;
const FIRST_TRY: usize = 24;

pub struct Pairs<'a> {
    modes: &'a [usize],
    both: [(&'a Coupling, Box<dyn Formulas + 'a>); 2],
    /// Each number with its two summands, and whether the second is conjugated.
    terms: Vec<([f64; 2], [usize; 2], bool)>,
    error: Upper,
}

impl<'a> Pairs<'a> {
    pub fn new(
        setting: &Setting,
        modes: &'a [usize],
        [first, second]: &'a [Arc<Coupling>; 2],
        target: f64,
    ) -> Result<Self, Fault> {
        let alone = Coupled { part: second.clone(), ..setting.coupled.clone() };
        let sup_norm: Upper = require_finite(alone.sup_norm(setting.space.domain))?;
        let room =
            |other: &dyn Formulas| (MAX_PAIRS / other.numbers().len().max(1)).min(MAX_SUMMANDS);
        let mut f = in_formulas(setting, first, 0.5 * target / sup_norm.to_f64(), FIRST_TRY)?;
        let g = in_formulas(setting, second, 0.5 * target / f.sup_norm().to_f64(), room(&*f))?;
        if (f.error() * sup_norm).to_f64() > 0.5 * target && room(&*g) > FIRST_TRY {
            f = in_formulas(setting, first, 0.5 * target / sup_norm.to_f64(), room(&*g))?;
        }
        let is_real =
            |coupling: &dyn Formulas, summand: usize| coupling.parts(summand, 0).len() == 1;
        let mut terms: Vec<([f64; 2], [usize; 2], bool)> = Vec::new();
        for (j, [a, b]) in f.numbers().into_iter().enumerate() {
            for (k, [c, d]) in g.numbers().into_iter().enumerate() {
                let signs: &[f64] =
                    if is_real(&*f, j) || is_real(&*g, k) { &[1.0] } else { &[1.0, -1.0] };
                let number = |sign: f64| {
                    [a * c - sign * b * d, sign * a * d + b * c]
                        .map(|part| part / signs.len() as f64)
                };
                terms.extend(signs.iter().map(|&sign| (number(sign), [j, k], sign < 0.0)));
            }
        }
        let sizes = |part: &dyn Formulas| part.numbers().into_iter().map(norm).sum::<Upper>();
        // Their products may underflow.
        let rounding: Upper =
            rounding(2) * sizes(&*f) * sizes(&*g) + Upper::from(UNDERFLOW) * terms.len() as f64;
        let error: Upper = sup_norm * f.error() + f.sup_norm() * g.error() + rounding;
        Ok(Pairs { modes, both: [(first, f), (second, g)], terms, error })
    }
}

impl Formulas for Pairs<'_> {
    fn numbers(&self) -> Vec<[f64; 2]> {
        self.terms.iter().map(|term| term.0).collect()
    }

    fn error(&self) -> Upper {
        self.error
    }

    fn sup_norm(&self) -> Upper {
        self.both.iter().map(|(_, formulas)| formulas.sup_norm()).product()
    }

    fn parts(&self, summand: usize, k: usize) -> Vec<Formula> {
        let (_, summands, conjugated) = self.terms[summand];
        let [first, mut second] = [0, 1].map(|side: usize| {
            let (part, formulas) = &self.both[side];
            part.modes
                .binary_search(&self.modes[k])
                .map_or(vec![1.0.into()], |place| formulas.parts(summands[side], place))
        });
        if let ([_, imaginary], true) = (&mut second[..], conjugated) {
            *imaginary = -imaginary.clone();
        }
        let times = |i: usize, j: usize| first[i].clone() * second[j].clone();
        match (first.len(), second.len()) {
            (2, 2) => vec![times(0, 0) - times(1, 1), times(0, 1) + times(1, 0)],
            (1, count) => (0..count).map(|j| times(0, j)).collect(),
            (count, _) => (0..count).map(|i| times(i, 0)).collect(),
        }
    }
}
