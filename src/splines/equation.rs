//! A problem as the splines need it, and the reasons why they may not serve one.

use std::array::from_fn;

use super::array::{AXES, SPACE, TIME};
use super::function::Function;
use super::mesh::Block;
use super::operator::{Condition, Interfaces, Operator, Term, orders};
use super::point::PointStart;
use super::support::Support;
use super::transfer::{Action, Opening, Trace};
use super::wellposed::{
    require_bounded, require_continuous_on_natural_walls, require_periodic, require_quiet_data,
    require_semidefinite, require_tame_weights,
};
use crate::equation::a_priori_bound;
use crate::formula::{Formula, Program, Step};
use crate::number::Interval;
use crate::problem::{
    Cause, Coefficients, Expression, Functional, Layers, Nondivergence, Problem, ProblemError,
    Wall, nondivergence, normal,
};

/// The share of the weight's first factor below which the fits of the data are not refined.
const NEGLIGIBLE: f64 = 0.01;
/// The share of an integral's error for what lies far out on infinite sides.
const TAIL_SHARE: f64 = 0.005;

/// The inequality that bounds the error.
#[derive(Clone, Copy, PartialEq)]
pub enum Principle {
    /// At every point.
    Maximum,
    /// In L1, for a density.
    Mass,
}

/// The start, or the events of one time.
#[derive(Clone)]
pub struct Date {
    pub time: f64,
    /// In the coordinates after the date.
    pub actions: Vec<Action>,
    /// The sum of all shifts so far. The mesh stays where it is, so its coordinates are x plus this.
    pub offset: Vec<Interval>,
}

#[derive(Clone)]
pub enum Question {
    Point(Vec<f64>),
    Integral(Program),
}

#[derive(Clone)]
pub struct Equation {
    pub problem: Problem,
    pub principle: Principle,
    pub domain: Vec<[f64; 2]>,
    pub final_time: f64,
    pub operator: Operator,
    pub is_periodic: Vec<bool>,
    /// Rising, and never empty.
    pub dates: Vec<Date>,
    /// Stands for the time before the first date, if a density starts from points.
    pub point_start: Option<PointStart>,
    /// At least the rate at which a density's mass grows.
    pub growth: f64,
    /// Each quantity with its time.
    pub questions: Vec<(f64, Question)>,
}

pub(super) fn refusal(problem: &Problem, key: &str, reason: &'static str) -> ProblemError {
    problem.error(key, Cause::NoSplines { reason })
}

fn terms(all: impl Iterator<Item = (Vec<usize>, Formula)>, dimension: usize) -> Vec<Term> {
    let term = |(axes, formula): (Vec<usize>, Formula)| Term {
        orders: orders(&axes),
        coefficient: Function::new(&formula.program().simplified(), dimension),
    };
    all.map(term).filter(|term| !term.coefficient.is_zero()).collect()
}

fn operator(problem: &Problem, principle: Principle) -> Result<Operator, ProblemError> {
    let Layers { operator, interfaces } = match nondivergence(problem) {
        Ok(operator) => Layers { operator, interfaces: vec![Vec::new(); problem.dimension] },
        Err(refusal) => Layers::of(problem).ok_or(refusal)?,
    };
    let Nondivergence { diffusion, drift, reaction, transfer } = operator;
    let slopes = |axis: usize, side: usize| {
        diffusion[axis]
            .iter()
            .enumerate()
            .map(move |(j, it)| (vec![j], Formula::from(it) * normal(side)))
    };
    let (dimension, kinds) = (problem.dimension, problem.wall_conditions()?);
    let pairs = (0..dimension).flat_map(|i| (i..dimension).map(move |j| (i, j)));
    let second = |(i, j): (usize, usize)| {
        (vec![i, j], Formula::from(&diffusion[i][j]) * if i == j { -1.0 } else { -2.0 })
    };
    let first = drift.iter().enumerate().map(|(i, entry)| (vec![i], entry.into()));
    let all = pairs.map(second).chain(first).chain([(Vec::new(), reaction.into())]);
    let condition = |axis: usize, side: usize| {
        let datum = |given: &Option<Expression>| match given {
            Some(formula) => {
                let wall: f64 = <[f64; 2]>::from(problem.domain[axis])[side];
                let program: Program = problem.in_space_time(formula.program());
                Function::new(&program.bind(Step::Part(axis), wall), dimension)
            }
            None => Function::constant(0.0),
        };
        let flux = || {
            let all =
                slopes(axis, side).chain([(Vec::new(), Formula::from(&transfer[axis][side]))]);
            Condition::Flux {
                terms: terms(all, dimension),
                flux: datum(&problem.wall_fluxes[axis][side]),
            }
        };
        match kinds[axis][side] {
            Wall::Dirichlet => Condition::Value(datum(&problem.wall_values[axis][side])),
            Wall::Neumann => flux(),
            Wall::Periodic if principle == Principle::Mass => flux(),
            Wall::Periodic | Wall::Natural => Condition::Free,
            Wall::Open => Condition::Cut,
        }
    };
    let between = |(axis, places): (usize, Vec<f64>)| {
        let side = |side: usize| Condition::Flux {
            terms: terms(slopes(axis, side), dimension),
            flux: Function::constant(0.0),
        };
        Interfaces { places, sides: [0, 1].map(side) }
    };
    let ceiling: Option<Program> = match principle {
        Principle::Maximum if problem.is_bounded() => a_priori_bound(problem).ok(),
        Principle::Maximum => Some(a_priori_bound(problem)?),
        Principle::Mass => None,
    };
    Ok(Operator {
        terms: terms(all, dimension),
        source: Function::new(&problem.sum_of(&problem.source), dimension),
        walls: (0..dimension).map(|axis| [0, 1].map(|side| condition(axis, side))).collect(),
        interfaces: interfaces.into_iter().enumerate().map(between).collect(),
        ceiling: ceiling.map(|ceiling| Function::new(&ceiling, dimension)),
    })
}

