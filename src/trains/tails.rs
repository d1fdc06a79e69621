//! Upper sums of a factor's size on a side that may be infinite.

use super::nodes::sorted;
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};

/// The cells double in length so often, away from a place of interest.
const DOUBLINGS: i32 = 44;
const MAX_HALVINGS: usize = 600;

#[derive(Clone, Copy)]
struct SumCell {
    span: (f64, f64),
    /// At least the integral of the size, and about a lower bound of it.
    most: f64,
    least: f64,
}

pub struct UpperSum<'a> {
    program: &'a Program,
    cells: Vec<SumCell>,
    /// Beyond the cells, on the sides that are infinite.
    far: Upper,
}

impl<'a> UpperSum<'a> {
    /// With cells of about the length `scale` at the place `centre`, which lies within the side.
    pub fn new(program: &'a Program, side: (f64, f64), centre: f64, scale: f64) -> Self {
        let distances = (0..=DOUBLINGS).map(|k| scale * 2f64.powi(k));
        let places = distances.flat_map(|distance| [centre - distance, centre + distance]);
        let places = places.chain([centre]).map(|x| x.clamp(side.0, side.1));
        let breaks: Vec<f64> = sorted(places.chain([side.0, side.1]).filter(|x| x.is_finite()));
        let beyond = |(end, last): (f64, f64)| {
            let distance: f64 = (Interval::from(last) - centre.into()).least();
            match () {
                () if end.is_finite() => Upper::ZERO,
                () if distance > 0.0 => program.beyond(centre, distance.copysign(end)).integral(1),
                () => Upper::INFINITY,
            }
        };
        let far: Upper =
            [(side.0, breaks[0]), (side.1, breaks[breaks.len() - 1])].map(beyond).into_iter().sum();
        let cells = breaks.windows(2).map(|ends| cell(program, (ends[0], ends[1]))).collect();
        UpperSum { program, cells, far }
    }

    pub fn most(&self) -> Upper {
        self.far + self.cells.iter().map(|cell| Upper::from(cell.most)).sum::<Upper>()
    }

    pub fn least(&self) -> f64 {
        self.cells.iter().map(|cell| cell.least).sum()
    }

    /// Halves cells until the upper sum is within twice the lower one, or below a `goal`.
    pub fn refined(mut self, goal: f64) -> Self {
        for _ in 0..MAX_HALVINGS {
            let gap = |k: &usize| self.cells[*k].most - self.cells[*k].least;
            let worst: Option<usize> =
                (0..self.cells.len()).max_by(|a, b| gap(a).total_cmp(&gap(b)));
            let most: f64 = self.cells.iter().map(|cell| cell.most).sum();
            let Some(worst) = worst.filter(|_| most > goal.max(2.0 * self.least())) else { break };
            let (start, end) = self.cells[worst].span;
            self.cells[worst] = cell(self.program, (start, start.midpoint(end)));
            self.cells.insert(worst + 1, cell(self.program, (start.midpoint(end), end)));
        }
        self
    }

    /// A span that leaves out no more than `tail` on either side.
    pub fn bulk(&self, tail: f64) -> (f64, f64) {
        let edge = |side: usize| {
            let (mut cells, mut room) = (self.cells.clone(), tail);
            if side == 0 {
                cells.reverse();
            }
            // The outermost cell is last. One that does not fit is halved a few times.
            let mut halvings: usize = 0;
            while let [_, .., outer] = cells[..] {
                let (start, end) = outer.span;
                if outer.most <= room {
                    room -= outer.most;
                    cells.pop();
                } else if halvings < 6 {
                    let mut halves = [(start, start.midpoint(end)), (start.midpoint(end), end)];
                    halves.rotate_left(1 - side);
                    cells.pop();
                    cells.extend(halves.map(|span| cell(self.program, span)));
                    halvings += 1;
                } else {
                    break;
                }
            }
            <[f64; 2]>::from(cells[cells.len() - 1].span)[side]
        };
        (edge(0), edge(1))
    }
}

fn cell(program: &Program, span: (f64, f64)) -> SumCell {
    let places = Interval { low: span.0, high: span.1 };
    let mut range: Interval =
        program.evaluate(|step| if step == Step::X { places } else { Interval::ENTIRE });
    if !range.is_bounded() && !places.is_point() {
        range = range.meet(program.range_inside(places));
    }
    let length: Interval = Interval::from(span.1) - span.0.into();
    SumCell {
        span,
        most: (Upper::from(range) * length).to_f64(),
        least: range.least() * length.low,
    }
}
