//! Why input is refused, and where.

use std::fmt;

use super::wording::{Number, Suggestion, plain_spelling, printable};

/// Bad input: a place and a cause.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}{}", .0.location, .0.cause)]
pub struct ProblemError(Box<Report>);

#[derive(Clone, Debug, PartialEq)]
struct Report {
    location: Location,
    cause: Cause,
}

impl ProblemError {
    pub(super) fn new(location: Location, cause: Cause) -> ProblemError {
        ProblemError(Box::new(Report { location, cause }))
    }
}

impl From<Cause> for ProblemError {
    fn from(cause: Cause) -> ProblemError {
        ProblemError::new(Location::default(), cause)
    }
}

/// As much of the place as is known. Lines, columns and dimensions count from 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Location {
    pub file: Option<String>,
    pub line: Option<usize>,
    pub column: Option<usize>,
    /// The column of a table, where `column` would count characters.
    pub cell: Option<usize>,
    pub key: Option<String>,
    pub dimension: Option<usize>,
    pub excerpt: Option<String>,
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let parts: [Option<String>; 7] = [
            self.file.as_deref().map(printable),
            self.line.map(|line| format!("line {line}")),
            self.column.map(|column| format!("column {column}")),
            self.cell.map(|cell| format!("cell {cell}")),
            self.key.clone(),
            self.dimension.map(|dimension| format!("dimension {dimension}")),
            self.excerpt.as_ref().map(|excerpt| format!("in `{excerpt}`")),
        ];
        let known: Vec<String> = parts.into_iter().flatten().collect();
        if known.is_empty() { Ok(()) } else { write!(formatter, "{}: ", known.join(", ")) }
    }
}

/// What sampling an expression showed to be wrong with it, and near which arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Defect {
    Undefined { x: Option<f64>, t: Option<f64> },
    NotSquareIntegrable { x: Option<f64>, t: Option<f64> },
}

impl fmt::Display for Defect {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (what, mut joint, x, t) = match *self {
            Defect::Undefined { x, t } => ("undefined or not finite", " at", x, t),
            Defect::NotSquareIntegrable { x, t } => ("not square-integrable", " near", x, t),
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

/// What is wrong. Users' text in here has gone through `wording::excerpt`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Cause {
    #[error("cannot read the file: {reason}")]
    Unreadable { reason: String },
    #[error("this is a folder, not a file")]
    Folder,
    #[error("this is {what}, not a text file")]
    NotText { what: &'static str },
    #[error("the file is larger than the limit of {} MiB", .limit >> 20)]
    FileTooLarge { limit: usize },
    #[error("{found} {what} are more than the limit of {limit}")]
    TooMany { what: &'static str, found: usize, limit: usize },
    #[error("`{character}` (U+{:04X}) is {name}; type a plain `{plain}`", u32::from(*.character))]
    Typographic { character: char, name: &'static str, plain: &'static str },

    #[error("not valid TOML: {message}{hint}")]
    Toml { message: String, hint: &'static str },
    #[error("unknown {kind} `{name}`; {suggestion}")]
    Unknown { kind: &'static str, name: String, suggestion: Suggestion },
    #[error("the key `{key}` belongs {home}")]
    MisplacedKey { key: String, home: &'static str },
    #[error("the key `{key}` is missing")]
    MissingKey { key: &'static str },
    #[error("give either `{first}` or `{second}`, not both")]
    Exclusive { first: &'static str, second: &'static str },
    #[error("expected {expected}, found {found}")]
    Expected { expected: &'static str, found: String },
    #[error("write [[{name}]] with double brackets, once for each term")]
    SingleBrackets { name: &'static str },
    #[error("expected one {what} per dimension, which makes {expected}, but found {found}")]
    WrongLength { what: &'static str, expected: usize, found: usize },
    #[error("`{text}` is not a finite number")]
    NotFinite { text: String },
    #[error("{what} must be positive and finite, but is {value}")]
    NotPositive { what: &'static str, value: Number },
    #[error("the dimension must be a whole number from 1 to the limit of {limit}, but is {value}")]
    BadDimension { value: Number, limit: usize },
    #[error("the interval [{low}, {high}] is {fault}")]
    BadInterval { low: Number, high: Number, fault: &'static str },
    #[error(
        "the matrix is not symmetric: row {row}, column {column} holds {entry}, \
         but row {column}, column {row} holds {mirrored}"
    )]
    Unsymmetric { row: usize, column: usize, entry: Number, mirrored: Number },
    #[error(
        "the matrix is not positive definite: the entry in row {row}, column {column} \
         outweighs the diagonal"
    )]
    HeavyEntry { row: usize, column: usize },
    #[error(
        "the matrix is not positive definite: scaled to unit diagonal, \
         its least eigenvalue is {least:.3e}"
    )]
    Indefinite { least: f64 },
    #[error(
        "the matrix is numerically singular, not positive definite: scaled to unit diagonal, \
         its eigenvalues run from {least:.3e} to {greatest:.3e}"
    )]
    Singular { least: f64, greatest: f64 },
    #[error(transparent)]
    Linalg(#[from] crate::linalg::LinalgError),

    #[error("`{name}` is not allowed here: {reason}")]
    Forbidden { name: String, reason: &'static str },
    #[error("an operator is missing before `{next}`; write `*` to multiply")]
    ImplicitProduct { next: String },
    #[error("this bracket is never closed")]
    UnclosedBracket,
    #[error("unexpected `{text}`{hint}")]
    Unexpected { text: String, hint: &'static str },
    #[error("the function `{name}` needs its argument in brackets")]
    BareFunction { name: &'static str },
    #[error("`{name}` takes {expected}, but got {found}")]
    ArgumentCount { name: &'static str, expected: &'static str, found: usize },
    #[error("the expression is nested deeper than the limit of {limit} levels")]
    TooDeep { limit: usize },
    #[error("`{operation}` is undefined or not finite here")]
    UndefinedConstant { operation: String },
    #[error("{0}")]
    Defect(Defect),

    #[error("coordinate {coordinate} is {value}, outside the domain's interval [{low}, {high}]")]
    OutsideDomain { coordinate: usize, value: Number, low: Number, high: Number },
    #[error("the time {time} is outside the problem's interval [0, {final_time}]")]
    OutsideTime { time: Number, final_time: Number },
    #[error("a point has {expected} coordinates, or one number for all, but this has {found}")]
    CoordinateCount { expected: usize, found: usize },
    #[error("this row has {found} cells, but the header has {expected}")]
    RowWidth { expected: usize, found: usize },
    #[error("the header must name each of x1 to x{dimension} once, but names {found}")]
    BadHeader { found: String, dimension: usize },
    #[error("the column `{name}` would have no effect: remove it, and give the time separately")]
    TimeColumn { name: String },
    #[error("the cell is empty")]
    EmptyCell,
    #[error("`{text}` is not a number{hint}")]
    NotANumber { text: String, hint: &'static str },
    #[error("`{text}` is ambiguous: {readings}")]
    Ambiguous { text: String, readings: &'static str },
    #[error(
        "`{text}` and `{earlier}` on line {line} mix decimal points and commas; \
         use one kind, and no thousands separators"
    )]
    MixedMarks { text: String, earlier: String, line: usize },
    #[error("the file holds no points")]
    NoPoints,
}

impl Cause {
    /// The complaint about a character that word processors put in, if this is one.
    pub fn typographic(character: char) -> Option<Cause> {
        plain_spelling(character).map(|(name, plain)| Cause::Typographic { character, name, plain })
    }
}
