//! Drawing panels on any of plotters' backends.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::raster::{Raster, ramp};
use super::{Band, Colour, Content, DrawingError, FONT, Graph, Map, Panel, PictureAxis, Stroke};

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
/// How much of a curve's colour its band has.
const BAND_OPACITY: f64 = 0.25;

// Lengths, which a zoom turns into pixels. No panel is narrower or lower than the first.
pub const PANEL_SIZE: [u32; 2] = [640, 480];
const TEXT_SIZE: u32 = 16;
const TITLE_SIZE: u32 = 18;
const CAPTION_SIZE: u32 = 14;
const CAPTION_LINE: u32 = 17;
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

/// Fills a sheet with panels, with all lengths multiplied by `zoom`. The maps are left for the caller to paint.
pub fn sheet<B: DrawingBackend<ErrorType: 'static>>(
    sheet: Area<B>,
    panels: &[Panel],
    columns: usize,
    zoom: f64,
) -> Result<Vec<Raster>, DrawingError> {
    let draw = || -> Drawn<B, Vec<Raster>> {
        sheet.fill(&WHITE)?;
        let areas: Vec<Area<B>> = sheet.split_evenly((panels.len().div_ceil(columns), columns));
        let (pen, mut rasters) = (Pen { zoom }, Vec::new());
        for (panel, area) in panels.iter().zip(&areas) {
            rasters.extend(pen.panel(area, panel)?);
        }
        sheet.present().map(|()| rasters)
    };
    draw().map_err(|error| DrawingError::Canvas(Box::new(error)))
}

#[derive(Clone, Copy)]
struct Pen {
    zoom: f64,
}

impl Pen {
    fn pixels(self, length: u32) -> u32 {
        (self.zoom * f64::from(length)).round() as u32
    }

