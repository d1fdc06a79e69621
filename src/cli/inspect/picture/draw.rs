//! Drawing panels on any of plotters' backends.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Content, DrawingError, FONT, Graph, Map, Panel, PictureAxis, Stroke};

/// The colours of curves.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(110, 60, 160),
    RGBColor(0, 0, 0),
];
const GREY: RGBColor = RGBColor(110, 110, 110);
const GRID: RGBColor = RGBColor(228, 228, 228);
/// Evenly spaced colours of the viridis scale, whose lightness rises steadily.
const RAMP: [[f64; 3]; 9] = [
    [68.0, 1.0, 84.0],
    [71.0, 45.0, 123.0],
    [59.0, 82.0, 139.0],
    [44.0, 114.0, 142.0],
    [33.0, 145.0, 140.0],
    [40.0, 174.0, 128.0],
    [94.0, 201.0, 98.0],
    [173.0, 220.0, 48.0],
    [253.0, 231.0, 37.0],
];
/// The shades of a map. Neighbours of one shade merge, which keeps an SVG small.
const SHADES: usize = 64;

// Lengths in pixels.
const TEXT_SIZE: u32 = 16;
const TITLE_SIZE: u32 = 18;
const REMARK_SIZE: u32 = 14;
const CHARACTER_WIDTH: u32 = 8;
const TITLE_ROOM: u32 = 38;
const BOTTOM_ROOM: u32 = 48;
/// Beside the texts of the ticks, for the axis's label.
const LABEL_ROOM: u32 = 36;
const EDGE: u32 = 10;
const RIGHT_ROOM: u32 = 22;
const BAR_WIDTH: u32 = 18;

type Area<B> = DrawingArea<B, Shift>;
type Chart<'a, B> = ChartContext<'a, B, Cartesian2d<PictureAxis, PictureAxis>>;
type Drawn<B, T = ()> = Result<T, DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// Fills a sheet with panels, with all lengths multiplied by `zoom`.
pub fn sheet<B: DrawingBackend<ErrorType: 'static>>(
    sheet: Area<B>,
    panels: &[Panel],
    columns: usize,
    zoom: u32,
) -> Result<(), DrawingError> {
    let draw = || {
        sheet.fill(&WHITE)?;
        let areas: Vec<Area<B>> = sheet.split_evenly((panels.len().div_ceil(columns), columns));
        let pen = Pen { zoom };
        panels.iter().zip(&areas).try_for_each(|(panel, area)| pen.panel(area, panel))?;
        sheet.present()
    };
    draw().map_err(|error| DrawingError::Canvas(Box::new(error)))
}

#[derive(Clone, Copy)]
struct Pen {
    zoom: u32,
}

