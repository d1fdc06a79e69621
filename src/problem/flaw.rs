//! What can be wrong with the values of an expression.

use std::fmt;

use crate::wording::Number;

/// What to write in place of a drift like -2/x that has its pole on a wall.
pub const RADIUS_ADVICE: &str = "For a radius that reaches 0, take its square as the coordinate: in n dimensions, \
     with the diffusivity D, that is form = \"backward\", diffusion = \"4*D*x\" and drift = \"-2*n*D\"";

/// What sampling an expression showed to be wrong with it, and near which arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Defect {
    Undefined { x: Option<f64>, t: Option<f64> },
    NotSquareIntegrable { x: Option<f64>, t: Option<f64> },
    UnboundedWeight,
    UnboundedTail,
    UnboundedCoupling,
    GrowsTooFast,
}

impl fmt::Display for Defect {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let what: &str = match self {
            Defect::Undefined { .. } => "undefined or not finite",
            Defect::NotSquareIntegrable { .. } => "not square-integrable",
            Defect::UnboundedWeight => {
                "not bounded in the box, as a weight must be for the L1 bound of the forward form"
            }
            Defect::UnboundedTail => {
                "not proved to be bounded beyond the box, where only the solution's mass is \
                 known; cut the weight off with a factor such as step(x - a)*step(b - x)"
            }
            Defect::GrowsTooFast => {
                "not proved to stay below C*exp(k*abs(x)) on the infinite sides: it grows too fast, \
                 or has a pole. Cut it off, as in min(exp(x^2), 1e6), or end the domain"
            }
            Defect::UnboundedCoupling => {
                "unbounded, or varies too fast, in a part that couples several coordinates; keep \
                 the domain away from its poles, or cut it off, as in ln(max(x, 1e-9))"
            }
        };
        let (mut joint, x, t) = match *self {
            Defect::Undefined { x, t } => (" at", x, t),
            Defect::NotSquareIntegrable { x, t } => (" near", x, t),
            _ => ("", None, None),
        };
        write!(formatter, "the expression is {what}")?;
        for (name, value) in [("x", x), ("t", t)] {
            if let Some(value) = value {
                write!(formatter, "{joint} {name} = {}", Number(value))?;
                joint = ",";
            }
        }
        Ok(())
    }
}

/// What is wrong with a coefficient that varies.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Flaw {
    #[error("is undefined or not finite")]
    Undefined,
    #[error("is unbounded")]
    Unbounded,
    #[error("is unbounded; keep the domain away from the pole. {RADIUS_ADVICE}")]
    UnboundedDrift,
    #[error("varies too fast to be approximated")]
    TooFast,
    #[error(
        "jumps, and this form of the equation needs its derivative; smooth the jump or kink, as tanh does"
    )]
    Jump,
    #[error(
        "may jump at a pole or another singular point, and this form of the equation needs its derivative; \
         keep the domain away from that point, or smooth it"
    )]
    MayJump,
    #[error("is too long to be differentiated")]
    TooLong,
    #[error("is {}, but a diffusion must not be negative", Number(*.0))]
    Negative(f64),
    #[error(
        "comes close to zero, and could not be proved to stay above; write it as a square, or add a little"
    )]
    MayBeNegative,
    #[error("makes a diffusion that is not positive semidefinite, with an eigenvalue of {0:.3e}")]
    Indefinite(f64),
    #[error(
        "makes a diffusion that could not be proved positive semidefinite; give it by `volatility` and `correlation`"
    )]
    MayBeIndefinite,
    #[error("must be periodic in x{0}, as the walls are, and so must each of its factors")]
    Aperiodic(usize),
}
