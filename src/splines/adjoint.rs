//! An integral of a density as a backward problem, for a density that has no bound itself.
//! `docs/proofs/maximum.md` has the proof.

use std::array::from_fn;
use std::sync::Arc;

use super::equation::{Equation, Question};
use super::mesh::Point;
use super::{Splines, improve};
use crate::cluster::Halt;
use crate::formula::{Formula, Step};
use crate::number::Ball;
use crate::problem::{
    Coefficients, Form, Functional, Paths, PointMass, Problem, ProblemError, Quantity, Wall,
};
use crate::spacetime::Fault;

/// In more dimensions the marches take too long.
const MOST_DIMENSIONS: usize = 2;
const MOST_MARCHES: usize = 8;

/// What the splines solve for a problem.
pub enum Marching {
    Direct(Box<Equation>),
    /// One for each quantity.
    Adjoints(Vec<Adjoint>),
}

impl Marching {
    /// The problem itself if it has a bound, since that gives a solution too.
    pub fn of(problem: &Problem) -> Result<Marching, ProblemError> {
        Equation::of(problem)
            .map(|it| Marching::Direct(it.into()))
            .or_else(|refusal| Adjoint::all(problem).map(Marching::Adjoints).ok_or(refusal))
    }
}

/// The backward equation that starts from an integral's weight.
pub struct Adjoint {
    equation: Equation,
    /// The integral is the sum of its answers times these.
    masses: Vec<f64>,
}

/// Whether the density's paths do on each wall what those of the backward form do.
fn has_like_walls(problem: &Problem) -> bool {
    let (kinds, paths) = (problem.walls.kinds.as_flattened(), problem.paths_at_walls());
    kinds.iter().zip(paths.as_flattened()).all(|(kind, paths)| {
        !(matches!(kind, Wall::Neumann | Wall::Natural)
            && matches!(paths, Paths::Leave | Paths::Rest))
    })
}

impl Adjoint {
    /// One for each quantity. There are none unless all are integrals of a density without further data.
    fn all(problem: &Problem) -> Option<Vec<Adjoint>> {
        let is_plain: bool = problem.is_density()
            && problem.dimension <= MOST_DIMENSIONS
            && (problem.source.is_empty() && problem.events.is_empty())
            && (problem.fluxes.is_empty() && !problem.has_wall_values())
            && !problem.has_finite_open_wall()
            && !problem.quantities.is_empty()
            && has_like_walls(problem);
        let adjoint = |quantity: &Quantity| {
            Adjoint::new(problem, &backward(problem, quantity)?)
                .ok()
                .filter(|it| it.has_like_starts(problem))
        };
        is_plain.then(|| problem.quantities.iter().map(adjoint).collect())?
    }

    fn new(density: &Problem, backward: &Problem) -> Result<Adjoint, ProblemError> {
        let points =
            density.point_masses.iter().map(|it| (Question::Point(it.point.clone()), it.weight));
        let spread = (!density.initial.is_empty())
            .then(|| (Question::Integral(density.sum_of(&density.initial)), 1.0));
        let (questions, masses) =
            points.chain(spread).map(|(it, mass)| ((backward.final_time, it), mass)).unzip();
        Ok(Adjoint { equation: Equation::asking(backward, questions)?, masses })
    }

    /// Whether each point mass means what the backward equation's value there does. That knows its data only
    /// almost everywhere, and takes a wall that no other path reaches for a natural one.
    fn has_like_starts(&self, density: &Problem) -> bool {
        let Adjoint { equation, .. } = self;
        let (modes, weight) = (|| 0..equation.dimension(), &equation.dates[0].actions[0].add);
        let is_continuous: bool = modes().all(|axis| weight.is_continuous(axis, &equation.block()));
        density.point_masses.iter().all(|PointMass { point, .. }| {
            let start: Point =
                from_fn(|axis| point.get(axis).copied().unwrap_or(equation.final_time));
            let is_inside = |axis: usize| !density.is_on_dirichlet_wall(axis, point[axis]);
            modes().all(|axis| {
                equation.operator.diffusion(axis, &start) > 0.0
                    || (is_continuous && is_inside(axis))
            })
        })
    }

    /// Marches until the integral meets the tolerance, or no march gains.
    pub fn integral(&self, halt: &Halt) -> Result<Ball, Fault> {
        let mut value: Ball = Ball::UNKNOWN;
        let mut last: Option<Splines> = None;
        for _ in 0..MOST_MARCHES {
            let found: Splines = improve(&self.equation, last.as_ref(), halt)?;
            value = found.values.iter().zip(&self.masses).map(|(&it, &mass)| it * mass).sum();
            if self.equation.problem.settings.tolerances().is_met(value) || found.is_stalled() {
                break;
            }
            last = Some(found);
        }
        Ok(value)
    }
}

/// Its quantities only say where the point masses are.
fn backward(density: &Problem, quantity: &Quantity) -> Option<Problem> {
    let (Coefficients::Varying(forward), Functional::Integral(weight), time) =
        (&density.coefficients, &quantity.functional, quantity.time)
    else {
        return None;
    };
    let mut problem: Problem = density.clone();
    let at_mass =
        |point: Vec<f64>| Quantity { name: None, time, functional: Functional::Point(point) };
    problem.quantities = problem.point_masses.drain(..).map(|mass| at_mass(mass.point)).collect();
    problem.coefficients = Coefficients::Varying(Arc::new(
        forward.adjoint(Form::Backward, &(Formula::from(time) - Step::T)),
    ));
    (problem.initial, problem.final_time) = (weight.terms(), time);
    (time > 0.0).then_some(problem)
}