impl Pen {
    fn font(self, size: u32) -> TextStyle<'static> {
        (FONT, self.zoom * size).into_font().color(&BLACK)
    }

    fn room_beside(self, axis: &PictureAxis) -> u32 {
        self.zoom * (LABEL_ROOM + CHARACTER_WIDTH * axis.text_length() as u32)
    }

    fn panel<B: DrawingBackend>(self, area: &Area<B>, panel: &Panel) -> Drawn<B> {
        self.title(area, &panel.title)?;
        let area: Area<B> = area.margin(
            self.zoom * TITLE_ROOM,
            self.zoom * EDGE,
            self.zoom * EDGE,
            self.zoom * EDGE,
        );
        match &panel.content {
            Content::Curves(curves) => {
                let mut chart: Chart<B> = self.axes(&area, panel)?;
                curves.iter().try_for_each(|curve| self.curve(&mut chart, curve))?;
                self.legend(&mut chart, panel, curves)
            }
            Content::Map(map) => {
                let bar: u32 = self.zoom * BAR_WIDTH + self.room_beside(&map.colours);
                let (left, right) = area.split_horizontally(area.dim_in_pixel().0 - bar);
                self.axes(&left, panel)?.draw_series(patches(panel, map))?;
                self.colour_bar(&right, &map.colours)
            }
        }
    }

    /// A long line gets smaller letters.
    fn title<B: DrawingBackend>(self, area: &Area<B>, title: &str) -> Drawn<B> {
        let width: u32 = area.dim_in_pixel().0;
        let first: u32 = (TITLE_ROOM - REMARK_SIZE * u32::from(title.lines().count() > 1)) / 2;
        let rows = [(TITLE_SIZE, first), (REMARK_SIZE, first + TITLE_SIZE)];
        for (line, (largest, middle)) in title.lines().zip(rows) {
            let needed: u32 = area.estimate_text_size(line, &self.font(largest))?.0.max(1);
            let size: u32 = (largest * (width * 9 / 10) / needed).clamp(1, largest);
            let style: TextStyle = self.font(size).pos(Pos::new(HPos::Center, VPos::Center));
            area.draw_text(line, &style, (width as i32 / 2, (self.zoom * middle) as i32))?;
        }
        Ok(())
    }

    fn axes<'a, B: DrawingBackend>(
        self,
        area: &'a Area<B>,
        panel: &Panel,
    ) -> Drawn<B, Chart<'a, B>> {
        let mut chart: Chart<B> = ChartBuilder::on(area)
            .margin_right(self.zoom * RIGHT_ROOM)
            .x_label_area_size(self.zoom * BOTTOM_ROOM)
            .y_label_area_size(self.room_beside(&panel.y))
            .build_cartesian_2d(panel.x.clone(), panel.y.clone())?;
        self.mesh(&mut chart, &panel.x.label, &panel.y.label)?;
        Ok(chart)
    }

    fn mesh<B: DrawingBackend>(self, chart: &mut Chart<B>, x: &str, y: &str) -> Drawn<B> {
        chart
            .configure_mesh()
            .bold_line_style(GRID.stroke_width(self.zoom))
            .axis_style(BLACK.stroke_width(self.zoom))
            .set_all_tick_mark_size(4 * self.zoom)
            .label_style(self.font(TEXT_SIZE))
            .axis_desc_style(self.font(TITLE_SIZE))
            .x_desc(x)
            .y_desc(y)
            .draw()
    }

    fn curve<B: DrawingBackend>(self, chart: &mut Chart<B>, curve: &Graph) -> Drawn<B> {
        let colour: RGBColor = curve.colour.map_or(GREY, |position| COLOURS[position]);
        let style: ShapeStyle = colour.stroke_width(2 * self.zoom);
        let (points, zoom) = (curve.points.clone(), self.zoom as i32);
        if curve.stroke == Stroke::Marked {
            let dot = |&point: &(f64, f64)| Circle::new(point, 3 * zoom, colour.filled());
            chart.draw_series(points.iter().map(dot))?;
        }
        let series = match curve.stroke {
            Stroke::Dashed => {
                chart.draw_series(DashedLineSeries::new(points, 6 * zoom, 5 * zoom, style))?
            }
            // One piece at a time: the bitmap backend gives sharp corners long spikes.
            Stroke::Line | Stroke::Marked => chart.draw_series(
                points.windows(2).map(|ends| PathElement::new(ends.to_vec(), style)),
            )?,
        };
        if let Some(label) = &curve.label {
            let sample = move |(x, y)| PathElement::new([(x, y), (x + 18 * zoom, y)], style);
            series.label(label).legend(sample);
        }
        Ok(())
    }

    fn legend<'a, B: DrawingBackend + 'a>(
        self,
        chart: &mut Chart<'a, B>,
        panel: &Panel,
        curves: &[Graph],
    ) -> Drawn<B> {
        if curves.iter().all(|curve| curve.label.is_none()) {
            return Ok(());
        }
        chart
            .configure_series_labels()
            .position(emptiest_corner(panel, curves))
            .margin(8 * self.zoom)
            .legend_area_size(26 * self.zoom)
            .label_font(self.font(TEXT_SIZE))
            .background_style(WHITE.mix(0.8))
            .draw()
    }

    fn colour_bar<B: DrawingBackend>(self, area: &Area<B>, colours: &PictureAxis) -> Drawn<B> {
        let mut chart: Chart<B> = ChartBuilder::on(area)
            .margin_bottom(self.zoom * BOTTOM_ROOM)
            .right_y_label_area_size(self.room_beside(colours))
            .build_cartesian_2d(PictureAxis::exact(String::new(), (0.0, 1.0)), colours.clone())?;
        self.mesh(&mut chart, "", &colours.label)?;
        let start = |shade: usize| {
            colours.low + (colours.high - colours.low) * (shade as f64 / SHADES as f64)
        };
        let band = |shade| patch([(0.0, start(shade)), (1.0, colours.high)], shade);
        chart.draw_series((0..SHADES).map(band)).map(drop)
    }
}