fn dates(problem: &Problem, point_start: Option<&PointStart>) -> Result<Vec<Date>, ProblemError> {
    let dimension: usize = problem.dimension;
    let (time, first) = point_start
        .map_or((0.0, problem.sum_of(&problem.initial)), |it| (it.time, it.density.clone()));
    let start = Action { multiply: Function::constant(0.0), add: Function::new(&first, dimension) };
    let mut offset: Vec<Interval> = vec![Interval::ZERO; dimension];
    let mut dates: Vec<Date> = vec![Date { time, actions: vec![start], offset: offset.clone() }];
    for event in &problem.events {
        for ((sum, &shift), (low, high)) in offset.iter_mut().zip(&event.shift).zip(&problem.domain)
        {
            if shift != 0.0 && (low.is_finite() || high.is_finite()) {
                return Err(refusal(
                    problem,
                    "event.shift",
                    "a shift needs both sides to be infinite",
                ));
            }
            *sum = *sum + shift.into();
        }
        let [multiply, add] = [event.multiplier(), event.summand()]
            .map(|it| Function::new(&it, dimension).shifted(&offset));
        let mut actions: Vec<Action> =
            dates.pop_if(|date| date.time == event.time).map_or(Vec::new(), |it| it.actions);
        actions.push(Action { multiply, add });
        dates.push(Date { time: event.time, actions, offset: offset.clone() });
    }
    Ok(dates)
}

/// A density has its bound in L1, unless a wall gives it values or its value at a point is asked for.
fn principle(problem: &Problem, has_questions: bool) -> Result<Principle, ProblemError> {
    let asks_point: bool = problem.quantities.iter().any(|it| it.functional.point().is_some());
    let has_values: bool = problem.wall_values.as_flattened().iter().any(Option::is_some);
    let gains: bool = problem.walls.transfer.as_flattened().iter().any(|&transfer| transfer < 0.0);
    let adds: bool = !problem.source.is_empty()
        || problem.wall_fluxes.as_flattened().iter().any(Option::is_some)
        || problem
            .events
            .iter()
            .any(|event| !Function::new(&event.summand(), problem.dimension).is_zero());
    let refuse = |key: &str, reason: &'static str| Err(refusal(problem, key, reason));
    match problem.is_density() && !(asks_point || has_values || gains) {
        _ if problem.dimension > SPACE => {
            refuse("dimension", "they serve three dimensions at most")
        }
        true if adds && !problem.is_bounded() => {
            refuse("domain", "a density on infinite sides must have no source")
        }
        true => Ok(Principle::Mass),
        false if !problem.point_masses.is_empty() => {
            refuse("initial", "a point mass has a bound in L1 only")
        }
        false if !problem.is_bounded() && !has_questions => {
            refuse("domain", "on infinite sides they bound quantities, and densities")
        }
        false => Ok(Principle::Maximum),
    }
}

impl Equation {
    pub fn of(problem: &Problem) -> Result<Equation, ProblemError> {
        let question = |functional: &Functional| match functional {
            Functional::Point(point) => Ok(Question::Point(point.clone())),
            Functional::Integral(weight) => Ok(Question::Integral(problem.sum_of(&weight.terms()))),
            Functional::Derivative { .. } => {
                Err(refusal(problem, "quantity.derivative", "they have no bound for a derivative"))
            }
        };
        let questions =
            problem.quantities.iter().map(|it| Ok((it.time, question(&it.functional)?)));
        Equation::asking(problem, questions.collect::<Result<_, ProblemError>>()?)
    }

    /// With these questions in place of the problem's quantities.
    pub(super) fn asking(
        problem: &Problem,
        questions: Vec<(f64, Question)>,
    ) -> Result<Equation, ProblemError> {
        if problem.has_finite_open_wall() {
            return Err(refusal(
                problem,
                "boundary.kind",
                "they need infinite sides in place of open walls",
            ));
        }
        let principle: Principle = principle(problem, !questions.is_empty())?;
        let growth: f64 = if principle == Principle::Mass { growth(problem)? } else { 0.0 };
        let point_start = (!problem.point_masses.is_empty())
            .then(|| PointStart::new(problem, growth))
            .transpose()?;
        let equation = Equation {
            questions,
            problem: problem.clone(),
            principle,
            domain: problem.domain.iter().map(|&side| side.into()).collect(),
            final_time: problem.final_time,
            operator: operator(problem, principle)?,
            is_periodic: problem
                .walls
                .kinds
                .iter()
                .map(|kinds| kinds[0] == Wall::Periodic)
                .collect(),
            dates: dates(problem, point_start.as_ref())?,
            point_start,
            growth,
        };
        require_bounded(&equation)?;
        require_quiet_data(&equation)?;
        require_semidefinite(&equation)?;
        require_periodic(&equation)?;
        require_continuous_on_natural_walls(&equation)?;
        require_tame_weights(&equation)?;
        Ok(equation)
    }

