//! Parts of a point file that can be read in two ways.

/// The two readings of a part of a point file, and how to choose one.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Doubt {
    #[error(
        "it may be one number with a decimal comma or two coordinates; add a first line `sep=;` \
         for decimal commas, or `sep=,` for coordinates"
    )]
    Comma,
    #[error(
        "its mark may start the decimals or group thousands; append a decimal 0, or drop the mark"
    )]
    Thousands,
    #[error(
        "it may stand for all coordinates, or the others may be missing; fill them in, or drop the \
         separators after it"
    )]
    Padding,
    #[error(
        "it may be a point, or a header that numbers the columns; delete a header, or give a \
         point's first coordinate a decimal, as in 0.0"
    )]
    Numbering,
    #[error(
        "it may hold a comment, or be a point with a label; put a label in double quotes, or delete the comment"
    )]
    Label,
}
