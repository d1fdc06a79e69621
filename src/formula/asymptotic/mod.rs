//! Upper bounds of formulas on boxes that may be unbounded, by branch and bound.
//! `docs/proofs/far-field.md` has the rules.

mod expansion;
mod quotient;
mod term;
#[cfg(test)]
mod tests;

use super::{Formula, Program, Step};
use crate::number::Interval;
use expansion::Expansion;
use term::{Distances, SLOTS};

/// The search ends once the bound is within this share of a value that occurs.
const GAP: f64 = 0.25;
/// It splits so many cells at most while it has a bound, and while it has none.
const MAX_BOUNDED_SPLITS: usize = 40;
const MAX_UNBOUNDED_SPLITS: usize = 200;
/// A cell that has no bound after so many splits along each axis ends it.
const DEEPEST: usize = 12;
/// No axis of a cell is split so many times more often than another.
const LEAD: usize = 3;
/// A half line is split at this multiple of its start.
const STRIDE: f64 = 4.0;
/// The multiples of an axis's length at which growth is read off, until it is finite.
const FAR: [f64; 3] = [16.0, 4096.0, 1e9];

/// The range of one variable.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub side: Interval,
    /// A member of the side. The distance from it stays a symbol, so that terms in it can cancel.
    pub origin: Option<f64>,
    /// Where an infinite side is first split.
    pub length: f64,
}

/// A box in which `Step::Part(k)` runs over the axis `k`.
#[derive(Clone, Copy)]
pub struct Region<'a> {
    axes: &'a [Axis],
    replaced: Option<(usize, Axis)>,
}

/// A factor `y^power exp(rate y)` of a term, with `y` the distance towards one end of an axis.
#[derive(Clone, Copy, Debug)]
pub struct Growth {
    pub axis: usize,
    /// 0 for the lower end.
    pub end: usize,
    pub power: f64,
    pub rate: f64,
}

/// A part of an axis: that of the variable itself, or with a slot that of the distance.
#[derive(Clone, Copy)]
struct Piece {
    variable: usize,
    axis: Axis,
    slot: Option<usize>,
    sign: f64,
    range: Interval,
    splits: usize,
}

struct Cell {
    pieces: Vec<Piece>,
    bound: f64,
}

impl Axis {
    /// An infinite side has its origin at its finite end, or else at zero.
    pub fn new(side: Interval) -> Axis {
        let origin: f64 =
            [side.low, side.high].into_iter().find(|end| end.is_finite()).unwrap_or(0.0);
        Axis { side, origin: (!side.is_bounded()).then_some(origin), length: 1.0 }
    }
}

impl Piece {
    fn coordinates(self) -> Interval {
        match (self.slot, self.axis.origin) {
            (Some(_), Some(origin)) => {
                self.axis.side.meet(self.range * self.sign.into() + origin.into())
            }
            _ => self.range,
        }
    }

    fn split_at(self, middle: f64) -> Option<[Piece; 2]> {
        let Interval { low, high } = self.range;
        let half = |range: Interval| Piece { range, splits: self.splits + 1, ..self };
        (low < middle && middle < high)
            .then(|| [Interval { low, high: middle }, Interval { low: middle, high }].map(half))
    }

    fn halves(self) -> Option<[Piece; 2]> {
        self.split_at(match self.range.is_bounded() {
            true => self.range.ball().0,
            false => (STRIDE * self.range.low).max(self.axis.length),
        })
    }
}

fn distances(pieces: &[Piece]) -> Distances {
    let of_slot = |slot: usize| pieces.iter().find(|piece| piece.slot == Some(slot));
    std::array::from_fn(|slot| of_slot(slot).map_or(Interval::ONE, |piece| piece.range))
}

fn piece_of(pieces: &[Piece], variable: Step) -> Piece {
    let Step::Part(variable) = variable else { unreachable!("all variables are parts") };
    pieces[pieces.partition_point(|piece| piece.variable < variable)]
}

fn expand<'a>(program: &Program, pieces: &[Piece], cell: &'a Distances) -> Expansion<'a> {
    program.evaluate(|variable| {
        let piece: Piece = piece_of(pieces, variable);
        match piece.slot.zip(piece.axis.origin) {
            Some((slot, origin)) => {
                Expansion::coordinate(origin, piece.sign, slot, piece.coordinates(), cell)
            }
            None => Expansion::within(piece.range),
        }
    })
}

/// All ways to take one piece from each list.
fn combinations(choices: impl Iterator<Item = Vec<Piece>>) -> Vec<Vec<Piece>> {
    choices.fold(vec![Vec::new()], |cells: Vec<Vec<Piece>>, pieces| {
        let extended = |cell: &Vec<Piece>| {
            Vec::from_iter(pieces.iter().map(|&it| [&cell[..], &[it]].concat()))
        };
        cells.iter().flat_map(extended).collect()
    })
}

impl<'a> Region<'a> {
    pub fn new(axes: &'a [Axis]) -> Self {
        Region { axes, replaced: None }
    }

    /// The same box with another axis for one variable.
    pub fn with(self, variable: usize, axis: Axis) -> Self {
        Region { replaced: Some((variable, axis)), ..self }
    }

    /// The face on which one variable has this value.
    pub fn face(self, variable: usize, value: f64) -> Self {
        self.with(variable, Axis::new(value.into()))
    }

