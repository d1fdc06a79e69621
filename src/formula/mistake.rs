//! What can be wrong with the text of a formula.

use crate::wording::{Number, Suggestion, plain_spelling};

/// Users' text in here has gone through `wording::excerpt`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Mistake {
    #[error("{found} bytes in an expression are more than the limit of {limit}")]
    TooLong { found: usize, limit: usize },
    #[error("`{character}` (U+{:04X}) is {name}; type a plain `{plain}`", u32::from(*.character))]
    Typographic { character: char, name: &'static str, plain: &'static str },
    #[error("unknown {kind} `{name}`; {suggestion}")]
    Unknown { kind: &'static str, name: String, suggestion: Suggestion },
    #[error("unknown name `{name}`; did you mean the constant `{nearest}`?")]
    UnknownConstant { name: String, nearest: String },
    #[error("unknown function `{name}`; did you mean the table `{nearest}`?")]
    UnknownTable { name: String, nearest: String },
    #[error(
        "the index {index} of `{name}` is out of range; dimensions count from 1 to {dimension}"
    )]
    OutOfRange { name: String, index: Number, dimension: usize },
    #[error("written out for all dimensions, the expression is longer than the limit of {} MiB", super::MAX_EXPANDED_BYTES >> 20)]
    TooLarge,
    #[error("expected {expected}, found {found}")]
    Expected { expected: &'static str, found: String },
    #[error("`{text}` is not a finite number")]
    NotFinite { text: String },
    #[error(
        "`{text}` is too small for double precision, which ends at 2.3e-308; rescale the problem, or \
         spread a factor over the dimensions, as in prod(0.1*x) for 0.1^d*prod(x)"
    )]
    Underflow { text: String },
    #[error(
        "digits cancel in this number, so rounding may have moved it by {error:.0e}; write it with \
         erfc, expm1 or log1p, or give its value"
    )]
    Cancellation { error: f64 },
    #[error("`{name}` is not allowed here: {reason}")]
    Forbidden { name: String, reason: &'static str },
    #[error("an operator is missing before `{next}`; write `*` to multiply")]
    ImplicitProduct { next: String },
    #[error("this bracket is never closed")]
    UnclosedBracket,
    #[error("unexpected `{text}`{hint}")]
    Unexpected { text: String, hint: &'static str },
    #[error("the function `{name}` needs its argument in brackets")]
    BareFunction { name: String },
    #[error("`{name}` takes {expected}, but got {found}")]
    ArgumentCount { name: String, expected: &'static str, found: usize },
    #[error("the expression is nested deeper than the limit of {limit} levels")]
    TooDeep { limit: usize },
    #[error("`{operation}` is undefined or not finite here")]
    UndefinedConstant { operation: String },
}

impl Mistake {
    /// The complaint about a character that word processors put in, if this is one.
    pub fn typographic(character: char) -> Option<Mistake> {
        plain_spelling(character).map(|(name, plain)| Self::Typographic { character, name, plain })
    }
}
