//! The operations of the expression language on numbers. Every one passes NaN on.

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
    Ln,
    Sqrt,
    Abs,
    Erf,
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
}

/// An argument for a run of samples: the same for all, or one each.
#[derive(Clone, Copy)]
pub enum Operands<'a> {
    /// The samples are on the right of this number.
    Left(f64),
    /// The samples are on the left of this number.
    Right(f64),
    /// The samples are on the left of these numbers.
    Each(&'a [f64]),
}

/// Up to this exponent, repeated multiplication is faster than `powf` and about as accurate.
const SMALL_POWER: f64 = 16.0;

/// Repeats `$body` for each variant with `$fixed` constant, so that its loop has no branch.
macro_rules! specialise {
    ($operation:expr, $kind:ident: $($variant:ident)+, $fixed:ident => $body:expr) => {
        match $operation {
            $($kind::$variant => {
                const $fixed: $kind = $kind::$variant;
                $body
            })+
        }
    };
}

impl Unary {
    #[inline(always)]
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
            Unary::Ln => a.ln(),
            Unary::Sqrt => a.sqrt(),
            Unary::Abs => a.abs(),
            Unary::Erf => libm::erf(a),
            Unary::Step if a.is_nan() => a,
            Unary::Step => f64::from(a >= 0.0),
        }
    }

    /// Replaces each sample by its image.
    pub fn apply_all(self, samples: &mut [f64]) {
        specialise!(
            self, Unary: Negate Square Sin Cos Tan Sinh Cosh Tanh Exp Ln Sqrt Abs Erf Step,
            FIXED => samples.iter_mut().for_each(|a| *a = FIXED.apply(*a))
        )
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            Binary::Multiply => a * b,
            // Adding 0 turns -0 into 0, whose sign an enclosure could not follow.
            Binary::Divide => a / (b + 0.0),
            Binary::Power | Binary::Min | Binary::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Binary::Power if b.abs() <= SMALL_POWER && f64::from(b as i32) == b => {
                (a + 0.0).powi(b as i32)
            }
            Binary::Power => (a + 0.0).powf(b),
            Binary::Min => a.min(b),
            Binary::Max => a.max(b),
        }
    }

    /// Replaces each sample by the result of combining it with `other`.
    pub fn apply_all(self, samples: &mut [f64], other: Operands) {
        let samples = samples.iter_mut();
        specialise!(
            self, Binary: Add Subtract Multiply Divide Power Min Max,
            FIXED => match other {
                Operands::Left(a) => samples.for_each(|b| *b = FIXED.apply(a, *b)),
                Operands::Right(b) => samples.for_each(|a| *a = FIXED.apply(*a, b)),
                Operands::Each(all) => samples.zip(all).for_each(|(a, b)| *a = FIXED.apply(*a, *b)),
            }
        )
    }
}
