//! Walls on which the diffusion vanishes: what paths do there, and which condition that leaves.
//! `docs/proofs/far-field.md` has the proofs.

use std::collections::BTreeMap;

use super::error::ProblemError;
use super::fields::Entry;
use super::{
    Coefficient, Coefficients, Form, Problem, VaryingCoefficients, Wall, WallFlaw, normal,
};
use crate::formula::{Axis, Formula, Program, Region, Step, Unary};
use crate::number::Interval;

/// The layer in which paths are shown to stay away from a wall, as a share of the side's length.
const LAYER: f64 = 1.0 / 1024.0;
/// Up to this dimension, a refusal spells out the kinds of all walls.
const SPELT_OUT: usize = 4;

/// What is proved of the paths at a wall. Each case says more than the one before.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Paths {
    /// Nothing: the diffusion may not vanish there.
    Diffuse,
    /// It does, but the drift may carry them out.
    Leave,
    /// The drift does not, but they may come to rest on the wall.
    Rest,
    /// The drift leads them back at once.
    Return,
    /// They never get there.
    Avoid,
}

/// What the questions about all walls share.
struct Survey<'a> {
    problem: &'a Problem,
    varying: &'a VaryingCoefficients,
    diagonal: BTreeMap<usize, &'a Coefficient>,
    axes: Vec<Axis>,
}

#[derive(Clone, Copy)]
struct Place {
    mode: usize,
    side: usize,
}

impl<'a> Survey<'a> {
    /// `None` for constant coefficients, whose diffusion is definite.
    fn new(problem: &'a Problem) -> Option<Self> {
        let Coefficients::Varying(varying) = &problem.coefficients else { return None };
        let diagonal = varying.diffusion.iter().filter(|([i, j], _)| i == j);
        Some(Survey {
            problem,
            varying,
            diagonal: diagonal.map(|([i, _], entry)| (*i, entry)).collect(),
            axes: (0..=problem.dimension).map(|axis| Axis::new(problem.axis(axis))).collect(),
        })
    }

    fn position(&self, Place { mode, side }: Place) -> f64 {
        self.problem.wall_position(mode, side)
    }

    /// At least a multiple of a formula on a wall.
    fn sup_on(&self, wall: Place, multiple: f64, formula: &Program, enough: f64) -> f64 {
        let face: Region = Region::new(&self.axes).face(wall.mode, self.position(wall));
        face.sup(&(Formula::from(formula) * multiple).program(), enough)
    }

    /// Whether a field's component along a wall's dimension is proved to point out of the box, or to vanish.
    fn points_out(&self, wall: Place, component: Result<Program, ProblemError>) -> bool {
        component.is_ok_and(|it| self.sup_on(wall, -normal(wall.side), &it, 0.0) <= 0.0)
    }

    /// Its entry across a wall.
    fn diffusion(&self, wall: Place) -> Program {
        let entry = self.diagonal.get(&wall.mode).map(|it| it.program(self.problem.dimension));
        entry.map_or(0.0.into(), Formula::from).with_roots_joined().program()
    }

    fn paths(&self, wall: Place) -> Paths {
        let diffusion: Program = self.diffusion(wall);
        let on_wall: Interval = diffusion.evaluate(|variable| match variable {
            Step::Part(axis) if axis != wall.mode => self.axes[axis].side,
            _ => Interval::from(self.position(wall).clamp(f64::MIN, f64::MAX)),
        });
        if on_wall != Interval::ZERO || self.position(wall).is_infinite() {
            return Paths::Diffuse;
        }
        let Ok(drift) = self.varying.path_drift(wall.mode, self.problem) else {
            return Paths::Leave;
        };
        match self.sup_on(wall, normal(wall.side), &drift, -f64::MIN_POSITIVE) {
            outward if outward > 0.0 => Paths::Leave,
            _ if self.is_avoided(wall, &diffusion, &drift) => Paths::Avoid,
            outward if outward < 0.0 && self.vanishes_linearly(wall) => Paths::Return,
            _ => Paths::Rest,
        }
    }

