//! Figures of curves and colour maps, as SVG and PNG.

mod axis;
mod draw;

use plotters::prelude::{BitMapBackend, IntoDrawingArea, SVGBackend};
use plotters::style::{FontStyle, register_font};

pub use axis::{MARGIN, PictureAxis, power_of_ten, subscript};
pub use draw::COLOURS;

/// The size of one panel in pixels.
const PANEL_SIZE: (u32, u32) = (640, 460);
/// A PNG is drawn this many times too large and then averaged, which smooths lines and letters.
const OVERSAMPLING: u32 = 3;
/// The embedded font, and for SVG viewers that lack it the fallback.
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Svg,
    Png,
}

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
    /// A second line is a remark.
    pub title: String,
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
    /// A position in `COLOURS`; none for grey.
    pub colour: Option<usize>,
    pub stroke: Stroke,
    /// Finite; decimal logarithms along a logarithmic axis.
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Line,
    /// A line with a dot at each point.
    Marked,
    Dashed,
}

/// Coloured cells that fill a panel.
pub struct Map {
    /// The rising centres of the columns and of the rows.
    pub centres: [Vec<f64>; 2],
    /// Row by row; none for a blank cell.
    pub cells: Vec<Option<f64>>,
    /// The axis of the colour bar.
    pub colours: PictureAxis,
}

/// The file that shows `panels`, two to a row.
pub fn render(panels: &[Panel], encoding: Encoding) -> Result<Vec<u8>, DrawingError> {
    register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| DrawingError::Font)?;
    let columns: usize = panels.len().min(2);
    let rows: usize = panels.len().div_ceil(columns);
    let size: (u32, u32) = (PANEL_SIZE.0 * columns as u32, PANEL_SIZE.1 * rows as u32);
    match encoding {
        Encoding::Svg => {
            let mut text = String::new();
            let sheet = SVGBackend::with_string(&mut text, size).into_drawing_area();
            draw::sheet(sheet, panels, columns, 1)?;
            Ok(text.into_bytes())
        }
        Encoding::Png => {
            let mut pixels: Vec<u8> = Vec::new();
            for row in panels.chunks(columns) {
                pixels.extend(row_of_pixels(row, columns)?);
            }
            encode_png(&pixels, size)
        }
    }
}

/// The RGB pixels of one row of panels.
fn row_of_pixels(panels: &[Panel], columns: usize) -> Result<Vec<u8>, DrawingError> {
    let large = (OVERSAMPLING * PANEL_SIZE.0 * columns as u32, OVERSAMPLING * PANEL_SIZE.1);
    let (stride, factor) = (3 * large.0 as usize, OVERSAMPLING as usize);
    let mut fine: Vec<u8> = vec![0; stride * large.1 as usize];
    let sheet = BitMapBackend::with_buffer(&mut fine, large).into_drawing_area();
    draw::sheet(sheet, panels, columns, OVERSAMPLING)?;
    let mut pixels: Vec<u8> = Vec::new();
    for lines in fine.chunks(stride * factor) {
        let mut sums: Vec<usize> = vec![0; stride / factor];
        for line in lines.chunks(stride) {
            for (position, &channel) in line.iter().enumerate() {
                sums[position / (3 * factor) * 3 + position % 3] += usize::from(channel);
            }
        }
        pixels.extend(sums.into_iter().map(|sum| (sum / (factor * factor)) as u8));
    }
    Ok(pixels)
}

fn encode_png(pixels: &[u8], (width, height): (u32, u32)) -> Result<Vec<u8>, DrawingError> {
    let mut bytes: Vec<u8> = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::High);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(bytes)
}
