//! The equation of an unknown: at first the user's own, and then what the reductions make of it.

use crate::problem::{
    Coefficients, ConstantCoefficients, Diffusion, Flux, Problem, Term, Wall, Walls, normal,
};

/// An equation on a box. Its unknown vanishes on the Dirichlet walls.
#[derive(Clone)]
pub struct Pde {
    pub dimension: usize,
    pub domain: Vec<(f64, f64)>,
    pub final_time: f64,
    pub coefficients: Coefficients,
    pub walls: Walls,
    pub inputs: Inputs,
    pub direction: Direction,
}

/// All that drives the unknown.
#[derive(Clone)]
pub struct Inputs {
    pub start: Start,
    pub source: Vec<Term>,
    pub fluxes: Vec<Flux>,
}

/// An initial value.
#[derive(Clone)]
pub enum Start {
    Terms(Vec<Term>),
    Kernel(HeatKernel),
}

/// The density after `lag` of the paths that start at `point`, as if there were no walls.
#[derive(Clone)]
pub struct HeatKernel {
    pub point: Vec<f64>,
    pub lag: f64,
    pub diffusion: Diffusion,
    /// Minus the paths' own.
    pub drift: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    /// Time runs back from `final_time`. Coefficients that vary are still the forward problem's,
    /// which ends at `horizon`.
    Adjoint {
        horizon: f64,
    },
}

/// An equation with constant coefficients, which starts from terms.
#[derive(Clone, Copy)]
pub struct ConstantPde<'a> {
    pub dimension: usize,
    pub domain: &'a [(f64, f64)],
    pub diffusion: &'a Diffusion,
    pub drift: &'a [f64],
    pub reaction: f64,
    pub walls: &'a Walls,
    pub initial: &'a [Term],
    pub source: &'a [Term],
    pub fluxes: &'a [Flux],
}

impl Inputs {
    /// Those of the initial value; a kernel has none.
    pub fn initial_terms(&self) -> &[Term] {
        if let Start::Terms(terms) = &self.start { terms } else { &[] }
    }

    /// Whether there is a source in the box or on a wall.
    pub fn has_source(&self) -> bool {
        !self.source.is_empty() || !self.fluxes.is_empty()
    }

    /// Whether a term is no product.
    pub fn has_couplings(&self) -> bool {
        let on_walls = self.fluxes.iter().flat_map(|flux| &flux.terms);
        self.initial_terms().iter().chain(&self.source).chain(on_walls).any(Term::is_coupled)
    }
}

impl Pde {
    /// The user's equation, but for the values on its Dirichlet walls.
    pub fn of(problem: &Problem) -> Pde {
        Pde {
            dimension: problem.dimension,
            domain: problem.domain.clone(),
            final_time: problem.final_time,
            coefficients: problem.coefficients.clone(),
            walls: problem.walls.clone(),
            inputs: Inputs {
                start: Start::Terms(problem.initial.clone()),
                source: problem.source.clone(),
                fluxes: problem.fluxes.clone(),
            },
            direction: Direction::Forward,
        }
    }

    /// The time over which the coefficients are enclosed.
    pub fn horizon(&self) -> f64 {
        if let Direction::Adjoint { horizon } = self.direction { horizon } else { self.final_time }
    }

    pub fn wall_position(&self, mode: usize, side: usize) -> f64 {
        <[f64; 2]>::from(self.domain[mode])[side]
    }

    pub fn constant(&self) -> Option<ConstantPde<'_>> {
        let Inputs { start, source, fluxes } = &self.inputs;
        let (Coefficients::Constant(constant), Start::Terms(initial)) = (&self.coefficients, start)
        else {
            return None;
        };
        let (&Pde { dimension, .. }, ConstantCoefficients { diffusion, drift, reaction }) =
            (self, constant);
        let (domain, walls, reaction) = (&self.domain[..], &self.walls, *reaction);
        Some(ConstantPde {
            dimension,
            domain,
            diffusion,
            drift,
            reaction,
            walls,
            initial,
            source,
            fluxes,
        })
    }

    /// The equation that runs back over `duration` from a functional of this one's unknown.
    pub fn adjoint(&self, start: Start, duration: f64) -> Pde {
        let (mut coefficients, mut walls) = (self.coefficients.clone(), self.walls.clone());
        if let Coefficients::Constant(ConstantCoefficients { drift, .. }) = &mut coefficients {
            // Integration by parts leaves the drift through a wall in the adjoint's condition there.
            for (mode, side) in self.walls.of_kind(Wall::Neumann) {
                walls.transfer[mode][side] += normal(side) * drift[mode];
            }
            drift.iter_mut().for_each(|component| *component = -*component);
        }
        Pde {
            dimension: self.dimension,
            domain: self.domain.clone(),
            final_time: duration,
            coefficients,
            walls,
            inputs: Inputs { start, source: Vec::new(), fluxes: Vec::new() },
            direction: Direction::Adjoint { horizon: self.final_time },
        }
    }
}
