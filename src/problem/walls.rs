//! The conditions on the walls of the box.

use super::error::{Cause, ProblemError};
use super::expression::Expression;
use super::formula::{Expanded, Term};
use super::limits::MAX_FACTORS;
use super::settings::Choice;
use crate::basis::{Basis, End};
use crate::number::{Ball, Interval};
use crate::wording::{Suggestion, excerpt};

const KINDS: &[&str] = &["dirichlet", "neumann", "periodic", "open", "natural"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wall {
    Dirichlet,
    Neumann,
    Periodic,
    /// No wall at all: the side is infinite, or the problem goes on beyond it.
    Open,
    /// No condition, for the diffusion vanishes on the wall and no path crosses it.
    Natural,
}

/// Pairs are for the lower wall of a dimension (side 0) and the upper one.
#[derive(Clone, Debug)]
pub struct Walls {
    pub kinds: Vec<[Wall; 2]>,
    /// 0 but on Neumann walls.
    pub transfer: Vec<[f64; 2]>,
    /// Whether the file gives the kinds.
    pub are_typed: bool,
}

/// A source on one wall. Its terms have the factor 1 in that wall's dimension.
#[derive(Clone, Debug)]
pub struct Flux {
    pub mode: usize,
    pub side: usize,
    pub terms: Vec<Term>,
}

impl Wall {
    pub fn word(self) -> &'static str {
        KINDS[self as usize]
    }

    fn end(self) -> End {
        match self {
            Wall::Dirichlet | Wall::Open | Wall::Natural => End::Zero,
            Wall::Neumann => End::Free,
            Wall::Periodic => End::Inner,
        }
    }
}

impl Choice for Wall {
    fn from_word(word: &str) -> Result<Wall, Cause> {
        match word.trim().to_ascii_lowercase().as_str() {
            "dirichlet" | "absorbing" => Ok(Wall::Dirichlet),
            "neumann" | "reflecting" | "insulated" | "robin" => Ok(Wall::Neumann),
            "periodic" => Ok(Wall::Periodic),
            "open" => Ok(Wall::Open),
            "natural" => Ok(Wall::Natural),
            _ => Err(Cause::Unknown {
                kind: "kind of wall",
                name: excerpt(word),
                suggestion: Suggestion::new(word, KINDS, &[]),
            }),
        }
    }
}

impl Walls {
    pub fn all(kind: Wall, dimension: usize) -> Walls {
        Walls {
            kinds: vec![[kind; 2]; dimension],
            transfer: vec![[0.0; 2]; dimension],
            are_typed: false,
        }
    }

    pub fn bases(&self) -> Vec<Basis> {
        (0..self.kinds.len()).map(|mode| self.basis(mode)).collect()
    }

    pub fn basis(&self, mode: usize) -> Basis {
        Basis::space(self.kinds[mode].map(Wall::end))
    }

    /// The dimension and side of each wall of a kind.
    pub fn of_kind(&self, kind: Wall) -> impl Iterator<Item = (usize, usize)> {
        let walls = (0..self.kinds.len()).flat_map(|mode| [(mode, 0), (mode, 1)]);
        walls.filter(move |&(mode, side)| self.kinds[mode][side] == kind)
    }

    pub fn has(&self, kind: Wall) -> bool {
        self.of_kind(kind).next().is_some()
    }

    /// Whether the unknown vanishes on all walls.
    pub fn all_absorb(&self) -> bool {
        !self.has(Wall::Neumann) && !self.has(Wall::Periodic)
    }
}

/// The sign of the outward normal.
pub fn normal(side: usize) -> f64 {
    [-1.0, 1.0][side]
}

impl Flux {
    /// Adds a formula's values on a wall to the flux there.
    pub fn add(
        fluxes: &mut Vec<Flux>,
        (mode, side): (usize, usize),
        domain: &[(f64, f64)],
        formula: &Expression,
    ) -> Result<(), ProblemError> {
        let on_wall: Expression = formula.at_coordinate(mode, <[f64; 2]>::from(domain[mode])[side]);
        let mut terms: Vec<Term> = Expanded::new(on_wall, domain.len())?.terms;
        let vanishes = |factor: &Expression| {
            let wide = Interval { low: -f64::MAX, high: f64::MAX };
            factor.program().evaluate(|_| wide) == Interval::ZERO
        };
        terms.retain(|term| {
            term.weight != Ball::ZERO && !term.factors.iter().chain([&term.time]).any(vanishes)
        });
        match fluxes.iter_mut().find(|flux| (flux.mode, flux.side) == (mode, side)) {
            Some(flux) => flux.terms.extend(terms),
            None => fluxes.extend((!terms.is_empty()).then_some(Flux { mode, side, terms })),
        }
        Ok(())
    }

    /// Refuses more terms on the walls and in the box than the data can hold.
    pub fn require_few_terms(
        fluxes: &[Flux],
        source: &[Term],
        dimension: usize,
    ) -> Result<(), Cause> {
        let found: usize =
            fluxes.iter().map(|flux| flux.terms.len()).sum::<usize>().max(source.len()) * dimension;
        let what: &str = "factors (terms times dimensions)";
        if found > MAX_FACTORS {
            Err(Cause::TooMany { what, found, limit: MAX_FACTORS })
        } else {
            Ok(())
        }
    }
}
