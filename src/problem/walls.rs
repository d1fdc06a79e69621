//! The conditions on the walls of the box: the table `[boundary]`.

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Scope};
use super::fields::Entry;
use super::file::{Keys, require_keys};
use super::limits::MAX_FACTORS;
use super::settings::Choice;
use super::{Coefficient, Coefficients, Expanded, Problem, Term};
use crate::basis::{Basis, End};
use crate::formula::Step;
use crate::number::{Ball, Interval};
use crate::wording::{Suggestion, excerpt};

pub const BOUNDARY: Keys = &["kind", "value", "flux", "transfer"];
const KINDS: Keys = &["dirichlet", "neumann", "periodic", "open"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wall {
    Dirichlet,
    Neumann,
    Periodic,
    /// No wall at all: the side is infinite, or the problem goes on beyond it.
    Open,
}

/// Pairs are for the lower wall of a dimension (side 0) and the upper one.
#[derive(Clone, Debug)]
pub struct Walls {
    pub kinds: Vec<[Wall; 2]>,
    /// 0 but on Neumann walls.
    pub transfer: Vec<[f64; 2]>,
}

/// A source on one wall. Its terms have the factor 1 in that wall's dimension.
#[derive(Clone, Debug)]
pub struct Flux {
    pub mode: usize,
    pub side: usize,
    pub terms: Vec<Term>,
}

/// Why `[boundary]` makes no sense, or has no proved bound.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum WallFlaw {
    #[error("dimension {0} has one periodic wall; both must be periodic, or neither")]
    HalfPeriodic(usize),
    #[error("this applies to Neumann walls only, and {0}; set `kind` to \"neumann\" there")]
    NoNeumannWall(String),
    #[error("this applies to Dirichlet walls only, and there is none")]
    NoDirichletWall,
    #[error(
        "this must be smooth in the whole box, so `abs`, `step`, `min` and `max` cannot take a \
         coordinate, nor `step` the time; only its values on the Dirichlet walls matter"
    )]
    RoughValue,
    #[error(
        "this must be smooth in the whole box at all times, and near a pole or another singular point \
         it could not be proved so; a jump cannot be stated here"
    )]
    UnprovedValue,
    #[error("the derivatives of this formula are too long")]
    LongDerivative,
    #[error(
        "dimension {0} is periodic, so this must be a sum of products whose factors in x{0} have the \
         same value and slope at both ends"
    )]
    Aperiodic(usize),
    #[error(
        "a point value has no proved bound with a negative `transfer`, nor with a flux beside a \
         correlated diffusion; ask for an integral against a narrow weight"
    )]
    PointValue,
    #[error(
        "in the forward form a Neumann wall can reflect and absorb, but a flux or a negative \
         `transfer` has no proved bound. Put a [[source]] near the wall, and write a `value` so that \
         it vanishes with its slope on the Neumann walls"
    )]
    FluxOfDensity,
    #[error(
        "`open` needs `form = \"forward\"`: the bound counts the mass that leaves the box, and only a density has \
         one. For a side without a wall, write inf or -inf in `domain`"
    )]
    OpenNeedsDensity,
    #[error(
        "`open` needs an equation that keeps the mass, for all that is lost counts as error: no source, no \
         reaction, no `transfer` and no Dirichlet wall. Use `dirichlet` for all far walls instead"
    )]
    OpenNeedsMass,
    #[error(
        "beyond `open` walls the initial value must die away, and that could not be proved; cut it off with \
         factors such as step(x - a)*step(b - x)"
    )]
    OpenNeedsDecay,
    #[error(
        "beside `open` walls each term of the initial value must be nonnegative, and that could not be proved"
    )]
    OpenNeedsSign,
    #[error("no bound is proved for cutting this problem's infinite sides down to a box")]
    NoBox,
}

