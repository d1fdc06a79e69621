//! Slices and marginals as panels: one of curves for all times, or a map for each.

use super::caveats;
use super::picture::{self, Band, Colour, Content, Graph, Map, Panel, PictureAxis, Stroke};
use super::tables::InDecade;
use crate::cli::output::Figure;
use crate::number::Magnitude;
use crate::problem::Problem;
use crate::query::{Accuracy, Grid, Section};
use crate::spacetime::Norm;
use crate::wording::{Number, printable};

/// A logarithmic scale ends so many decades below the largest value, or below the error bound.
const MAX_DECADES: f64 = 16.0;
const DECADES_BELOW_BOUND: f64 = 1.0;

/// On a linear scale that is shared with a map so many decades higher, a map would look blank.
const SHARED_DECADES: f64 = 0.7;

/// Sections of one solution at some times, on the same grids.
pub struct Series<'a> {
    pub problem: &'a Problem,
    pub times: &'a [f64],
    pub sections: &'a [Section],
    /// Of the values: `u` or `marginal`.
    pub name: &'a str,
}

/// How values become positions along their axis.
struct ValueScale {
    axis: PictureAxis,
    /// The power of ten that a linear scale is in units of; none for a logarithmic one.
    decade: Option<i64>,
}

impl ValueScale {
    /// Values below a logarithmic scale lie at its lower end.
    fn position(&self, value: Magnitude) -> f64 {
        match self.decade {
            Some(decade) => InDecade::scaled(value, decade),
            None if value.mantissa() > 0.0 => value.log10().max(self.axis.low),
            None => self.axis.low,
        }
    }
}

