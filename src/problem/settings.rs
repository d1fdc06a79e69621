//! The choices under `[solver]`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::error::{Cause, ProblemError};
use crate::number::{Ball, Magnitude};
use crate::wording::{Number, Suggestion, excerpt};

/// How a problem is to be solved.
#[non_exhaustive]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// When to stop.
    pub tolerance: Tolerance,
    /// One that does as well as a relative `tolerance`.
    pub(crate) absolute_tolerance: Option<f64>,
    /// Which solver to run.
    pub method: Method,
    /// The constants of the Richardson iteration.
    pub parameters: Parameters,
    /// Which time indices share a tensor.
    pub groups: Groups,
    /// The dimension tree of the tensors.
    pub tree: TreeShape,
}

impl Settings {
    /// `tolerance`, and an absolute one if that stands beside it.
    pub fn tolerances(&self) -> Tolerances {
        let absolute = self.absolute_tolerance.filter(|_| self.tolerance.relative().is_some());
        Tolerances { first: self.tolerance, absolute }
    }

    /// Replaces both.
    pub fn set_tolerances(&mut self, tolerances: Tolerances) {
        (self.tolerance, self.absolute_tolerance) = (tolerances.first, tolerances.absolute);
    }
}

/// The error bound at which the solver stops.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tolerance {
    /// On the error bound divided by the solution's norm, or on a quantity's relative error.
    Relative(f64),
    /// On the error bound itself, or on that of a quantity.
    Absolute(f64),
}

impl Tolerance {
    /// Its kind, as reports and result files name it, and its value.
    pub(crate) fn parts(self) -> (&'static str, f64) {
        match self {
            Tolerance::Relative(value) => ("relative", value),
            Tolerance::Absolute(value) => ("absolute", value),
        }
    }

    fn relative(self) -> Option<f64> {
        if let Tolerance::Relative(share) = self { Some(share) } else { None }
    }

    /// Refuses a tolerance that is not positive and finite.
    pub fn validate(self) -> Result<(), ProblemError> {
        let (Tolerance::Relative(value) | Tolerance::Absolute(value)) = self;
        if value > 0.0 && value.is_finite() {
            return Ok(());
        }
        Err(Cause::NotPositive { what: "the tolerance", value: Number(value) }.into())
    }
}

impl Default for Tolerance {
    fn default() -> Tolerance {
        Tolerance::Relative(1e-3)
    }
}

impl fmt::Display for Tolerance {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Tolerance::Relative(value) => write!(formatter, "{value:e} (relative)"),
            Tolerance::Absolute(value) => write!(formatter, "{value:e} (absolute)"),
        }
    }
}

/// A relative tolerance, an absolute one, or both. A bound that meets either is done.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerances {
    first: Tolerance,
    /// Only beside a relative `first`.
    absolute: Option<f64>,
}

impl Tolerances {
    /// `None` if neither is given.
    pub fn new(relative: Option<f64>, absolute: Option<f64>) -> Option<Tolerances> {
        let first = relative.map(Tolerance::Relative).or(absolute.map(Tolerance::Absolute))?;
        Some(Tolerances { first, absolute: relative.and(absolute) })
    }

    /// The limit on the bound's share of the norm or value.
    pub fn relative(self) -> Option<f64> {
        self.first.relative()
    }

    /// The limit on the bound itself.
    pub fn absolute(self) -> Option<f64> {
        if let Tolerance::Absolute(bound) = self.first { Some(bound) } else { self.absolute }
    }

    /// The bound that meets them for a quantity of this size.
    pub(crate) fn on_value(self, size: Magnitude) -> Magnitude {
        // The bound must also be within the tolerance of the exact value.
        let share: f64 = self.relative().map_or(0.0, |share| share / (1.0 + share));
        let relative: Magnitude = if share > 0.0 { size.abs() * share.into() } else { 0.0.into() };
        let absolute = Magnitude::from(self.absolute().unwrap_or(0.0));
        if relative.is_below(absolute) { absolute } else { relative }
    }