    /// For each of the variables, its pieces on either side of the origin.
    fn orthants(self, variables: Vec<usize>) -> Vec<Vec<Piece>> {
        let mut slots = 0..SLOTS;
        let sides = |variable: usize| {
            let replaced = self.replaced.filter(|(other, _)| *other == variable);
            let axis: Axis = replaced.map_or(self.axes[variable], |(_, axis)| axis);
            let whole =
                Piece { variable, axis, slot: None, sign: 1.0, range: axis.side, splits: 0 };
            let Some((origin, slot)) = axis.origin.and_then(|it| Some((it, slots.next()?))) else {
                return vec![whole];
            };
            let towards = |sign: f64| {
                let high: f64 = ((axis.side - origin.into()) * sign.into()).high;
                Piece { slot: Some(slot), sign, range: Interval { low: 0.0, high }, ..whole }
            };
            let sides = [-1.0, 1.0].map(towards).into_iter().filter(|it| it.range.high > 0.0);
            Some(Vec::from_iter(sides)).filter(|sides| !sides.is_empty()).unwrap_or(vec![whole])
        };
        variables.into_iter().map(sides).collect()
    }

    /// At least a formula, wherever it is defined. The search ends once the bound is down to `enough`.
    pub fn sup(self, program: &Program, enough: f64) -> f64 {
        self.sup_of_quotient(program, &Formula::from(1.0).program(), enough)
    }

    /// The same for a quotient. The denominator must be positive, and is best a sum of positive terms.
    pub fn sup_of_quotient(self, numerator: &Program, denominator: &Program, enough: f64) -> f64 {
        let whole: Program = (Formula::from(numerator) / denominator).program();
        let bounded = |pieces: Vec<Piece>| {
            let cell: Distances = distances(&pieces);
            let [above, below] = [numerator, denominator].map(|it| expand(it, &pieces, &cell));
            Cell { bound: quotient::sup(&above, &below, &cell), pieces }
        };
        let sample = |cell: &Cell| -> f64 {
            let at = |end: fn(Interval) -> f64| {
                whole.evaluate(|variable| end(piece_of(&cell.pieces, variable).coordinates()))
            };
            let values = [at(|it| it.low), at(|it| it.high), at(|it| it.ball().0)];
            values.into_iter().filter(|value| value.is_finite()).fold(f64::MIN, f64::max)
        };
        let orthants: Vec<Vec<Piece>> = combinations(self.orthants(whole.parts()).into_iter());
        let mut open: Vec<Cell> = orthants.into_iter().map(bounded).collect();
        let (mut seen, mut bounded_splits, mut unbounded_splits) = (f64::MIN, 0, 0);
        loop {
            // Of cells without a bound the latest is the smallest, and shows soonest that there is none.
            let highest = (0..open.len()).max_by(|&a, &b| open[a].bound.total_cmp(&open[b].bound));
            let cell: Cell = open.remove(highest.expect("cells cover the region"));
            seen = seen.max(sample(&cell));
            if cell.bound.is_finite() {
                bounded_splits += 1;
            } else {
                unbounded_splits += 1;
            }
            let is_sharp: bool = cell.bound <= enough.max(seen + GAP * seen.abs());
            if is_sharp
                || bounded_splits > MAX_BOUNDED_SPLITS
                || unbounded_splits > MAX_UNBOUNDED_SPLITS
            {
                return cell.bound;
            }
            let Some(halves) = cell.best_halves(&bounded) else { return cell.bound };
            open.extend(halves.map(|half| Cell { bound: half.bound.min(cell.bound), ..half }));
        }
    }

    /// The growing factors of each term that a formula has far out. That is a guess, and no bound.
    pub fn growth(self, program: &Program) -> Vec<Vec<Growth>> {
        let mut found: Vec<Vec<Growth>> = Vec::new();
        for multiple in FAR {
            let near_and_far = |piece: Piece| match piece.split_at(multiple * piece.axis.length) {
                Some(halves) if piece.slot.is_some() => halves.to_vec(),
                _ => vec![piece],
            };
            let sides = self.orthants(program.parts()).into_iter();
            let mut is_finite: bool = true;
            found.clear();
            for pieces in
                combinations(sides.map(|it| it.into_iter().flat_map(near_and_far).collect()))
            {
                let cell: Distances = distances(&pieces);
                for term in expand(program, &pieces, &cell).terms() {
                    let growth = |piece: &Piece| {
                        let slot =
                            piece.slot.filter(|&slot| term.scale.grows_along(slot, &cell))?;
                        let (rate, power) = term.scale.order(slot);
                        Some(Growth {
                            axis: piece.variable,
                            end: usize::from(piece.sign > 0.0),
                            power,
                            rate,
                        })
                    };
                    is_finite &= term.factor.is_bounded();
                    found.push(pieces.iter().filter_map(growth).collect());
                }
            }
            if is_finite {
                break;
            }
        }
        found
    }
}

impl Cell {
    /// Those with the lowest bound.
    fn best_halves(&self, bounded: &impl Fn(Vec<Piece>) -> Cell) -> Option<[Cell; 2]> {
        let mut axes: Vec<(usize, [Piece; 2])> = (self.pieces.iter().enumerate())
            .filter_map(|(position, piece)| Some((position, piece.halves()?)))
            .collect();
        axes.sort_by_key(|(_, halves)| halves[0].splits);
        let fewest: usize = axes.first()?.1[0].splits;
        if fewest > DEEPEST && !self.bound.is_finite() {
            return None;
        }
        let split = |(position, halves): (usize, [Piece; 2])| {
            halves.map(|half| {
                let mut pieces: Vec<Piece> = self.pieces.clone();
                pieces[position] = half;
                bounded(pieces)
            })
        };
        let worse = |halves: &[Cell; 2]| halves[0].bound.max(halves[1].bound);
        let eligible = axes.into_iter().filter(|(_, halves)| halves[0].splits < fewest + LEAD);
        eligible.take(SLOTS + 1).map(split).min_by(|a, b| worse(a).total_cmp(&worse(b)))
    }
}
