//! The errors of walls.

/// The advice where the whole solution has no bound.
const ASK_LOCALLY: &str = "ask for a [quantity] that is a `point`, or an integral whose weight is cut off as by \
     step(x - a)*step(b - x), or give `domain` finite ends";

/// Why `[boundary]` makes no sense, or has no proved bound.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum WallFlaw {
    #[error("dimension {0} has one periodic wall; both must be periodic, or neither")]
    HalfPeriodic(usize),
    #[error("this applies to Neumann walls only, and {0}; set `kind` to \"neumann\" there")]
    NoNeumannWall(String),
    #[error("this applies to Dirichlet walls only, and {0}; set `kind` to \"dirichlet\" there")]
    NoDirichletWall(String),
    #[error(
        "the tensor method needs one smooth formula for all Dirichlet walls, such as \"1 - x1\" for \
         1 on the lower wall of x1 and 0 on the upper one"
    )]
    SeveralValues,
    #[error(
        "paths reach a natural wall, and the tensor method has no bound for that; if they are to end \
         there, set `kind` to \"dirichlet\""
    )]
    ReachedNaturalWall,
    #[error(
        "`natural` needs {need}, and on {wall} that could not be proved; write \"dirichlet\" or \
         \"neumann\" there{spelling}"
    )]
    NotNatural { need: &'static str, wall: String, spelling: String },
    #[error(
        "the diffusion vanishes on {0}, so a Neumann condition has no hold there; write \"dirichlet\" if \
         the drift carries paths out, and else \"natural\" without a `flux` or `transfer`. To reflect paths \
         where it vanishes like sqrt(x), move the wall in a little"
    )]
    NeumannNeedsDiffusion(String),
    #[error(
        "paths reach {0} and return, so the density is unbounded there and has no approximation. Get its \
         integrals as point values of the backward form, or write \"dirichlet\" if paths are to end there"
    )]
    UnboundedDensity(String),
    #[error(
        "on infinite sides no bound of the solution could be proved: a reaction falls too fast, or the \
         diffusion or an outward drift grows too fast for these data. Cut the coefficient off, as in \
         max(-x1^2, -100), or give `domain` finite ends"
    )]
    InfiniteNeedsSupersolution,
    #[error(
        "beside infinite sides no bound could be proved for what a Neumann wall lets in; give `domain` \
         finite ends"
    )]
    InfiniteNeedsTameWalls,
    #[error(
        "on infinite sides `multiply` must be bounded, and `add` grow at most like exp(a*x); cut them \
         off with `min`, or give `domain` finite ends"
    )]
    InfiniteNeedsTameEvents,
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
        "beyond `open` walls and on infinite sides the initial value must die away and have no pole, and that could \
         not be proved; cut it off with factors such as step(x - a)*step(b - x)"
    )]
    OpenNeedsDecay,
    #[error(
        "beside `open` walls and infinite sides each term of the initial value must be nonnegative, and that could not be proved"
    )]
    OpenNeedsSign,
    #[error(
        "the solution needs a box that is too long, too short or too far from zero for double precision; \
         loosen the tolerance, rescale or shift the coordinates, or give `domain` finite ends if the drift drives mass to infinity"
    )]
    NoBox,
    #[error(
        "with coefficients in x or t, or a singular diffusion, no bound is proved for cutting infinite sides \
         down to a box, but for a density (`form = \"forward\"`), and in up to three dimensions for a \
         [quantity] that is a `point`, or an integral whose weight dies away; ask for that, or give `domain` finite ends"
    )]
    InfiniteNeedsConstants,
    #[error(
        "on infinite sides a density must keep its mass, for all that is lost counts as error: no source, no \
         reaction, no `transfer` and no Dirichlet wall, which is what a finite end is by default. Set \
         `boundary.kind` to \"reflecting\", or give `domain` finite ends; with constant coefficients and no \
         drift across a Neumann wall, leave out `form`"
    )]
    InfiniteNeedsMass,
    #[error(
        "this diffusion turns negative towards an infinite side; give `domain` a finite end before that"
    )]
    InfiniteNeedsSign,
    #[error(
        "beside infinite sides no bound is proved for a Neumann wall with a negative `transfer`, or in a \
         dimension that is correlated with another; give `domain` finite ends"
    )]
    InfiniteNeedsReflection,
    #[error(
        "the drift comes in through a Neumann wall, and then only local values have a bound on infinite sides; \
         {ASK_LOCALLY}"
    )]
    InfiniteNeedsOutflow,
    #[error(
        "the whole solution has a bound on infinite sides only if a `value` or a `flux` is bounded, and lies on \
         the wall opposite the only such side; {ASK_LOCALLY}"
    )]
    InfiniteNeedsQuietWalls,
    #[error(
        "this is not proved to be bounded and to die away towards the infinite sides, so the whole solution \
         has no bound; {ASK_LOCALLY}. A pole always needs finite ends"
    )]
    InfiniteNeedsDecay,
    #[error(
        "beside infinite sides a flux must be bounded, and that could not be proved; give `domain` finite ends"
    )]
    InfiniteNeedsBoundedFlux,
    #[error(
        "on infinite sides the data must be bounded near each point and grow at most like exp(a*x), with a \
         moderate a, and that could not be proved; give `domain` finite ends"
    )]
    InfiniteNeedsSlowGrowth,
}
