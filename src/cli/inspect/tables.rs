//! Sections as CSV and as VTK.

use std::f64::consts::LN_10;
use std::ops::Range;

use crate::cli::output::{Figure, written_bound};
use crate::number::Magnitude;
use crate::query::{Grid, Section};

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
        let factor = Magnitude::exp(-(decade as f64) * LN_10);
        Self { values: values.iter().map(|&value| (value * factor).to_f64()).collect(), decade }
    }
}

/// A header, and a row of coordinates, value and any bound for each grid point. It holds no text of the user's.
///
/// Readers of CSV know no comments, so a doubt about all values goes into their column's name.
pub fn csv(section: &Section, name: &str) -> String {
    let mut text: String =
        section.grids.iter().map(|grid| format!("x{},", grid.mode + 1)).collect();
    let below: &str = if section.accuracy.is_swamped { "_below_bound" } else { "" };
    let estimated: &str = if section.accuracy.proved() { "" } else { "_not_proved" };
    let mut bounds = section.accuracy.value_error_bounds.iter().flatten();
    let last: &str =
        if section.accuracy.value_error_bounds.is_some() { ",error_bound" } else { "" };
    text += &format!("{name}{below}{estimated}{last}\n");
    let cells = |grid: &Grid| grid.coordinates().map(|x| format!("{x:?},")).collect();
    let firsts: Vec<String> = cells(&section.grids[0]);
    let seconds: Vec<String> = section.grids.get(1).map_or(vec![String::new()], cells);
    for (second, row) in seconds.iter().zip(section.values.chunks(firsts.len())) {
        for (first, &value) in firsts.iter().zip(row) {
            let bound = bounds.next().map(|&bound| format!(",{}", written_bound(value, bound)));
            text += &format!(
                "{first}{second}{}{}\n",
                Figure::Nearest(value),
                bound.unwrap_or_default()
            );
        }
    }
    text
}

/// Structured points in VTK's legacy text format.
pub fn vtk(section: &Section, name: &str, title: &str) -> String {
    let plain = |character: char| if matches!(character, ' '..='~') { character } else { '?' };
    // The remark comes first, where a long title cannot push it out.
    let title: String = title.lines().rev().collect::<Vec<&str>>().join("; ");
    let title: String = title.chars().map(plain).take(VTK_TITLE_LENGTH).collect();
    let triple = |entry: fn(&Grid) -> String, unused: &str| {
        [0, 1, 2].map(|axis| section.grids.get(axis).map_or(unused.to_owned(), entry)).join(" ")
    };
    let InDecade { values, decade } = InDecade::new(&section.values, PLAIN_DECADES);
    let unit: String = if decade == 0 { String::new() } else { format!("_in_units_of_1e{decade}") };
    let mut lines: Vec<String> = vec![
        "# vtk DataFile Version 3.0".to_owned(),
        title,
        "ASCII\nDATASET STRUCTURED_POINTS".to_owned(),
        format!("DIMENSIONS {}", triple(|grid| grid.count.to_string(), "1")),
        format!("ORIGIN {}", triple(|grid| format!("{:?}", grid.side.0), "0")),
        format!("SPACING {}", triple(|grid| format!("{:?}", grid.spacing()), "1")),
        format!("POINT_DATA {}", values.len()),
        format!("SCALARS {name}{unit} double 1\nLOOKUP_TABLE default"),
    ];
    // C++ streams refuse subnormal numbers.
    let normal = |value: &f64| if value.is_normal() { *value } else { 0.0 };
    lines.extend(values.iter().map(|value| format!("{:e}", normal(value))));
    lines.join("\n") + "\n"
}