    fn distance(&self, wall: Place) -> Formula {
        (Formula::from(Step::Part(wall.mode)) - self.position(wall)) * -normal(wall.side)
    }

    /// Whether the generator takes `-ln(distance)` to a function that is locally bounded from above.
    fn is_avoided(&self, wall: Place, diffusion: &Program, drift: &Program) -> bool {
        let spreading: Formula =
            Formula::from(diffusion) / self.distance(wall).apply(Unary::Square);
        self.is_bounded_near(
            wall,
            spreading + Formula::from(drift) * normal(wall.side) / self.distance(wall),
        )
    }

    /// Under a diffusion that vanishes more slowly, paths that are reflected differ from those that
    /// follow the equation on the wall.
    fn vanishes_linearly(&self, wall: Place) -> bool {
        self.is_bounded_near(wall, Formula::from(self.diffusion(wall)) / self.distance(wall))
    }

    /// Whether a formula is bounded from above on bounded parts of a layer along a wall.
    fn is_bounded_near(&self, wall: Place, image: Formula) -> bool {
        let (position, side) = (self.position(wall), self.axes[wall.mode].side);
        let length: f64 =
            if side.is_bounded() { side.high - side.low } else { position.abs().max(1.0) };
        let inner: f64 = position - normal(wall.side) * LAYER * length;
        let layer = Axis {
            side: Interval::from(position).hull(inner.into()),
            origin: Some(position),
            length,
        };
        let image: Program = image.program();
        let is_far = |&axis: &usize| axis != wall.mode && !self.axes[axis].side.is_bounded();
        let quartic = |axis: usize| {
            let distance = Formula::from(Step::Part(axis)) - self.axes[axis].origin.unwrap_or(0.0);
            distance.apply(Unary::Square).apply(Unary::Square) + 1.0
        };
        let allowance: Formula =
            image.parts().into_iter().filter(is_far).map(quartic).fold(1.0.into(), |a, b| a * b);
        let region: Region = Region::new(&self.axes).with(wall.mode, layer);
        region.sup_of_quotient(&image, &allowance.program(), f64::MAX).is_finite()
    }

    /// The kind that a wall has, or why it cannot have the one that was typed.
    fn kind(&self, wall: Place, kind: Wall) -> Result<Wall, Paths> {
        let is_default: bool = !self.problem.walls.are_typed
            && kind == Wall::Dirichlet
            && self.problem.wall_values[wall.mode][wall.side].is_none();
        if !is_default && kind != Wall::Natural {
            return Ok(kind);
        }
        let lets_mass_out = || {
            self.varying.form == Form::Forward
                && self.points_out(wall, self.varying.path_drift(wall.mode, self.problem))
        };
        match self.paths(wall) {
            Paths::Return | Paths::Avoid => Ok(Wall::Natural),
            _ if is_default => Ok(kind),
            Paths::Leave | Paths::Rest if lets_mass_out() => Ok(Wall::Dirichlet),
            Paths::Rest => Ok(Wall::Natural),
            paths => Err(paths),
        }
    }

