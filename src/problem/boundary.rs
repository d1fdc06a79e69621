//! Reads the table `[boundary]`.

use super::error::ProblemError;
use super::expression::{Expression, Scope};
use super::fields::Entry;
use super::keys::{BOUNDARY, require_keys};
use super::{
    Coefficient, Coefficients, Expanded, Flux, Problem, VaryingCoefficients, Wall, WallFlaw, Walls,
};
use crate::formula::{Formula, Step};

impl Problem {
    /// Whether no side is infinite.
    pub(crate) fn is_bounded(&self) -> bool {
        self.domain.iter().all(|(low, high)| low.is_finite() && high.is_finite())
    }

    /// The coordinate of a dimension's lower (side 0) or upper wall.
    pub(crate) fn wall_position(&self, mode: usize, side: usize) -> f64 {
        <[f64; 2]>::from(self.domain[mode])[side]
    }

    /// Whether the file itself has put an open wall at a finite end.
    pub(crate) fn has_finite_open_wall(&self) -> bool {
        self.walls
            .of_kind(Wall::Open)
            .any(|(mode, side)| self.wall_position(mode, side).is_finite())
    }

    /// Whether a density with these coefficients neither gains nor loses mass, but through open walls.
    pub(crate) fn keeps_mass(&self, varying: &VaryingCoefficients) -> bool {
        !self.walls.has(Wall::Dirichlet)
            && self.walls.transfer.iter().all(|pair| *pair == [0.0; 2])
            && self.source.is_empty()
            && varying.reaction.iter().all(Coefficient::is_zero)
    }

    pub(super) fn open_infinite_sides(&mut self) {
        for (kinds, &(low, high)) in self.walls.kinds.iter_mut().zip(&self.domain) {
            for (kind, _) in kinds.iter_mut().zip([low, high]).filter(|(_, end)| end.is_infinite())
            {
                *kind = Wall::Open;
            }
        }
    }

    /// The values of the Dirichlet walls; `None` stands for zero.
    pub(crate) fn dirichlet_values(&self) -> impl Iterator<Item = Option<&Expression>> {
        let walls = self.walls.of_kind(Wall::Dirichlet);
        walls.map(|(mode, side)| self.wall_values[mode][side].as_ref())
    }

    /// Whether a Dirichlet wall has a value other than zero.
    pub(crate) fn has_wall_values(&self) -> bool {
        self.dirichlet_values().any(|value| value.is_some())
    }

    /// That value, if all Dirichlet walls have the same one.
    pub(crate) fn common_wall_value(&self) -> Option<&Expression> {
        let first: &Expression = self.dirichlet_values().next()??;
        self.dirichlet_values().all(|value| value == Some(first)).then_some(first)
    }

    /// Whether a coordinate is that of a Dirichlet wall.
    pub(crate) fn is_on_dirichlet_wall(&self, mode: usize, x: f64) -> bool {
        let positions: [f64; 2] = self.domain[mode].into();
        (0..2).any(|side| self.walls.kinds[mode][side] == Wall::Dirichlet && x == positions[side])
    }
}

/// Sets the walls of a problem whose operator and data are known.
pub fn read_walls(table: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
    require_keys(table, BOUNDARY)?;
    if let Some(field) = table.get("kind") {
        problem.walls.are_typed = true;
        for (mode, pair) in per_wall(&field, "kind, or pair of kinds,")?.iter().enumerate() {
            let given: [Wall; 2] = [pair[0].choice()?, pair[1].choice()?];
            let ends: [f64; 2] = problem.domain[mode].into();
            let kinds =
                [0, 1].map(|side| if ends[side].is_finite() { given[side] } else { Wall::Open });
            if (kinds[0] == Wall::Periodic) != (kinds[1] == Wall::Periodic) {
                return Err(pair[0].error(WallFlaw::HalfPeriodic(mode + 1).into()));
            }
            problem.walls.kinds[mode] = kinds;
        }
    }
    if let Some(field) = table.get("transfer") {
        for (mode, side, transfer) in
            on_walls(Wall::Neumann, &field, &problem.walls, "number, or pair of numbers,")?
        {
            problem.walls.transfer[mode][side] = transfer.real()?;
        }
    }
    if let Some(field) = table.get("flux") {
        for (mode, side, flux) in
            on_walls(Wall::Neumann, &field, &problem.walls, "flux, or pair of fluxes,")?
        {
            let formula: Expression = flux.formula(Scope::Source)?;
            // Each takes time in proportion to the dimension, and a long list is mostly zeros.
            if !is_zero(&flux) {
                Flux::add(&mut problem.fluxes, (mode, side), &problem.domain, &formula)?;
                Flux::require_few_terms(&problem.fluxes, &problem.source, problem.dimension)
                    .map_err(|cause| flux.error(cause))?;
                problem.wall_fluxes[mode][side] = Some(formula);
            }
        }
    }
    if let Some(field) = table.get("value").filter(|field| !is_zero(field)) {
        read_values(&field, problem)?;
    }
    let flaw: WallFlaw = match &problem.coefficients {
        _ if !problem.has_finite_open_wall() => return Ok(()),
        Coefficients::Varying(varying) if problem.is_density() => match problem.keeps_mass(varying)
        {
            true => return Ok(()),
            false => WallFlaw::OpenNeedsMass,
        },
        _ => WallFlaw::OpenNeedsDensity,
    };
    Err(table.get("kind").as_ref().unwrap_or(table).error(flaw.into()))
}

