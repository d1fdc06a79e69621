//! Sheets of panels as SVG and PNG files.

use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use plotters::prelude::{BitMapBackend, IntoDrawingArea, SVGBackend};
use plotters::style::{FontStyle, register_font};

use super::draw::{self, PANEL_SIZE};
use super::raster::Raster;
use super::{DrawingError, FONT, Panel};

/// The pixels to a unit of length in a PNG of one panel, and of several.
const SINGLE_ZOOM: u32 = 3;
const SHEET_ZOOM: u32 = 2;
/// A sheet is meant to be printed so many metres wide.
const PRINTED_WIDTH: f64 = 0.16256;
/// A PNG is drawn at least at this zoom and then averaged, which smooths lines and letters.
const SMOOTH_ZOOM: f64 = 5.0;
/// An SVG has whole coordinates, at this zoom, and maps with a pixel for so many of them.
const SVG_ZOOM: f64 = 8.0;
const SVG_MAP_PIXEL: usize = 4;
/// The pixels to a side, and the most that one side may be times the other.
const SIDES: std::ops::RangeInclusive<u32> = 200..=8000;
const MAX_ASPECT: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Svg,
    Png,
}

/// Of a whole sheet, in pixels.
#[derive(Clone, Copy)]
pub struct Size([u32; 2]);

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Size, String> {
        let side = |text: &str| text.trim().parse::<u32>().ok().filter(|it| SIDES.contains(it));
        let sides = text.split_once(['x', 'X', '×']).and_then(|(a, b)| Some([side(a)?, side(b)?]));
        sides.filter(|&[a, b]| a.max(b) <= MAX_ASPECT * a.min(b)).map(Size).ok_or_else(|| {
            format!(
                "expected a width and a height such as 1600x1200, each from {} to {} pixels and at most {MAX_ASPECT} times the other",
                SIDES.start(),
                SIDES.end()
            )
        })
    }
}

/// Panels, two to a row.
struct Sheet<'a> {
    panels: &'a [Panel],
    columns: usize,
    size: [u32; 2],
    /// Of one panel, and the pixels to a unit of length.
    panel_size: [u32; 2],
    zoom: f64,
}

/// The file that shows some panels.
pub fn render(
    panels: &[Panel],
    encoding: Encoding,
    size: Option<Size>,
) -> Result<Vec<u8>, DrawingError> {
    register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| DrawingError::Font)?;
    let columns: usize = panels.len().min(2);
    let counts: [u32; 2] = [columns, panels.len().div_ceil(columns)].map(|count| count as u32);
    let usual: u32 = match (encoding, columns) {
        (Encoding::Svg, _) => 1,
        (Encoding::Png, 1) => SINGLE_ZOOM,
        (Encoding::Png, _) => SHEET_ZOOM,
    };
    let Size(size) = size.unwrap_or(Size([0, 1].map(|k| usual * PANEL_SIZE[k] * counts[k])));
    let panel_size: [u32; 2] = [0, 1].map(|k| size[k] / counts[k]);
    let [across, down] = [0, 1].map(|k| f64::from(panel_size[k]) / f64::from(PANEL_SIZE[k]));
    let sheet = Sheet { panels, columns, size, panel_size, zoom: across.min(down) };
    match encoding {
        Encoding::Svg => sheet.svg(),
        Encoding::Png => sheet.png(),
    }
}

