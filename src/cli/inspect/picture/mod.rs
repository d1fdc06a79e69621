//! Figures of curves and colour maps, as SVG and PNG.

mod axis;
mod draw;
mod file;
mod raster;

pub use axis::{MARGIN, PictureAxis, power_of_ten, subscript};
pub use draw::COLOURS;
pub use file::{Encoding, Size, render};

/// The embedded font, and for SVG viewers that lack it the fallback.
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

#[derive(Debug, thiserror::Error)]
pub enum DrawingError {
    #[error("the embedded font is unusable")]
    Font,
    #[error(transparent)]
    Canvas(Box<dyn std::error::Error + Send + Sync>),
    #[error(transparent)]
    Png(#[from] png::EncodingError),
}

/// One figure. Text that comes from users must already be printable.
pub struct Panel {
    pub title: String,
    /// Up to two lines below the figure.
    pub caption: String,
    pub x: PictureAxis,
    pub y: PictureAxis,
    pub content: Content,
}

pub enum Content {
    Curves(Vec<Graph>),
    Map(Map),
}

pub struct Graph {
    /// Its entry in the legend.
    pub label: Option<String>,
    pub colour: Colour,
    pub stroke: Stroke,
    /// Finite; decimal logarithms along a logarithmic axis.
    pub points: Vec<(f64, f64)>,
    pub band: Option<Band>,
}

#[derive(Clone, Copy)]
pub enum Colour {
    Grey,
    /// A position in `COLOURS`.
    Listed(usize),
    /// A share of the maps' scale.
    OnScale(f64),
}

/// The ends of a shaded range at each of a graph's points.
pub struct Band {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Line,
    /// A line with a dot at each point.
    Marked,
    Dashed,
}

/// Coloured cells that fill a panel.
#[derive(Clone)]
pub struct Map {
    /// The rising centres of the columns and of the rows.
    pub centres: [Vec<f64>; 2],
    /// Row by row; none for a blank cell.
    pub cells: Vec<Option<f64>>,
    /// The axis of the colour bar.
    pub colours: PictureAxis,
    /// Whether the values are interpolated between the centres.
    pub is_smooth: bool,
}
