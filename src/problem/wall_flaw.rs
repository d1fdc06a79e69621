//! The errors of walls.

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