impl Series<'_> {
    /// `title` gives the title of a panel, from its time if it shows only one.
    pub fn panels(
        &self,
        is_logarithmic: bool,
        title: impl Fn(Option<f64>) -> String,
    ) -> Vec<Panel> {
        let grids: &[Grid] = &self.sections[0].grids;
        let scale: ValueScale =
            self.scale(is_logarithmic, if grids.len() == 1 { picture::MARGIN } else { 0.0 });
        let along = |grid: &Grid| {
            let label = self.problem.coordinate_name(grid.mode).map(printable);
            let label: String =
                label.unwrap_or_else(|| format!("x{}", picture::subscript(grid.mode + 1)));
            PictureAxis::exact(label, grid.side)
        };
        let Some(second) = grids.get(1) else {
            let curves = (0..self.times.len()).map(|k| self.curve(k, &scale));
            return vec![Panel {
                title: title(self.times.first().copied().filter(|_| self.times.len() == 1)),
                caption: self.caption(self.sections),
                x: along(&grids[0]),
                content: Content::Curves(curves.collect()),
                y: scale.axis,
            }];
        };
        let is_shared: bool = is_logarithmic || self.have_like_peaks();
        let panel = |(&time, section): (&f64, &Section)| {
            let alone = Series { sections: std::slice::from_ref(section), ..*self };
            let scale: &ValueScale = if is_shared { &scale } else { &alone.scale(false, 0.0) };
            let cells = section.values.iter().map(|&value| Some(scale.position(value)));
            Panel {
                title: title(Some(time)),
                caption: self.caption(alone.sections),
                x: along(&grids[0]),
                y: along(second),
                content: Content::Map(Map {
                    centres: [0, 1].map(|k| grids[k].coordinates().collect()),
                    cells: cells.collect(),
                    colours: scale.axis.clone(),
                    is_smooth: true,
                }),
            }
        };
        self.times.iter().zip(self.sections).map(panel).collect()
    }

    /// Whether one linear scale shows all sections that are not zero.
    fn have_like_peaks(&self) -> bool {
        let peak = |it: &Section| it.values.iter().map(|it| it.log10()).fold(f64::MIN, f64::max);
        let peaks = || self.sections.iter().map(peak).filter(|&peak| peak > f64::MIN);
        let highest: f64 = peaks().fold(f64::MIN, f64::max);
        peaks().all(|peak| peak >= highest - SHARED_DECADES)
    }

    /// One scale for all times, with a `margin` at each end.
    fn scale(&self, is_logarithmic: bool, margin: f64) -> ValueScale {
        let mut values: Vec<Magnitude> =
            self.sections.iter().flat_map(|it| it.values.clone()).collect();
        // Turned on its side, a lone "u" reads as "n".
        let name: &str = match (self.name, self.problem.is_density()) {
            ("u", true) => "density",
            ("u", false) => "solution u",
            (_, true) => "marginal density",
            (name, false) => name,
        };
        if is_logarithmic {
            values.retain(|value| value.mantissa() > 0.0);
            let top: f64 = values.iter().map(|it| it.log10()).fold(f64::MIN, f64::max);
            let bounds = self.sections.iter().map(|it| it.accuracy.mean_error_bound.log10());
            let noise: f64 = bounds.fold(top, f64::min) - DECADES_BELOW_BOUND;
            let shown = values.iter().map(|it| it.log10().max(noise).max(top - MAX_DECADES));
            return ValueScale {
                axis: PictureAxis::logarithmic(name, shown, margin),
                decade: None,
            };
        }
        let InDecade { values, decade } = InDecade::new(&values, -2..4);
        let label: String = match decade {
            0 => name.to_owned(),
            _ => format!("{name} / {}", picture::power_of_ten(decade)),
        };
        ValueScale { axis: PictureAxis::holding(label, &values, margin), decade: Some(decade) }
    }

    fn curve(&self, k: usize, scale: &ValueScale) -> Graph {
        let (Section { grids, values, accuracy }, count) = (&self.sections[k], self.times.len());
        let moved = |bounds: &[Magnitude], sign: f64| -> Vec<f64> {
            values
                .iter()
                .zip(bounds)
                .map(|(&it, &bound)| scale.position(it + bound * sign.into()))
                .collect()
        };
        let bounds: Option<&[Magnitude]> = accuracy.value_error_bounds.as_deref();
        Graph {
            label: (count > 1).then(|| format!("t = {}", Number(self.times[k]))),
            colour: if count <= picture::COLOURS.len() {
                Colour::Listed(k)
            } else {
                Colour::OnScale(k as f64 / count as f64)
            },
            stroke: Stroke::Line,
            points: grids[0]
                .coordinates()
                .zip(values.iter().map(|&it| scale.position(it)))
                .collect(),
            band: bounds
                .map(|bounds| Band { lower: moved(bounds, -1.0), upper: moved(bounds, 1.0) }),
        }
    }

    /// The largest bound of some sections, and on a second line any doubts.
    fn caption(&self, sections: &[Section]) -> String {
        let worst: &Accuracy = worst(sections);
        let (bound, norm) =
            (Figure::Upper(worst.error_bound), if worst.norm == Norm::L1 { "L¹" } else { "L²" });
        let bound: String = match (worst.norm, sections[0].grids.len(), self.name) {
            (Norm::Sup, 1, _) => {
                format!("Band: the error bound at each grid point, at most {bound}")
            }
            (Norm::Sup, _, _) => format!("Error at each grid point ≤ {bound}"),
            (_, _, "u") => {
                format!("{norm} error over the whole box ≤ {bound}; no bound at single points")
            }
            _ => format!("{norm} error of the marginal ≤ {bound}; no bound at single points"),
        };
        format!("{bound}\n{}", Series { sections, ..*self }.remark())
    }

    /// The doubts about all its values, in a few words.
    pub fn remark(&self) -> String {
        let all = || self.sections.iter().map(|section| &section.accuracy);
        let mut whole: Accuracy = worst(self.sections).clone();
        whole.below_bound = all().map(|it| it.below_bound).sum();
        whole.is_swamped = all().all(|it| it.is_swamped);
        whole.estimate = all().find_map(|it| it.estimate.clone());
        caveats::remark(&whole, self.sections.iter().map(|it| it.values.len()).sum())
    }
}

/// The accuracy with the largest bound.
fn worst(sections: &[Section]) -> &Accuracy {
    let all = sections.iter().map(|section| &section.accuracy);
    all.fold(
        &sections[0].accuracy,
        |a, b| if a.error_bound.is_below(b.error_bound) { b } else { a },
    )
}