    fn font(self, size: u32) -> TextStyle<'static> {
        (FONT, self.pixels(size)).into_font().color(&BLACK)
    }

    fn room_beside(self, axis: &PictureAxis) -> u32 {
        self.pixels(LABEL_ROOM + CHARACTER_WIDTH * axis.text_length() as u32)
    }

    fn panel<B: DrawingBackend>(self, area: &Area<B>, panel: &Panel) -> Drawn<B, Vec<Raster>> {
        self.line(area, &panel.title, TITLE_SIZE, self.pixels(TITLE_ROOM / 2))?;
        // Maps side by side keep one height, whatever their doubts.
        let lines: u32 = panel.caption.lines().count() as u32;
        let lines: u32 =
            if lines > 0 && matches!(panel.content, Content::Map(_)) { 2 } else { lines };
        for (line, below) in panel.caption.lines().zip((0..lines).rev()) {
            let height: u32 = self.pixels(EDGE / 2 + CAPTION_LINE / 2 + below * CAPTION_LINE);
            self.line(area, line, CAPTION_SIZE, area.dim_in_pixel().1 - height)?;
        }
        let top: u32 = if panel.title.is_empty() { 2 * EDGE } else { TITLE_ROOM };
        let [top, bottom, side] =
            [top, EDGE + lines * CAPTION_LINE, EDGE].map(|it| self.pixels(it));
        let area: Area<B> = area.margin(top, bottom, side, side);
        match &panel.content {
            Content::Curves(curves) => {
                let mut chart: Chart<B> = self.axes(&area, panel)?;
                curves.iter().try_for_each(|curve| self.curve(&mut chart, curve))?;
                self.legend(&mut chart, panel, curves).map(|()| Vec::new())
            }
            Content::Map(map) => {
                let bar: u32 = self.pixels(BAR_WIDTH) + self.room_beside(&map.colours);
                let (left, right) = area.split_horizontally(area.dim_in_pixel().0 - bar);
                let (chart, axes) = (self.axes(&left, panel)?, [panel.x.clone(), panel.y.clone()]);
                Ok(vec![raster(&chart, map.clone(), axes), self.colour_bar(&right, &map.colours)?])
            }
        }
    }

    /// A centred line of text, whose letters are smaller if it is long.
    fn line<B: DrawingBackend>(
        self,
        area: &Area<B>,
        text: &str,
        size: u32,
        middle: u32,
    ) -> Drawn<B> {
        let width: u32 = area.dim_in_pixel().0;
        let needed: u32 = area.estimate_text_size(text, &self.font(size))?.0.max(1);
        let size: u32 = (size * (width * 9 / 10) / needed).clamp(1, size);
        let style: TextStyle = self.font(size).pos(Pos::new(HPos::Center, VPos::Center));
        area.draw_text(text, &style, (width as i32 / 2, middle as i32))
    }

    fn axes<'a, B: DrawingBackend>(
        self,
        area: &'a Area<B>,
        panel: &Panel,
    ) -> Drawn<B, Chart<'a, B>> {
        let mut chart: Chart<B> = ChartBuilder::on(area)
            .margin_right(self.pixels(RIGHT_ROOM))
            .x_label_area_size(self.pixels(BOTTOM_ROOM))
            .y_label_area_size(self.room_beside(&panel.y))
            .build_cartesian_2d(panel.x.clone(), panel.y.clone())?;
        self.mesh(&mut chart, &panel.x.label, &panel.y.label)?;
        Ok(chart)
    }

    fn mesh<B: DrawingBackend>(self, chart: &mut Chart<B>, x: &str, y: &str) -> Drawn<B> {
        chart
            .configure_mesh()
            .bold_line_style(GRID.stroke_width(self.pixels(1)))
            .axis_style(BLACK.stroke_width(self.pixels(1)))
            .set_all_tick_mark_size(self.pixels(4))
            .label_style(self.font(TEXT_SIZE))
            .axis_desc_style(self.font(TITLE_SIZE))
            .x_desc(x)
            .y_desc(y)
            .draw()
    }

    fn curve<B: DrawingBackend>(self, chart: &mut Chart<B>, curve: &Graph) -> Drawn<B> {
        let colour: RGBColor = match curve.colour {
            Colour::Grey => GREY,
            Colour::Listed(position) => COLOURS[position],
            Colour::OnScale(share) => {
                let [red, green, blue] = ramp(share);
                RGBColor(red, green, blue)
            }
        };
        let (style, points) = (colour.stroke_width(self.pixels(2)), curve.points.clone());
        if let Some(Band { lower, upper }) = &curve.band {
            let along = || points.iter().map(|point| point.0);
            let (below, above) =
                (along().zip(lower.iter().copied()), along().zip(upper.iter().copied()));
            let outline: Vec<(f64, f64)> = below.chain(above.rev()).collect();
            chart.draw_series([Polygon::new(outline, colour.mix(BAND_OPACITY))])?;
        }
        if curve.stroke == Stroke::Marked {
            let dot = |&point: &(f64, f64)| Circle::new(point, self.pixels(3), colour.filled());
            chart.draw_series(points.iter().map(dot))?;
        }
        let series = match curve.stroke {
            Stroke::Dashed => chart.draw_series(DashedLineSeries::new(
                points,
                self.pixels(6),
                self.pixels(5),
                style,
            ))?,
            // The bitmap backend gives sharp corners long spikes, so each piece starts after one.
            Stroke::Line | Stroke::Marked => {
                // What lies below the axis is not drawn along it.
                let floor: f64 = chart.y_range().start;
                let runs = points.chunk_by(|a, b| a.1.max(b.1) > floor);
                let pieces = Vec::from_iter(runs.flat_map(|run| without_corners(chart, run)));
                chart.draw_series(pieces.into_iter().map(|piece| PathElement::new(piece, style)))?
            }
        };
        if let Some(label) = &curve.label {
            let length = self.pixels(18) as i32;
            series
                .label(label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + length, y)], style));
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
            .margin(self.pixels(8))
            .legend_area_size(self.pixels(26))
            .label_font(self.font(TEXT_SIZE))
            .background_style(WHITE.mix(0.8))
            .draw()
    }

    fn colour_bar<B: DrawingBackend>(
        self,
        area: &Area<B>,
        colours: &PictureAxis,
    ) -> Drawn<B, Raster> {
        let axes: [PictureAxis; 2] =
            [PictureAxis::exact(String::new(), (0.0, 1.0)), colours.clone()];
        let mut chart: Chart<B> = ChartBuilder::on(area)
            .margin_bottom(self.pixels(BOTTOM_ROOM))
            .right_y_label_area_size(self.room_beside(colours))
            .build_cartesian_2d(axes[0].clone(), colours.clone())?;
        self.mesh(&mut chart, "", &colours.label)?;
        let (ends, colours) = (vec![colours.low, colours.high], colours.clone());
        let cells: Vec<Option<f64>> = ends.iter().copied().map(Some).collect();
        Ok(raster(
            &chart,
            Map { centres: [vec![0.5], ends], cells, colours, is_smooth: true },
            axes,
        ))
    }
}

fn raster<B: DrawingBackend>(chart: &Chart<B>, map: Map, axes: [PictureAxis; 2]) -> Raster {
    Raster { map, axes, pixels: chart.plotting_area().get_pixel_range().into() }
}

/// A line in pieces, each of which turns by less than a right angle at any point.
fn without_corners<B: DrawingBackend>(
    chart: &Chart<B>,
    points: &[(f64, f64)],
) -> Vec<Vec<(f64, f64)>> {
    let mut points: Vec<(f64, f64)> = points.to_vec();
    points.dedup_by_key(|point| chart.backend_coord(point));
    let step = |from: usize| {
        let [(a, b), (c, d)] = [from, from + 1].map(|k| chart.backend_coord(&points[k]));
        (i64::from(c - a), i64::from(d - b))
    };
    let is_corner = |&k: &usize| step(k - 1).0 * step(k).0 + step(k - 1).1 * step(k).1 <= 0;
    let last: usize = points.len().saturating_sub(1);
    let ends: Vec<usize> =
        [0].into_iter().chain((1..last).filter(is_corner)).chain([last]).collect();
    ends.windows(2)
        .filter(|ends| ends[0] < ends[1])
        .map(|ends| points[ends[0]..=ends[1]].to_vec())
        .collect()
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
