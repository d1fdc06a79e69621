//! What the proofs assume of the coefficients and the data.

use super::array::TIME;
use super::equation::{Equation, Principle, Question, refusal};
use super::function::{Fit, Function};
use super::mesh::{Block, Point, probes, walls};
use super::operator::{Condition, Term};
use super::support::FIRST_ERROR;
use crate::formula::{Formula, Step, Unary};
use crate::problem::{
    Coefficients, Flaw, Form, Nondivergence, ProblemError, VaryingCoefficients, nondivergence,
    normal,
};

/// What is below this share of a coefficient's size is taken for the rounding of its constants.
const ROUNDING: f64 = 1e-12;

/// The share of a side in which a formula must be continuous, beside a natural or periodic wall.
const LAYER: f64 = 1e-12;

/// The most that rounding may be of a datum's size.
const MOST_NOISE: f64 = 1e-6;

/// The domain with a unit length for each infinite side.
fn near(equation: &Equation) -> Block {
    equation.block().map(|[low, high]| {
        let low: f64 = if low.is_finite() { low } else { high.min(0.0) - 1.0 };
        [low, if high.is_finite() { high } else { low.max(0.0) + 1.0 }]
    })
}

/// A thin closed layer of the domain at a finite wall.
fn layer(equation: &Equation, axis: usize, side: usize) -> Block {
    let (mut layer, [low, high]) = (equation.block(), near(equation)[axis]);
    let wall: f64 = layer[axis][side];
    layer[axis][1 - side] = wall - normal(side) * LAYER * (high - low).max(wall.abs());
    layer
}

/// About the size of a function.
fn size(function: &Function, equation: &Equation) -> f64 {
    let sizes =
        probes(&near(equation), equation.dimension()).map(|point| function.at(&point).abs());
    sizes.filter(|size| size.is_finite()).fold(0.0, f64::max)
}

fn varying(equation: &Equation) -> Option<&VaryingCoefficients> {
    match &equation.problem.coefficients {
        Coefficients::Varying(varying) => Some(varying),
        Coefficients::Constant(_) => None,
    }
}

/// The formulas in the box, each with the key that it comes from.
fn formulas(equation: &Equation) -> impl Iterator<Item = (&'static str, &Function)> {
    let key = |term: &Term| match term.orders.iter().sum() {
        0 if varying(equation).is_some_and(|it| !it.reaction.is_empty()) => "operator.reaction",
        0 | 1 if varying(equation).is_some_and(|it| !it.drift.is_empty()) => "operator.drift",
        _ => "operator.diffusion",
    };
    let coefficients =
        equation.operator.terms.iter().map(move |term| (key(term), &term.coefficient));
    coefficients.chain([
        ("source", &equation.operator.source),
        ("initial", &equation.dates[0].actions[0].add),
    ])
}

/// Refuses a formula that jumps on a natural wall. Paths may rest there, but a fit knows only the
/// limit from within.
pub fn require_continuous_on_natural_walls(equation: &Equation) -> Result<(), ProblemError> {
    let all = walls(equation.dimension());
    let is_natural = |&(axis, side): &(usize, usize)| {
        matches!(equation.operator.walls[axis][side], Condition::Free)
            && !equation.is_periodic[axis]
    };
    for (axis, side) in all.filter(is_natural) {
        let layer: Block = layer(equation, axis, side);
        let events = equation.dates.iter().flat_map(|date| &date.actions).skip(1);
        let events = events
            .flat_map(|action| [("event.multiply", &action.multiply), ("event.add", &action.add)]);
        if let Some((key, _)) =
            formulas(equation).chain(events).find(|(_, it)| !it.is_continuous(axis, &layer))
        {
            let reason = "this jumps on a wall that has no condition; for the chance to end on that wall, \
                          make it \"dirichlet\" and give it a `value`";
            return Err(refusal(&equation.problem, key, reason));
        }
    }
    Ok(())
}