/// The corner that the curves keep farthest from.
fn emptiest_corner(panel: &Panel, curves: &[Graph]) -> SeriesLabelPosition {
    let clearance = |(x, y): (f64, f64)| {
        let points = curves.iter().flat_map(|curve| &curve.points);
        let distance = |&(u, v): &(f64, f64)| (panel.x.share(u) - x).hypot(panel.y.share(v) - y);
        points.map(distance).fold(f64::MAX, f64::min)
    };
    let corners = [
        ((0.1, 0.1), SeriesLabelPosition::LowerLeft),
        ((0.9, 0.1), SeriesLabelPosition::LowerRight),
        ((0.1, 0.9), SeriesLabelPosition::UpperLeft),
        ((0.9, 0.9), SeriesLabelPosition::UpperRight),
    ];
    let best = corners.into_iter().max_by(|a, b| clearance(a.0).total_cmp(&clearance(b.0)));
    best.map_or(SeriesLabelPosition::UpperRight, |(_, position)| position)
}

/// The rectangles of a map. Each reaches under the next ones, so that no seams show when an SVG
/// is scaled; blank cells are painted white.
fn patches(panel: &Panel, map: &Map) -> Vec<Rectangle<(f64, f64)>> {
    let (xs, ys) = (borders(&map.centres[0], &panel.x), borders(&map.centres[1], &panel.y));
    let shade = |cell: &Option<f64>| {
        cell.map_or(SHADES, |value| {
            ((map.colours.share(value) * SHADES as f64) as usize).min(SHADES - 1)
        })
    };
    let beyond = |borders: &[f64], position: usize| borders[(position + 1).min(borders.len() - 1)];
    let mut patches: Vec<Rectangle<(f64, f64)>> = Vec::new();
    for (row, cells) in map.cells.chunks(map.centres[0].len().max(1)).enumerate() {
        let mut start: usize = 0;
        for run in cells.chunk_by(|a, b| shade(a) == shade(b)) {
            let far: (f64, f64) = (beyond(&xs, start + run.len()), beyond(&ys, row + 1));
            patches.push(patch([(xs[start], ys[row]), far], shade(&run[0])));
            start += run.len();
        }
    }
    patches
}

/// The ends of the axis, and between them the midpoints of neighbouring centres.
fn borders(centres: &[f64], axis: &PictureAxis) -> Vec<f64> {
    let middles = centres.windows(2).map(|pair| 0.5 * pair[0] + 0.5 * pair[1]);
    [axis.low].into_iter().chain(middles).chain([axis.high]).collect()
}

/// A rectangle from its lower left to its upper right corner, white if `shade` is past the last.
fn patch([(left, bottom), (right, top)]: [(f64, f64); 2], shade: usize) -> Rectangle<(f64, f64)> {
    let colour: RGBColor = if shade < SHADES { ramp(shade) } else { WHITE };
    Rectangle::new([(left, top), (right, bottom)], colour.filled())
}

fn ramp(shade: usize) -> RGBColor {
    let position: f64 = (shade as f64 + 0.5) / SHADES as f64 * (RAMP.len() - 1) as f64;
    let (below, above) = (RAMP[position as usize], RAMP[position as usize + 1]);
    let blend = |k: usize| (below[k] + (above[k] - below[k]) * position.fract()).round() as u8;
    RGBColor(blend(0), blend(1), blend(2))
}