impl Wall {
    pub fn word(self) -> &'static str {
        KINDS[self as usize]
    }

    fn end(self) -> End {
        match self {
            Wall::Dirichlet | Wall::Open => End::Zero,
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
        Walls { kinds: vec![[kind; 2]; dimension], transfer: vec![[0.0; 2]; dimension] }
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

impl Problem {
    /// Whether no side is infinite.
    pub(crate) fn is_bounded(&self) -> bool {
        self.domain.iter().all(|(low, high)| low.is_finite() && high.is_finite())
    }

    pub(super) fn open_infinite_sides(&mut self) {
        for (kinds, &(low, high)) in self.walls.kinds.iter_mut().zip(&self.domain) {
            for (kind, _) in kinds.iter_mut().zip([low, high]).filter(|(_, end)| end.is_infinite())
            {
                *kind = Wall::Open;
            }
        }
    }

    /// Whether a coordinate is that of a Dirichlet wall.
    pub(crate) fn is_on_dirichlet_wall(&self, mode: usize, x: f64) -> bool {
        let positions: [f64; 2] = self.domain[mode].into();
        (0..2).any(|side| self.walls.kinds[mode][side] == Wall::Dirichlet && x == positions[side])
    }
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
        let vanishes = |own: &Expression| {
            let wide = Interval { low: -f64::MAX, high: f64::MAX };
            own.program().evaluate(|_| wide) == Interval::ZERO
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

/// Sets the walls of a problem whose operator and data are known.
pub fn read_walls(table: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
    require_keys(table, BOUNDARY)?;
    if let Some(field) = table.get("kind") {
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
        for (mode, side, own) in
            on_neumann_walls(&field, &problem.walls.clone(), "number, or pair of numbers,")?
        {
            problem.walls.transfer[mode][side] = own.real()?;
        }
    }
    if let Some(field) = table.get("flux") {
        for (mode, side, flux) in
            on_neumann_walls(&field, &problem.walls.clone(), "flux, or pair of fluxes,")?
        {
            let formula: Expression = flux.formula(Scope::Source)?;
            // Each takes time in proportion to the dimension, and a long list is mostly zeros.
            if !is_zero(&flux) {
                Flux::add(&mut problem.fluxes, (mode, side), &problem.domain, &formula)?;
                Flux::require_few_terms(&problem.fluxes, &problem.source, problem.dimension)
                    .map_err(|cause| flux.error(cause))?;
            }
            problem.flux_texts[mode][side] = formula.text().to_owned();
        }
    }
    if let Some(field) = table.get("value").filter(|field| !is_zero(field)) {
        let formula: Expression = field.formula(Scope::Source)?;
        if !problem.walls.has(Wall::Dirichlet) {
            return Err(field.error(WallFlaw::NoDirichletWall.into()));
        }
        problem.wall_value = Some(Expanded::new(formula, problem.dimension)?);
    }
    let gains: bool = problem.walls.transfer.as_flattened().iter().any(|&transfer| transfer < 0.0);
    let refuse = |key: &str, flaw: WallFlaw| {
        Err(table.get(key).as_ref().unwrap_or(table).error(flaw.into()))
    };
    if problem.is_density() && (gains || !problem.fluxes.is_empty()) {
        return refuse(if gains { "transfer" } else { "flux" }, WallFlaw::FluxOfDensity);
    }
    let is_finite =
        |(mode, side): (usize, usize)| <[f64; 2]>::from(problem.domain[mode])[side].is_finite();
    match &problem.coefficients {
        _ if !problem.walls.of_kind(Wall::Open).any(is_finite) => Ok(()),
        Coefficients::Varying(varying) if problem.is_density() => {
            let absorbs: bool = problem.walls.has(Wall::Dirichlet)
                || problem.walls.transfer.iter().any(|pair| *pair != [0.0; 2]);
            let keeps_mass: bool = !absorbs
                && problem.source.is_empty()
                && varying.reaction.iter().all(Coefficient::is_zero);
            if keeps_mass { Ok(()) } else { refuse("kind", WallFlaw::OpenNeedsMass) }
        }
        _ => refuse("kind", WallFlaw::OpenNeedsDensity),
    }
}

fn is_zero(field: &Entry) -> bool {
    field.formula(Scope::Source).is_ok_and(|own| own.program().steps() == [Step::Constant(0.0)])
}

/// The entry of each wall, from one for all, or a list with one or a pair for each dimension.
fn per_wall<'a>(
    field: &Entry<'a>,
    what: &'static str,
) -> Result<Vec<[Entry<'a>; 2]>, ProblemError> {
    let entries: Vec<Entry> = field.per_dimension(what, |own| Ok(own.clone()))?;
    let pair = |(own, index): (Entry<'a>, usize)| match own.list_length() {
        None => Ok([own.in_dimension(index), own.in_dimension(index)]),
        Some(_) => {
            (own.items().map(|item| item.in_dimension(index)).collect::<Vec<Entry>>().try_into())
                .map_err(|_| own.mismatch("a pair, for the lower and the upper wall"))
        }
    };
    entries.into_iter().zip(1..).map(pair).collect()
}

/// The entries of the Neumann walls. Each one that is not zero must reach such a wall.
fn on_neumann_walls<'a>(
    field: &Entry<'a>,
    walls: &Walls,
    what: &'static str,
) -> Result<Vec<(usize, usize, Entry<'a>)>, ProblemError> {
    let entries: Vec<[Entry; 2]> = per_wall(field, what)?;
    let require = |own: &Entry, kinds: &[Wall], reason: String| {
        if kinds.contains(&Wall::Neumann) || is_zero(own) {
            Ok(())
        } else {
            Err(own.error(WallFlaw::NoNeumannWall(reason).into()))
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
    Ok(walls
        .of_kind(Wall::Neumann)
        .map(|(mode, side)| (mode, side, entries[mode][side].clone()))
        .collect())
}