    fn condition(&self, wall: Place) -> Result<Wall, WallFlaw> {
        let (Place { mode, side }, problem) = (wall, self.problem);
        let (kind, paths) = (problem.walls.kinds[mode][side], self.paths(wall));
        if paths == Paths::Diffuse || matches!(kind, Wall::Periodic | Wall::Open) {
            return Ok(kind);
        }
        let is_driven: bool =
            problem.wall_fluxes[mode][side].is_some() || problem.walls.transfer[mode][side] != 0.0;
        if self.varying.form != Form::Forward {
            return match kind {
                Wall::Dirichlet if paths < Paths::Avoid => Ok(kind),
                Wall::Neumann
                    if is_driven || paths == Paths::Leave || !self.vanishes_linearly(wall) =>
                {
                    Err(WallFlaw::NeumannNeedsDiffusion(wall.to_string()))
                }
                _ => Ok(Wall::Natural),
            };
        }
        let velocity = || self.varying.velocity(mode, problem);
        let flows_out: bool = self.points_out(wall, velocity());
        let stands_still: bool =
            flows_out && self.points_out(wall, velocity().map(|it| (-Formula::from(it)).program()));
        if kind != Wall::Dirichlet && paths == Paths::Return && flows_out && !stands_still {
            return Err(WallFlaw::UnboundedDensity(wall.to_string()));
        }
        Ok(match kind {
            Wall::Dirichlet if flows_out => Wall::Natural,
            Wall::Dirichlet => kind,
            _ if stands_still && !is_driven => Wall::Natural,
            _ => Wall::Neumann,
        })
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            formatter,
            "the {} wall of dimension {}",
            ["lower", "upper"][self.side],
            self.mode + 1
        )
    }
}

impl Problem {
    /// For the lower and the upper wall of each dimension.
    pub(crate) fn paths_at_walls(&self) -> Vec<[Paths; 2]> {
        let survey: Option<Survey> = Survey::new(self);
        let paths = |wall: Place| survey.as_ref().map_or(Paths::Diffuse, |it| it.paths(wall));
        (0..self.dimension).map(|mode| [0, 1].map(|side| paths(Place { mode, side }))).collect()
    }

    /// What an approximation must meet on each wall. `Natural` is no condition at all, and the
    /// error then has no term on that wall, in the sup norm as in L1.
    pub(crate) fn wall_conditions(&self) -> Result<Vec<[Wall; 2]>, ProblemError> {
        let Some(survey) = Survey::new(self) else { return Ok(self.walls.kinds.clone()) };
        let pair = |mode: usize| {
            let [lower, upper] = [0, 1].map(|side| survey.condition(Place { mode, side }));
            Ok([lower?, upper?])
        };
        let all: Result<Vec<[Wall; 2]>, WallFlaw> = (0..self.dimension).map(pair).collect();
        all.map_err(|flaw| self.error("boundary.kind", flaw.into()))
    }
}

/// Makes those walls natural that are so by default, and refuses one that cannot be.
pub fn settle_natural_walls(
    kind: Option<Entry>,
    problem: &mut Problem,
) -> Result<(), ProblemError> {
    let (survey, mut kinds) = (Survey::new(problem), problem.walls.kinds.clone());
    let mut refused: Option<(Place, Paths)> = None;
    for wall in (0..problem.dimension).flat_map(|mode| [0, 1].map(|side| Place { mode, side })) {
        let typed: &mut Wall = &mut kinds[wall.mode][wall.side];
        let settled: Result<Wall, Paths> = match &survey {
            Some(survey) => survey.kind(wall, *typed),
            None if *typed == Wall::Natural => Err(Paths::Diffuse),
            None => Ok(*typed),
        };
        refused = refused.or(settled.err().map(|paths| (wall, paths)));
        *typed = settled.unwrap_or(Wall::Dirichlet);
    }
    let (Some((wall, paths)), Some(field)) = (refused, kind) else {
        problem.walls.kinds = kinds;
        return Ok(());
    };
    let word = |kind: Wall| if kind == Wall::Open { Wall::Natural } else { kind }.word();
    let spelling: String = match problem.dimension {
        ..=SPELT_OUT => {
            format!(", as in kind = {:?}", Vec::from_iter(kinds.iter().map(|it| it.map(word))))
        }
        _ => String::new(),
    };
    let need: &str = match paths {
        Paths::Diffuse => "a diffusion that vanishes",
        _ => "a drift that carries no path out",
    };
    Err(field.error(WallFlaw::NotNatural { need, wall: wall.to_string(), spelling }.into()))
}