impl Sheet<'_> {
    fn svg(&self) -> Result<Vec<u8>, DrawingError> {
        let [width, height] = self.size.map(|side| (f64::from(side) * SVG_ZOOM / self.zoom) as u32);
        let mut text = String::new();
        let area = SVGBackend::with_string(&mut text, (width, height)).into_drawing_area();
        let rasters: Vec<Raster> = draw::sheet(area, self.panels, self.columns, SVG_ZOOM)?;
        let mut images = String::new();
        for raster in rasters {
            let [across, down] = &raster.pixels;
            let size = [across, down].map(|it| (it.len() / SVG_MAP_PIXEL).max(1));
            let file: Vec<u8> = png_file(&raster.painted(size), size.map(|side| side as u32))?;
            images += &format!(
                "<image x=\"{}\" y=\"{}\" width=\"{}\" height=\"{}\" preserveAspectRatio=\"none\" \
                 xmlns:xlink=\"http://www.w3.org/1999/xlink\" xlink:href=\"data:image/png;base64,{}\"/>\n",
                across.start,
                down.start,
                across.len(),
                down.len(),
                BASE64_STANDARD.encode(file)
            );
        }
        text.insert_str(text.rfind("</svg>").unwrap_or(text.len()), &images);
        let sides = |[width, height]: [u32; 2]| format!("width=\"{width}\" height=\"{height}\"");
        Ok(text.replacen(&sides([width, height]), &sides(self.size), 1).into_bytes())
    }

    fn png(&self) -> Result<Vec<u8>, DrawingError> {
        let [width, height] = self.size.map(|side| side as usize);
        let [across, down] = self.panel_size.map(|side| side as usize);
        let mut sheet = Canvas { pixels: vec![u8::MAX; 3 * width * height], width };
        let factor: usize = (SMOOTH_ZOOM / self.zoom).ceil() as usize;
        for (k, panel) in self.panels.iter().enumerate() {
            let corner: [usize; 2] = [k % self.columns * across, k / self.columns * down];
            let large: [usize; 2] = [factor * across, factor * down];
            let mut fine = Canvas { pixels: vec![0; 3 * large[0] * large[1]], width: large[0] };
            let area =
                BitMapBackend::with_buffer(&mut fine.pixels, (large[0] as u32, large[1] as u32));
            let zoom: f64 = factor as f64 * self.zoom;
            let rasters =
                draw::sheet(area.into_drawing_area(), std::slice::from_ref(panel), 1, zoom)?;
            sheet.paste(corner, &fine.averaged(factor));
            for raster in rasters {
                let coarse = |pixel: i32| (pixel as usize + factor / 2) / factor;
                let first = raster.pixels.each_ref().map(|range| coarse(range.start));
                let last = raster.pixels.each_ref().map(|range| coarse(range.end));
                let size: [usize; 2] = [0, 1].map(|k| last[k].saturating_sub(first[k]));
                let map = Canvas { pixels: raster.painted(size), width: size[0].max(1) };
                sheet.paste([corner[0] + first[0], corner[1] + first[1]], &map);
            }
        }
        png_file(&sheet.pixels, self.size)
    }
}

/// RGB pixels, row by row.
struct Canvas {
    pixels: Vec<u8>,
    width: usize,
}

impl Canvas {
    fn paste(&mut self, [left, top]: [usize; 2], part: &Canvas) {
        let rows = self.pixels.chunks_mut(3 * self.width).skip(top);
        for (row, line) in rows.zip(part.pixels.chunks(3 * part.width)) {
            row[3 * left..][..line.len()].copy_from_slice(line);
        }
    }

    /// Each square of pixels with this side becomes one.
    fn averaged(&self, side: usize) -> Canvas {
        let mut pixels: Vec<u8> = Vec::new();
        for lines in self.pixels.chunks(3 * self.width * side) {
            let mut sums: Vec<u32> = vec![0; 3 * self.width];
            for line in lines.chunks(3 * self.width) {
                sums.iter_mut().zip(line).for_each(|(sum, &channel)| *sum += u32::from(channel));
            }
            for square in sums.chunks(3 * side) {
                let mean =
                    |k: usize| square[k..].iter().step_by(3).sum::<u32>() / (side * side) as u32;
                pixels.extend([0, 1, 2].map(|k| mean(k) as u8));
            }
        }
        Canvas { pixels, width: self.width / side }
    }
}

fn png_file(pixels: &[u8], [width, height]: [u32; 2]) -> Result<Vec<u8>, DrawingError> {
    let mut bytes: Vec<u8> = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    let density = (f64::from(width) / PRINTED_WIDTH).round() as u32;
    encoder.set_pixel_dims(Some(png::PixelDimensions {
        xppu: density,
        yppu: density,
        unit: png::Unit::Meter,
    }));
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(bytes)
}