/// Refuses a formula that has no bound near the finite walls. Any other pole makes the bound infinite.
pub fn require_bounded(equation: &Equation) -> Result<(), ProblemError> {
    let block: Block = near(equation);
    let on_walls = equation.operator.wall_data().map(|data| ("boundary", data));
    let is_unbounded = |function: &Function| {
        let is_undefined = |point: Point| {
            function.at(&point.map(f64::next_up)).is_nan()
                && function.at(&point.map(f64::next_down)).is_nan()
        };
        !function.size(&block, f64::MAX).is_finite()
            || probes(&block, equation.dimension()).any(is_undefined)
    };
    match formulas(equation).chain(on_walls).find(|(_, function)| is_unbounded(function)) {
        Some((key, _)) => {
            Err(refusal(&equation.problem, key, "this must be defined and bounded in the domain"))
        }
        None => Ok(()),
    }
}

/// Refuses data whose computed values are mostly rounding, which a march would try to follow for ever.
pub fn require_quiet_data(equation: &Equation) -> Result<(), ProblemError> {
    let sample: Block =
        near(equation).map(|[low, high]| [0.37, 0.38].map(|it| low + it * (high - low)));
    let is_noisy = |function: &Function| {
        let Fit { polynomial, causes } = function.fit(&sample);
        // Trimming may have raised the other causes by a quarter along each axis.
        let noise: f64 = polynomial.radius - 2.5 * causes.iter().sum::<f64>();
        let size: f64 = size(function, equation).max(polynomial.norm()).max(1e-200);
        noise.is_finite() && noise > MOST_NOISE * size
    };
    let in_box = formulas(equation).filter(|(key, _)| !key.starts_with("operator"));
    let on_walls = equation.operator.wall_data().map(|data| ("boundary", data));
    let reason = "this loses too many digits to cancellation; `expm1` and `log1p` may help";
    let noisy = in_box.chain(on_walls).find(|(_, function)| is_noisy(function));
    noisy.map_or(Ok(()), |(key, _)| Err(refusal(&equation.problem, key, reason)))
}

/// Refuses an integral's weight that has no bound, or that outlasts the solution's bound on infinite sides.
pub fn require_tame_weights(equation: &Equation) -> Result<(), ProblemError> {
    let needs_support: bool = equation.bounds_points() && !equation.problem.is_bounded();
    for (time, question) in &equation.questions {
        let Question::Integral(weight) = question else { continue };
        let reason: &str = if Function::new(weight, equation.dimension())
            .size(&equation.block(), f64::MAX)
            .is_infinite()
        {
            "an integral's weight must be bounded; cut it off with `step`"
        } else if needs_support && equation.support(weight, *time, FIRST_ERROR).is_none() {
            "on infinite sides an integral's weight must die away; cut it off with `step`"
        } else {
            continue;
        };
        return Err(refusal(&equation.problem, "quantity", reason));
    }
    Ok(())
}