    /// The same with its Gaussians at another time. Stages keep the start that an earlier tolerance gave them.
    pub fn starting_at(&self, time: f64) -> Option<Equation> {
        self.point_start.as_ref().filter(|start| start.time != time)?;
        let start: PointStart = PointStart::at(&self.problem, time, self.growth)?;
        let dates: Vec<Date> = dates(&self.problem, Some(&start)).ok()?;
        let is_in_time: bool = dates.is_sorted_by(|a, b| a.time < b.time);
        is_in_time.then(|| Equation { dates, point_start: Some(start), ..self.clone() })
    }

    /// Whether the error has a bound at each point.
    pub fn bounds_points(&self) -> bool {
        self.principle == Principle::Maximum
    }

    pub fn dimension(&self) -> usize {
        self.domain.len()
    }

    /// The domain, and all of the time.
    pub fn block(&self) -> Block {
        from_fn::<_, AXES, _>(|axis| match axis {
            TIME => [0.0, self.final_time],
            _ => self.domain.get(axis).copied().unwrap_or([0.0, 1.0]),
        })
    }

    /// The sides of a block in space.
    pub fn sides(&self, block: &Block) -> Vec<(f64, f64)> {
        block[..self.dimension()].iter().map(|&side| side.into()).collect()
    }

    /// The last date up to a time, or else the first.
    pub fn date_at(&self, time: f64) -> &Date {
        &self.dates[self.dates.partition_point(|date| date.time <= time).saturating_sub(1)]
    }

    /// Holds the coefficients of every date, in the mesh's coordinates.
    pub fn operator_of_all_dates(&self) -> Operator {
        let hull = |axis: usize| self.dates.iter().map(|it| it.offset[axis]).reduce(Interval::hull);
        self.operator.shifted(&Vec::from_iter((0..self.dimension()).filter_map(hull)))
    }

    /// That of an integral at a time, in the mesh's coordinates, where the solution has this `error`.
    pub(super) fn support(&self, weight: &Program, time: f64, error: f64) -> Option<Support> {
        let (offset, mut domain) = (&self.date_at(time).offset, self.block());
        domain[TIME] = [time; 2];
        let weight: Function = Function::new(weight, self.dimension()).shifted(offset);
        Support::new(
            &weight,
            &self.operator.ceiling.as_ref()?.shifted(offset),
            &domain,
            TAIL_SHARE * error,
        )
    }

    /// The actions with which a stage that starts at this time opens.
    pub fn actions_at(&self, time: f64) -> &[Action] {
        Some(self.date_at(time)).filter(|date| date.time == time).map_or(&[], |date| &date.actions)
    }

    /// That of a stage in a march whose weight has this first factor.
    pub fn opening<'a>(
        &'a self,
        trace: Option<&'a Trace>,
        time: f64,
        first_factor: f64,
    ) -> Opening<'a> {
        let negligible: f64 = NEGLIGIBLE * first_factor / self.dates.len() as f64;
        Opening { trace, actions: self.actions_at(time), negligible, principle: self.principle }
    }

    /// The slope jumps across an interface. A density's does across a periodic seam, if its drift does.
    pub fn kinks(&self, axis: usize) -> Vec<f64> {
        let has_kink: bool = self.is_periodic[axis] && self.principle == Principle::Mass;
        let seam = has_kink.then_some(self.domain[axis][0]);
        self.operator.interfaces[axis].places.iter().copied().chain(seam).collect()
    }

    /// Whether a box may end at this place.
    pub fn may_cut(&self, axis: usize, side: usize, place: f64) -> bool {
        let is_beyond =
            |start: &PointStart| normal(side) * (place - start.reach[axis][side]) >= 0.0;
        self.point_start.iter().all(is_beyond)
    }
}

/// At least zero, and minus the reaction as it was typed.
fn growth(problem: &Problem) -> Result<f64, ProblemError> {
    let Coefficients::Varying(varying) = &problem.coefficients else { return Ok(0.0) };
    let Some(reaction) = varying.reaction.first() else { return Ok(0.0) };
    let gain = Function::new(
        &(-Formula::from(reaction.program(problem.dimension))).program(),
        problem.dimension,
    );
    let block: Block = from_fn(|axis| {
        let Interval { low, high } = problem.axis(axis.min(problem.dimension));
        [low, high]
    });
    match gain.sup(&block, 0.0) {
        rate if rate.is_finite() => Ok(rate.max(0.0)),
        _ => {
            Err(refusal(problem, "operator.reaction", "a density's reaction must be bounded below"))
        }
    }
}
