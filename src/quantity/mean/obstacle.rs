//! Which values are means that can be enclosed here, and why the others are not.

use super::motion::kernel::AxisKernel;
use super::motion::{Generator, PathEnd};
use super::passes::Request;
use super::terms::{active_modes, key};
use crate::formula::Form;
use crate::number::Interval;
use crate::problem::{Expression, Flux, Term};

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoMean {
    #[error(
        "it is an integral with walls or a source, or without factors that paths can start from"
    )]
    Integral,
    #[error("there is a point mass")]
    PointMass,
    #[error("there are events beside {0}")]
    BesideEvents(&'static str),
    #[error("an event's `multiply` or `add` is undefined or not finite")]
    UndefinedEvent,
    #[error("an event's `multiply` is no sum of products of bounded factors or functions of a sum")]
    Multiplier,
    #[error(
        "an event's `multiply` varies, and the formulas from there on use more than {} coordinates",
        super::dates::MAX_WATCHED
    )]
    ManyWatched,
    #[error(
        "an event's `multiply` has a function of a sum, and the formulas from there on use more than \
         three coordinates"
    )]
    LargeBasket,
    #[error("two dates are within 1e-6 of the time, or a diffusion vanishes between them")]
    CloseDates,
    #[error("the derivative is taken on a date whose `multiply` or `add` varies")]
    DerivativeOnDate,
    #[error("the time is 0")]
    NoTime,
    #[error("a coefficient depends on the coordinates")]
    Coefficients,
    #[error("the diffusion is not proved definite")]
    Singular,
    #[error("a wall has a negative `transfer`")]
    Transfer,
    #[error(
        "a wall has a `flux`, beside a derivative, correlations, a coupling or coefficients in t"
    )]
    Flux,
    #[error("a wall has a `value`")]
    WallValue,
    #[error(
        "a wall has a `value`, beside correlations, a coupling or coefficients in t, or opposite a \
         Neumann wall with a `transfer` or a drift; or there are too many such walls"
    )]
    UnservedValue,
    #[error("a dimension with a wall is correlated with another")]
    CorrelatedWall,
    #[error("a dimension with a wall has a drift, a diffusion or a covariance that depends on t")]
    TimedWall,
    #[error(
        "a Neumann wall has a `transfer` or a drift through it, which is very strong, on an infinite side, across the derivative or that of a density"
    )]
    RobinWall,
    #[error("a drift carries paths very often around a period")]
    ManyPeriods,
    #[error(
        "a part of the data couples several coordinates, and is no function of one sum, maximum or minimum"
    )]
    Coupling,
    #[error(
        "a source with correlations, a coupling or coefficients in t needs infinite sides, and \
         factors that have t apart from x"
    )]
    Source,
    #[error("there is a source, and the derivative is in a dimension that has a wall")]
    SourceAtWall,
}

/// Whether a term has no coupling, or a function of one sum or maximum.
pub fn has_blocks(term: &Term) -> bool {
    let form = term.coupled.as_ref().map(|coupled| &coupled.part.form);
    matches!(form, None | Some(Form::OfSum { .. } | Form::OfMaximum { .. }))
}

/// Whether Gauss rules in the lag serve for a source term.
pub fn stays_in_place(operator: &Generator, term: &Term) -> bool {
    has_blocks(term)
        && !term.factors.iter().any(Expression::uses_t)
        && operator.dimensions.iter().all(|dimension| dimension.is_free())
}

/// Whether the kernel is a product of formulas in the dimensions that a term depends on.
pub fn is_independent(operator: &Generator, term: &Term) -> bool {
    let active: Vec<usize> = active_modes(operator, term);
    let is_alone = |&mode: &usize| operator.partners(mode).all(|other| !active.contains(&other));
    operator.shapes.is_empty() && active.iter().all(is_alone)
}

impl Request<'_> {
    /// Whether a coupled term of the initial value can be made a tensor.
    pub fn expands(&self, operator: &Generator, term: &Term) -> bool {
        term.is_coupled()
            && self.derivative.is_empty()
            && self.starts.is_empty()
            && is_independent(operator, term)
    }

    pub fn check(&self, operator: &Generator, time: f64) -> Result<(), NoMean> {
        let require = |holds: bool, obstacle: NoMean| if holds { Ok(()) } else { Err(obstacle) };
        require(time > 0.0, NoMean::NoTime)?;
        let ranges: Vec<Interval> = operator.ranges((0.0, time));
        let diffuses = |mode: usize| operator.diffuses(mode, &ranges);
        require((0..operator.dimensions.len()).all(diffuses), NoMean::Singular)?;
        let one = Expression::one();
        for (mode, dimension) in
            operator.dimensions.iter().enumerate().filter(|(_, it)| !it.is_free())
        {
            let shape: Option<usize> =
                dimension.drift.shape.or((operator.diffusion)(mode, mode).shape);
            // The chance to miss a single wall depends on a path's ends in that dimension alone.
            let is_barrier: bool = dimension.ends.contains(&PathEnd::Open)
                && dimension.ends.contains(&PathEnd::Absorbing);
            let is_allowed = |other: usize| is_barrier && operator.dimensions[other].is_free();
            require(operator.partners(mode).all(is_allowed), NoMean::CorrelatedWall)?;
            // A covariance that changes in time ties the other ends to the path between this one's.
            let is_steady = |other: usize| (operator.diffusion)(mode, other).shape.is_none();
            require(shape.is_none() && operator.partners(mode).all(is_steady), NoMean::TimedWall)?;
            let is_robin: bool = dimension.has_robin_wall();
            require(!is_robin || !self.derivative.contains(&mode), NoMean::RobinWall)?;
            // Equal dimensions mostly stand side by side.
            let is_known: bool = mode > 0
                && key(operator, mode - 1, &one, [0; 2]) == key(operator, mode, &one, [0; 2]);
            let obstacle: NoMean = if is_robin { NoMean::RobinWall } else { NoMean::ManyPeriods };
            require(is_known || AxisKernel::new(operator, mode).is_explicit(time), obstacle)?;
            require(
                self.source.is_empty() || !self.derivative.contains(&mode),
                NoMean::SourceAtWall,
            )?;
        }
        let is_served = |term: &Term| has_blocks(term) || self.expands(operator, term);
        require(
            self.initial.iter().all(is_served) && self.source.iter().all(has_blocks),
            NoMean::Coupling,
        )?;
        let separates = |term: &Term| !term.is_coupled() && is_independent(operator, term);
        let mut on_walls = self.fluxes.iter().flat_map(|flux| &flux.terms);
        require(on_walls.all(|it| separates(it) && self.derivative.is_empty()), NoMean::Flux)?;
        let has_passage = |wall: &Flux| {
            !operator.dimensions[wall.mode].has_robin_wall() && wall.terms.iter().all(separates)
        };
        require(self.values.iter().all(has_passage), NoMean::UnservedValue)?;
        require(
            self.source.iter().all(|it| stays_in_place(operator, it) || separates(it)),
            NoMean::Source,
        )
    }
}