/// A symmetric matrix is semidefinite if no principal minor is negative. One from volatilities is so,
/// unless a volatility is the root of a negative number.
pub fn require_semidefinite(equation: &Equation) -> Result<(), ProblemError> {
    let Some(varying) = varying(equation) else { return Ok(()) };
    let dimension: usize = equation.dimension();
    let typed = |i: usize, j: usize| {
        varying.diffusion.iter().find(|(place, _)| *place == [i.min(j), i.max(j)])
    };
    let entry = |i: usize, j: usize| {
        typed(i, j).map_or(0.0.into(), |(_, entry)| {
            Formula::from(entry.program(dimension)).with_roots_joined()
        })
    };
    let function = |formula: Formula| Function::new(&formula.program().simplified(), dimension);
    let minor = |rows: &[usize]| match *rows {
        [i] => entry(i, i),
        [i, j] => entry(i, i) * entry(j, j) - entry(i, j).apply(Unary::Square),
        _ => {
            let cofactor =
                |i: usize, j: usize| entry(1, i) * entry(2, j) - entry(1, j) * entry(2, i);
            entry(0, 0) * cofactor(1, 2) - entry(0, 1) * cofactor(0, 2)
                + entry(0, 2) * cofactor(0, 1)
        }
    };
    let mut subsets: Vec<Vec<usize>> = (1..1_usize << dimension)
        .map(|set| (0..dimension).filter(|i| set >> i & 1 == 1).collect())
        .collect();
    subsets.sort_by_key(Vec::len);
    subsets.retain(|rows| rows.len() == 1 || varying.correlations.is_none());
    for rows in subsets {
        // A minor with a row that nothing couples is a product of smaller ones.
        let partner = |&i: &usize| {
            rows.iter().find_map(|&j| typed(i, j).filter(|_| i != j || rows.len() == 1))
        };
        let Some(entries) = rows.iter().map(partner).collect::<Option<Vec<_>>>() else { continue };
        let scale: f64 = rows.iter().map(|&i| size(&function(entry(i, i)), equation)).product();
        let negative: Function = function(-minor(&rows));
        // Where a diagonal entry is negative all around a point, no rounding is to blame.
        let is_seen = |point: &Point| {
            let around: Block = point.map(|x| [x - ROUNDING * x.abs(), x + ROUNDING * x.abs()]);
            negative.at(point) > ROUNDING * scale
                || (rows.len() == 1 && negative.range(&around).low > 0.0)
        };
        let seen: Option<Point> = probes(&near(equation), dimension).find(is_seen);
        let is_square: bool = varying.correlations.is_some()
            && entry(rows[0], rows[0]) == Formula::from(entries[0].1.program(dimension));
        if seen.is_some()
            || (!is_square && negative.sup(&equation.block(), ROUNDING * scale) > ROUNDING * scale)
        {
            let flaw: Flaw = match (seen, rows.len()) {
                (Some(point), 1) => Flaw::Negative(-negative.at(&point)),
                (None, 1) => Flaw::MayBeNegative,
                _ => Flaw::MayBeIndefinite,
            };
            let place = |point: Point| negative.axes.iter().map(move |&axis| (axis, point[axis]));
            let place: Vec<(usize, f64)> = seen.into_iter().flat_map(place).collect();
            return Err(entries[0].1.factors[0].flawed(flaw, false, &place, TIME));
        }
    }
    Ok(())
}

/// The flux (M∇u)·n + αu of a smooth function must continue across periodic walls. The L1 bound counts
/// any jump of α, and the backward form has no flux.
pub fn require_periodic(equation: &Equation) -> Result<(), ProblemError> {
    let (problem, dimension) = (&equation.problem, equation.dimension());
    let has_flux: bool = varying(equation).is_some_and(|varying| varying.form != Form::Backward);
    for axis in (0..dimension).filter(|&axis| has_flux && equation.is_periodic[axis]) {
        let Nondivergence { diffusion, transfer, .. } = nondivergence(problem)?;
        let [lower, upper] = &transfer[axis];
        let of_drift = ("operator.drift", [lower.clone(), (-Formula::from(upper)).program()]);
        let of_diffusion = diffusion[axis]
            .iter()
            .map(|entry| ("operator.diffusion", [entry.clone(), entry.clone()]));
        for (key, sides) in
            of_diffusion.chain((equation.principle == Principle::Maximum).then_some(of_drift))
        {
            let whole = Function::new(&sides[0], dimension);
            let on_wall = |side: usize| {
                Formula::from(sides[side].bind(Step::Part(axis), equation.domain[axis][side]))
            };
            let gap = Function::new(&(on_wall(0) - on_wall(1)).program(), dimension);
            let allowed: f64 = ROUNDING * size(&whole, equation);
            let is_smooth_on =
                |side: usize| whole.is_continuous(axis, &layer(equation, axis, side));
            if whole.uses(axis)
                && !(gap.size(&equation.block(), allowed) <= allowed
                    && is_smooth_on(0)
                    && is_smooth_on(1))
            {
                return Err(refusal(problem, key, "this must continue across the periodic walls"));
            }
        }
    }
    Ok(())
}
