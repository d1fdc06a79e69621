//! Why input is refused, and where.

use std::fmt;

use super::flaw::{Defect, Flaw};
use super::points::Doubt;
use super::tables::TableFlaw;
use super::wall_flaw::WallFlaw;
use crate::formula::{Mistake, Obstacle};
use crate::wording::{Number, Suggestion, printable};

/// Bad input: a place and a cause.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}{}", .0.location, .0.cause)]
pub struct ProblemError(Box<PlacedCause>);

#[derive(Clone, Debug, PartialEq)]
struct PlacedCause {
    location: Location,
    cause: Cause,
}

impl ProblemError {
    pub(super) fn new(location: Location, cause: Cause) -> ProblemError {
        ProblemError(Box::new(PlacedCause { location, cause }))
    }

    /// The same for a defect that was found in the lag before a `time`.
    pub(crate) fn in_time_before(mut self, time: f64) -> ProblemError {
        if let Cause::Defect(Defect::Undefined { t, .. } | Defect::NotSquareIntegrable { t, .. }) =
            &mut self.0.cause
        {
            *t = t.map(|lag| time - lag);
        }
        self
    }

    /// Whether it refuses a constant diffusion only for being singular.
    pub(super) fn is_singular(&self) -> bool {
        matches!(
            self.0.cause,
            Cause::Singular { .. } | Cause::NotPositive { value: Number(0.0), .. }
        )
    }

    /// Orders the errors of several ways to read one file: by the line, and then by whether its row fitted.
    pub(super) fn progress(&self) -> (usize, bool) {
        match (&self.0.cause, self.0.location.line) {
            (Cause::Ambiguous { .. }, _) | (_, None) => (usize::MAX, true),
            (cause, Some(line)) => (line, !matches!(cause, Cause::Table(TableFlaw::RowWidth(_)))),
        }
    }

    pub(crate) fn cause(&self) -> &Cause {
        &self.0.cause
    }

