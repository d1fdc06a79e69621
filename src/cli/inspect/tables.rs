//! Sections as CSV and as VTK.

use std::f64::consts::LN_10;
use std::ops::Range;

use super::figure::Series;
use crate::cli::output::{Figure, written_bound};
use crate::cli::table::text_cell;
use crate::number::Magnitude;
use crate::query::{Grid, Section};
use crate::wording::Number;

/// The decades in which values are written as they are, well within the range of `f64`.
const PLAIN_DECADES: Range<i64> = -290..290;
/// The longest title that VTK's readers take.
const VTK_TITLE_LENGTH: usize = 255;

/// Numbers in units of `10^decade`.
pub struct InDecade {
    pub values: Vec<f64>,
    pub decade: i64,
}

impl InDecade {
    /// Takes out the decade of the largest value, unless it is one of `plain`.
    pub fn new(values: &[Magnitude], plain: Range<i64>) -> Self {
        let largest: f64 = values.iter().map(|value| value.log10()).fold(f64::MIN, f64::max);
        let found: i64 = if largest > f64::MIN { largest.floor() as i64 } else { 0 };
        let decade: i64 = if plain.contains(&found) { 0 } else { found };
        Self { values: values.iter().map(|&value| Self::scaled(value, decade)).collect(), decade }
    }

    pub fn scaled(value: Magnitude, decade: i64) -> f64 {
        (value * Magnitude::exp(-(decade as f64) * LN_10)).to_f64()
    }
}

/// A header, and a row of coordinates, value and any bound for each grid point. With several times, a row starts with its own.
///
/// Readers of CSV know no comments, so a doubt about all values of a time goes into their column's name.
pub fn csv(&Series { problem, times, sections, name }: &Series) -> String {
    let (grids, is_dated) = (&sections[0].grids, times.len() > 1);
    let heading = |grid: &Grid| {
        problem.coordinate_name(grid.mode).map_or_else(|| format!("x{}", grid.mode + 1), text_cell)
    };
    let mut text = String::from(if is_dated { "t," } else { "" });
    text.extend(grids.iter().map(|grid| heading(grid) + ","));
    let mark = |word: &'static str, holds: fn(&Section) -> bool| {
        if sections.iter().any(holds) { word } else { "" }
    };
    text += name;
    text += mark("_below_bound", |it| it.accuracy.is_swamped);
    text += mark("_not_proved", |it| !it.accuracy.proved());
    text += mark(",error_bound", |it| it.accuracy.value_error_bounds.is_some());
    text.push('\n');
    let cells = |grid: &Grid| grid.coordinates().map(|x| format!("{x:?},")).collect();
    let firsts: Vec<String> = cells(&grids[0]);
    let seconds: Vec<String> = grids.get(1).map_or(vec![String::new()], cells);
    for (time, section) in times.iter().zip(sections) {
        let time: String = if is_dated { format!("{time:?},") } else { String::new() };
        let mut bounds = section.accuracy.value_error_bounds.iter().flatten();
        for (second, row) in seconds.iter().zip(section.values.chunks(firsts.len())) {
            for (first, &value) in firsts.iter().zip(row) {
                let bound = bounds.next().map(|&bound| format!(",{}", written_bound(value, bound)));
                text += &format!(
                    "{time}{first}{second}{}{}\n",
                    Figure::Nearest(value),
                    bound.unwrap_or_default()
                );
            }
        }
    }
    text
}

/// Structured points in VTK's legacy text format, with an array for each time.
pub fn vtk(series: &Series, title: &str) -> String {
    let &Series { times, sections, name, .. } = series;
    let plain = |character: char| if matches!(character, ' '..='~') { character } else { '?' };
    // The remark comes first, where a long title cannot push it out.
    let title: String = format!("{}; {title}", series.remark());
    let title: String =
        title.trim_start_matches("; ").chars().map(plain).take(VTK_TITLE_LENGTH).collect();
    let triple = |entry: fn(&Grid) -> String, unused: &str| {
        [0, 1, 2].map(|axis| sections[0].grids.get(axis).map_or(unused.to_owned(), entry)).join(" ")
    };
    let mut lines: Vec<String> = vec![
        "# vtk DataFile Version 3.0".to_owned(),
        title,
        "ASCII\nDATASET STRUCTURED_POINTS".to_owned(),
        format!("DIMENSIONS {}", triple(|grid| grid.count.to_string(), "1")),
        format!("ORIGIN {}", triple(|grid| format!("{:?}", grid.side.0), "0")),
        format!("SPACING {}", triple(|grid| format!("{:?}", grid.spacing()), "1")),
        format!("POINT_DATA {}", sections[0].values.len()),
    ];
    for (&time, section) in times.iter().zip(sections) {
        let InDecade { values, decade } = InDecade::new(&section.values, PLAIN_DECADES);
        let date: String =
            if times.len() > 1 { format!("_at_{}", Number(time)) } else { String::new() };
        let unit: String =
            if decade == 0 { String::new() } else { format!("_in_units_of_1e{decade}") };
        lines.push(format!("SCALARS {name}{date}{unit} double 1\nLOOKUP_TABLE default"));
        // C++ streams refuse subnormal numbers.
        let normal = |value: &f64| if value.is_normal() { *value } else { 0.0 };
        lines.extend(values.iter().map(|value| format!("{:e}", normal(value))));
    }
    lines.join("\n") + "\n"
}