    /// The same for a solution with this norm. Norm and bound are multiples of `unit`.
    pub(crate) fn on_norm(self, norm: f64, unit: Magnitude) -> f64 {
        let absolute =
            self.absolute().map_or(0.0, |bound| (Magnitude::from(bound) / unit).to_f64());
        self.relative().map_or(0.0, |share| share * norm).max(absolute)
    }

    pub(crate) fn is_met(self, value: Ball) -> bool {
        !self.on_value(value.centre).is_below(value.radius.magnitude())
    }

    /// Whether every bound that meets these meets the `other` too.
    pub(crate) fn implies(self, other: Tolerances) -> bool {
        self.relative() <= other.relative() && self.absolute() <= other.absolute()
    }

    pub(crate) fn validate(self) -> Result<(), ProblemError> {
        self.first.validate()?;
        self.absolute.map(Tolerance::Absolute).map_or(Ok(()), Tolerance::validate)
    }
}

impl From<Tolerance> for Tolerances {
    fn from(first: Tolerance) -> Tolerances {
        Tolerances { first, absolute: None }
    }
}

impl fmt::Display for Tolerances {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.first.fmt(formatter)?;
        self.absolute
            .map_or(Ok(()), |bound| write!(formatter, " or {}", Tolerance::Absolute(bound)))
    }
}

/// One of a few words.
pub trait Choice: Sized {
    /// The choice that `word` spells, in either case.
    fn from_word(word: &str) -> Result<Self, Cause>;
}

/// Declares an enum whose variants are read and written as words; the first is the default.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident, $kind:literal {
        $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)+
    }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name {
            #[default]
            $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)+
        }

        impl Choice for $name {
            fn from_word(word: &str) -> Result<$name, Cause> {
                match word.trim().to_ascii_lowercase().as_str() {
                    $($word => Ok($name::$variant),)+
                    _ => Err(Cause::Unknown {
                        kind: $kind,
                        name: excerpt(word),
                        suggestion: Suggestion::new(word, &[$($word),+], &[]),
                    }),
                }
            }
        }

        impl FromStr for $name {
            type Err = ProblemError;

            fn from_str(word: &str) -> Result<$name, ProblemError> {
                Ok($name::from_word(word)?)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.pad(match self { $($name::$variant => $word,)+ })
            }
        }
    };
}

choice! {
    /// Where the derivatives stand in the operator.
    Form, "form" {
        /// `∇·M∇u - q·∇u`.
        Divergence = "divergence",
        /// `Σ M_ij ∂i∂j u - q·∇u`.
        Backward = "backward",
        /// `Σ ∂i∂j (M_ij u) - ∇·(q u)`.
        Forward = "forward",
    }
}

choice! {
    /// The solver.
    Method, "method" {
        /// `splines` where that does better, in up to three dimensions, `trains` for most densities in more,
        /// and else `sweep`. A run replaces it by the one that it takes.
        Auto = "auto",
        /// Alternating sweeps over the dimension tree.
        Sweep = "sweep",
        /// The truncated Richardson iteration.
        Richardson = "richardson",
        /// Piecewise polynomials on a mesh, from one stretch of time to the next.
        Splines = "splines",
        /// Tensor trains, from one stretch of time to the next, for densities.
        Trains = "trains",
    }
}

choice! {
    /// The constants of the Richardson iteration.
    Parameters, "set of parameters" {
        /// Those that converge fast in practice.
        Practical = "practical",
        /// Those for which convergence is proved.
        Theory = "theory",
    }
}

choice! {
    /// Which time indices share a tensor.
    Groups, "grouping" {
        /// Chosen from the problem and the number of ranks.
        Auto = "auto",
        /// All of them.
        Single = "single",
        /// Those of a stretch of time.
        Slab = "slab",
        /// Those of a band of levels.
        Band = "band",
        /// Those of a knot and its cell.
        Knot = "knot",
        /// None: each has its own.
        Index = "index",
    }
}

choice! {
    /// The dimension tree.
    TreeShape, "tree" {
        /// Chains whose nodes each split off one dimension.
        Linear = "linear",
        /// Each node halves its dimensions.
        Balanced = "balanced",
    }
}