    pub(super) fn into_cause(self) -> Cause {
        self.0.cause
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

/// What is wrong. Users' text in here has gone through `wording::excerpt`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Cause {
    #[error("cannot read the file: {reason}")]
    Unreadable { reason: String },
    #[error("this is a folder, not a file")]
    Folder,
    #[error(
        "this is no text in UTF-8, nor in UTF-16 with a byte-order mark; if it is no HDF5 file, \
         workbook or archive, save it as UTF-8"
    )]
    NotText,
    #[error("the file is larger than the limit of {} MiB", .limit >> 20)]
    FileTooLarge { limit: usize },
    #[error("{found} {what} are more than the limit of {limit}")]
    TooMany { what: &'static str, found: usize, limit: usize },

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

    #[error(transparent)]
    Syntax(#[from] Mistake),
    #[error("{obstacle}\n{lines}")]
    Unstructured { obstacle: Obstacle, lines: String },
    #[error(
        "`{name}` cannot name a constant or a table: it is taken, or is no word of letters, digits and `_`"
    )]
    TakenName { name: String },
    #[error("the constants are circular: {circle}")]
    Circular { circle: String },
    #[error(transparent)]
    Table(#[from] TableFlaw),
    #[error("{message}")]
    InFile { message: String },
    #[error("cannot set `{text}`: {reason}")]
    BadSetting { text: String, reason: String },
    #[error("this is no correlation matrix: {reason}")]
    NoCorrelation { reason: String },
    #[error("the formula uses x{dimension}, which the marginal keeps")]
    KeptCoordinate { dimension: usize },
    #[error("{0}")]
    Defect(Defect),
    #[error("{place}{subject} {flaw}")]
    Flawed { place: String, subject: &'static str, flaw: Flaw },
    #[error(
        "the matrix is not symmetric: row {row}, column {column} differs from row {column}, column {row}"
    )]
    UnsymmetricFormulas { row: usize, column: usize },
    #[error(
        "a point value can be guaranteed only for coefficients that are constant or depend on t \
         alone. Ask for the mean over a narrow bump instead, such as the weight \
         exp(-(x - 1)^2/(2*0.01^2))/(0.01*sqrt(2*pi)); `parabolt eval` gives point values without a bound"
    )]
    PointNeedsConstants,
    #[error(
        "a derivative names one or two of the dimensions 1 to {dimension}, such as [1] or [1, 1]"
    )]
    BadDerivative { dimension: usize },
    #[error("a mass at a point is a density; set form = \"forward\" under [operator]")]
    PointMassNeedsDensity,
    #[error(
        "a start from a point has no bound here, as {reason}; start from a narrow normal density"
    )]
    NoPointStart { reason: String },
    #[error("the method `trains` has no bound here, as {reason}")]
    NoTrains { reason: String },
    #[error("a derivative is taken at a point, and none is given")]
    DerivativeNeedsPoint,
    #[error("{what} can be guaranteed only from an explicit heat kernel, and here {reason}")]
    NeedsKernel { what: &'static str, reason: String },
    #[error(transparent)]
    Walls(#[from] WallFlaw),

    #[error("coordinate {coordinate} is {value}, outside the domain's interval [{low}, {high}]")]
    OutsideDomain { coordinate: usize, value: Number, low: Number, high: Number },
    #[error("the time {time} is outside the problem's interval [0, {final_time}]")]
    OutsideTime { time: Number, final_time: Number },
    #[error("the quantity needs a point, a weight or a formula")]
    NoQuantity,
    #[error("a name is one line of 1 to {limit} characters")]
    BadName { limit: usize },
    #[error("this name has a letter that is not in UTF-8; save the file as UTF-8")]
    MangledName,
    #[error("two quantities are named `{name}` at the time {time}")]
    SameName { name: String, time: Number },
    #[error("the list of times is empty")]
    NoTimes,
    #[error("the time {time} is listed twice")]
    RepeatedTime { time: Number },
    #[error(
        "`every` is the time between two events, but {period} is longer than the final time {final_time}"
    )]
    LongPeriod { period: Number, final_time: Number },
    #[error("an event needs `shift`, `multiply` or `add`")]
    NoAction,
    #[error(
        "the shift leads through a wall of dimension {dimension}, beyond which the solution has no \
         value; it may pass periodic walls, and Dirichlet walls without a `value`"
    )]
    ShiftThroughWall { dimension: usize },
    #[error("the method `splines` has no bound for this problem: {reason}")]
    NoSplines { reason: &'static str },
    #[error("no bound is proved for these events: {reason}")]
    UnservedEvents { reason: String },
    #[error("a scan writes numbers, and needs a quantity: a point, a weight or a formula")]
    NothingToScan,
    #[error("a point has {expected} coordinates, or one number for all, but this has {found}")]
    CoordinateCount { expected: usize, found: usize },
    #[error("this row has {found} cells, but the header has {expected}")]
    RowWidth { expected: usize, found: usize },
    #[error("the header must name each of x1 to x{dimension} once, but names {found}")]
    BadHeader { found: String, dimension: usize },
    #[error(
        "`{name}` is coordinate {dimension}, but not column {dimension}; give all columns the problem's `names`"
    )]
    MisplacedColumn { name: String, dimension: usize },
    #[error("the column `{name}` would have no effect: remove it, and give the time separately")]
    TimeColumn { name: String },
    #[error(
        "the first column may only number the rows; remove it, or name the coordinates x1, x2, ..."
    )]
    IndexColumn,
    #[error("the cell is empty")]
    EmptyCell,
    #[error(
        "`{text}` is not a number; write plain digits with the sign in front and no thousands \
         separators, or start the line with # if it holds no point"
    )]
    NotANumber { text: String },
    #[error("`{text}` is ambiguous: {doubt}")]
    Ambiguous { text: String, doubt: Doubt },
    #[error(
        "`{text}` and line {line} mix decimal points and commas; \
         use one kind, and no thousands separators"
    )]
    MixedMarks { text: String, line: usize },
    #[error("the file holds no points")]
    NoPoints,
}

impl Cause {
    /// The complaint about a character that word processors put in, if this is one.
    pub fn typographic(character: char) -> Option<Cause> {
        Mistake::typographic(character).map(Cause::Syntax)
    }
}