fn read_values(field: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
    // One formula for all walls belongs to no dimension.
    let for_all: Option<Expression> =
        field.list_length().is_none().then(|| field.formula(Scope::Source)).transpose()?;
    for (mode, side, value) in
        on_walls(Wall::Dirichlet, field, &problem.walls, "value, or pair of values,")?
    {
        problem.wall_values[mode][side] = match &for_all {
            Some(formula) => Some(formula.clone()),
            None => (!is_zero(&value)).then(|| value.formula(Scope::Source)).transpose()?,
        };
    }
    let common: Option<Expression> =
        problem.common_wall_value().cloned().or_else(|| blend(problem));
    problem.wall_value = common.and_then(|value| Expanded::new(value, problem.dimension).ok());
    Ok(())
}

/// The straight line between the values of two opposite walls, if no other is a Dirichlet one.
fn blend(problem: &Problem) -> Option<Expression> {
    let [(mode, 0), (other, 1)] = Vec::from_iter(problem.walls.of_kind(Wall::Dirichlet))[..] else {
        return None;
    };
    let (ends, values) = (<[f64; 2]>::from(problem.domain[mode]), &problem.wall_values[mode]);
    let part = |side: usize| {
        let from_far = |it: Formula| it - ends[1 - side];
        let value: Expression = values[side].as_ref()?.at_coordinate(mode, ends[side]);
        Some(from_far(Step::Part(mode).into()) / from_far(ends[side].into()) * value.program())
    };
    let line: Formula = (0..2).filter_map(part).reduce(|a, b| a + b).filter(|_| mode == other)?;
    Some(values.iter().flatten().next()?.with_program(line.program()))
}

fn is_zero(field: &Entry) -> bool {
    field
        .formula(Scope::Source)
        .is_ok_and(|formula| formula.program().steps() == [Step::Constant(0.0)])
}

/// The entry of each wall, from one for all, or a list with one or a pair for each dimension.
fn per_wall<'a>(
    field: &Entry<'a>,
    what: &'static str,
) -> Result<Vec<[Entry<'a>; 2]>, ProblemError> {
    let entries: Vec<Entry> = field.per_dimension(what, |entry| Ok(entry.clone()))?;
    let pair = |(entry, index): (Entry<'a>, usize)| match entry.list_length() {
        None => Ok([entry.in_dimension(index), entry.in_dimension(index)]),
        Some(_) => {
            (entry.items().map(|item| item.in_dimension(index)).collect::<Vec<Entry>>().try_into())
                .map_err(|_| entry.mismatch("a pair, for the lower and the upper wall"))
        }
    };
    entries.into_iter().zip(1..).map(pair).collect()
}

/// The entries of the walls of one kind. Each one that is not zero must reach such a wall.
fn on_walls<'a>(
    kind: Wall,
    field: &Entry<'a>,
    walls: &Walls,
    what: &'static str,
) -> Result<Vec<(usize, usize, Entry<'a>)>, ProblemError> {
    let entries: Vec<[Entry; 2]> = per_wall(field, what)?;
    let require = |entry: &Entry, kinds: &[Wall], reason: String| {
        if kinds.contains(&kind) || is_zero(entry) {
            Ok(())
        } else {
            let flaw: fn(String) -> WallFlaw = match kind {
                Wall::Dirichlet => WallFlaw::NoDirichletWall,
                _ => WallFlaw::NoNeumannWall,
            };
            Err(entry.error(flaw(reason).into()))
        }
    };
    if field.list_length().is_none() {
        require(&entries[0][0], walls.kinds.as_flattened(), "there is none".to_owned())?;
    }
    for (((item, pair), kinds), index) in field.items().zip(&entries).zip(&walls.kinds).zip(1..) {
        require(&pair[0], kinds, format!("dimension {index} has none"))?;
        for side in 0..item.list_length().unwrap_or(0) {
            let reason = format!(
                "the {} wall of dimension {index} is {}",
                ["lower", "upper"][side],
                kinds[side].word()
            );
            require(&pair[side], &kinds[side..=side], reason)?;
        }
    }
    Ok(walls.of_kind(kind).map(|(mode, side)| (mode, side, entries[mode][side].clone())).collect())
}
