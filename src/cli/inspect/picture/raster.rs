//! Colour maps as pixels.

use std::ops::Range;

use super::{Map, PictureAxis};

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
const WHITE: [u8; 3] = [255; 3];

/// A map, and the pixels of a drawing that it fills.
pub struct Raster {
    pub map: Map,
    pub axes: [PictureAxis; 2],
    pub pixels: [Range<i32>; 2],
}

/// The colour of a share of the scale.
pub fn ramp(share: f64) -> [u8; 3] {
    let position: f64 = share.clamp(0.0, 1.0 - f64::EPSILON) * (RAMP.len() - 1) as f64;
    let (below, above) = (RAMP[position as usize], RAMP[position as usize + 1]);
    [0, 1, 2].map(|k| (below[k] + (above[k] - below[k]) * position.fract()).round() as u8)
}

/// A place between two neighbouring centres, which are the same beyond the ends.
#[derive(Clone, Copy)]
struct Between {
    centres: [usize; 2],
    share: f64,
}

impl Raster {
    /// Where the middles of so many pixels lie along an axis.
    fn places(&self, axis: usize, count: usize) -> Vec<Between> {
        let (centres, PictureAxis { low, high, .. }) = (&self.map.centres[axis], &self.axes[axis]);
        let place = |pixel: usize| {
            let at: f64 = low + (high - low) * ((pixel as f64 + 0.5) / count as f64);
            let next: usize = centres.partition_point(|&centre| centre < at);
            let [a, b] = [next.saturating_sub(1), next.min(centres.len() - 1)];
            let share: f64 =
                if a < b { (at - centres[a]) / (centres[b] - centres[a]) } else { 0.0 };
            Between {
                centres: [a, b],
                share: if self.map.is_smooth { share } else { share.round() },
            }
        };
        (0..count).map(place).collect()
    }

    /// Its RGB pixels at some size, from the top row down.
    pub fn painted(&self, [width, height]: [usize; 2]) -> Vec<u8> {
        let Map { centres, cells, colours, .. } = &self.map;
        if cells.is_empty() {
            return WHITE.repeat(width * height);
        }
        let blend = |Between { centres: [a, b], share }: Between,
                     value: &dyn Fn(usize) -> Option<f64>| match share {
            0.0 => value(a),
            1.0 => value(b),
            _ => Some(value(a)? * (1.0 - share) + value(b)? * share),
        };
        let (columns, mut pixels) = (self.places(0, width), Vec::with_capacity(3 * width * height));
        for row in self.places(1, height).into_iter().rev() {
            let line = Vec::from_iter(
                (0..centres[0].len()).map(|i| blend(row, &|j| cells[j * centres[0].len() + i])),
            );
            for &column in &columns {
                pixels.extend(
                    blend(column, &|i| line[i]).map_or(WHITE, |it| ramp(colours.share(it))),
                );
            }
        }
        pixels
    }
}
