//! The operations of the expression language on numbers. Every one passes NaN on.

use super::table::Table;
use crate::number::whole_power;

/// A function of one argument.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Negate,
    Square,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Expm1,
    Ln,
    Log1p,
    Sqrt,
    Abs,
    Erf,
    Erfc,
    Step,
}

/// A function of two arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    /// A table of one argument ignores the second.
    Table(&'static Table),
}

/// Up to this exponent, repeated multiplication is faster than `powf` and about as accurate.
pub const SMALL_POWER: f64 = 16.0;

impl Unary {
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Unary::Negate => -a,
            Unary::Square => a * a,
            Unary::Sin => a.sin(),
            Unary::Cos => a.cos(),
            Unary::Tan => a.tan(),
            Unary::Sinh => a.sinh(),
            Unary::Cosh => a.cosh(),
            Unary::Tanh => a.tanh(),
            Unary::Exp => a.exp(),
            Unary::Expm1 => a.exp_m1(),
            Unary::Ln => a.ln(),
            Unary::Log1p => a.ln_1p(),
            Unary::Sqrt => a.sqrt(),
            Unary::Abs => a.abs(),
            Unary::Erf => libm::erf(a),
            Unary::Erfc => libm::erfc(a),
            Unary::Step if a.is_nan() => a,
            Unary::Step => f64::from(a >= 0.0),
        }
    }
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            Binary::Multiply => a * b,
            // Adding 0 turns -0 into 0, whose sign an enclosure could not follow.
            Binary::Divide => a / (b + 0.0),
            Binary::Power | Binary::Min | Binary::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Binary::Power if b <= SMALL_POWER && f64::from(b as u32) == b => {
                whole_power(a, b as usize)
            }
            Binary::Power => (a + 0.0).powf(b),
            Binary::Min => a.min(b),
            Binary::Max => a.max(b),
            Binary::Table(table) => table.value([a, b]),
        }
    }
}
