//! The distribution function of one inner term: the measure of where it is at most a level.

use crate::interpolation::cells::Span;
use crate::linalg::add_scaled;
use crate::number::Interval;
use crate::quantity::mean::factors::mixture::{floored, multiply};
use crate::quantity::mean::quadrature::{
    ALONG, MARGIN, MeasurePiece, Measures, NormalDensity, Rule, closed, value, width,
};

const MAX_SECANTS: usize = 40;

pub struct Distribution<'a> {
    measures: &'a Measures<'a>,
    /// One for each piece.
    stretches: Vec<Stretch>,
    tolerance: f64,
    /// Whether the measures have one sign throughout.
    has_sign: bool,
    /// Per centre, at least the total variation, by which all results are divided.
    pub totals: Vec<f64>,
    /// Per centre, at least the error of a sum of whole pieces.
    errors: Vec<f64>,
    /// Of the stretches' integrals by their greatest levels, and of their masses by their least.
    integrals: RunningSums,
    masses: RunningSums,
}

/// Rising levels, each with the sum per centre of all that belongs to it and the earlier ones.
#[derive(Default)]
struct RunningSums(Vec<(f64, Vec<f64>)>);

impl RunningSums {
    fn new(parts: impl Iterator<Item = (f64, Vec<f64>)>) -> RunningSums {
        let mut sums: Vec<(f64, Vec<f64>)> = parts.collect();
        sums.sort_by(|a, b| a.0.total_cmp(&b.0));
        for k in 1..sums.len() {
            let (earlier, later) = sums.split_at_mut(k);
            add_scaled(&mut later[0].1, 1.0, &earlier[k - 1].1);
        }
        RunningSums(sums)
    }

    fn up_to(&self, level: f64) -> Vec<f64> {
        match self.0.partition_point(|sum| sum.0 <= level) {
            0 => vec![0.0; self.0[0].1.len()],
            count => self.0[count - 1].1.clone(),
        }
    }
}

/// The inner term and the measures on one piece.
struct Stretch {
    range: Interval,
    ends: [Interval; 2],
    /// If the term is monotone, the real part of its slope has this sign and at least this size.
    slope: Option<f64>,
    /// Per centre, the kernel's primitive at the left end, if the factor is constant.
    primitives: Option<Vec<f64>>,
    integrals: Vec<f64>,
    masses: Vec<f64>,
}

/// Bounds for an interval of levels, per centre.
pub struct LevelSurvey {
    /// The total variation up to the interval's end, and within it.
    pub below: Vec<f64>,
    pub within: Vec<f64>,
    /// The part of `within` on which the function is not known to be analytic.
    pub loose: Vec<f64>,
    /// How far the rest of the function moves on the disc around the interval's ellipse.
    pub oscillation: Vec<f64>,
}

/// The normal density, and the factor's value if that is constant on the piece.
fn closed_form<'a>(
    measures: &Measures<'a>,
    piece: &MeasurePiece,
) -> Option<(NormalDensity<'a>, Interval)> {
    let is_constant: bool = piece.cell.smooth.is_some_and(|smooth| smooth.slope == 0.0);
    Some((
        measures.gaussian.filter(|gaussian| is_constant && gaussian.spread.is_none())?,
        piece.cell.range,
    ))
}

impl<'a> Distribution<'a> {
    pub fn new(measures: &'a Measures<'a>, accuracy: f64) -> Self {
        let count: usize = measures.centres.len();
        let tolerance: f64 = accuracy * measures.masses().into_iter().fold(0.0, f64::max);
        let (stretches, totals, errors) = (Vec::new(), vec![0.0; count], vec![0.0; count]);
        let factors = measures.pieces.iter().map(|piece| piece.cell.range);
        let Interval { low, high } = factors.fold(Interval::ZERO, Interval::hull);
        let has_sign: bool =
            (low == 0.0 || high == 0.0) && measures.pieces.iter().all(|it| measures.has_sign(it));
        let (integrals, masses) = Default::default();
        let mut whole = Distribution {
            measures,
            stretches,
            tolerance,
            has_sign,
            totals,
            errors,
            integrals,
            masses,
        };
        for (k, piece) in measures.pieces.iter().enumerate() {
            let at = |end: f64| measures.line.inner_range(end.into());
            let ends: [Interval; 2] = [at(piece.span.0), at(piece.span.1)];
            let slopes: Option<Interval> = piece.cell.smooth.map(|smooth| smooth.inner_slope.real);
            let slope = slopes.filter(|it| it.least() > 0.0).map(|it| it.least().copysign(it.high));
            let range: Interval = match slope {
                Some(_) => ends[0].hull(ends[1]),
                None => measures.line.inner_range(closed(piece.span)),
            };
            let primitives = closed_form(measures, piece).map(|(gaussian, _)| {
                measures.centres.iter().map(|&it| gaussian.primitive(piece.span.0, it)[0]).collect()
            });
            let (integrals, masses) = Default::default();
            whole.stretches.push(Stretch { range, ends, slope, primitives, integrals, masses });
            let [integrals, errors] = whole.up_to(k, piece.span.1);
            let mut masses: Vec<f64> = piece.masses.clone();
            if measures.has_sign(piece) {
                (0..count).for_each(|n| masses[n] = masses[n].min(integrals[n].abs() + errors[n]));
            }
            add_scaled(&mut whole.totals, MARGIN, &masses);
            add_scaled(&mut whole.errors, 1.0, &errors);
            (whole.stretches[k].integrals, whole.stretches[k].masses) = (integrals, masses);
        }
        let rounding: f64 = (measures.pieces.len() + 4) as f64 * f64::EPSILON;
        add_scaled(&mut whole.errors, rounding, &whole.totals);
        let integrals = RunningSums::new(
            whole.stretches.iter().map(|it| (it.range.high, it.integrals.clone())),
        );
        let masses =
            RunningSums::new(whole.stretches.iter().map(|it| (it.range.low, it.masses.clone())));
        Distribution { totals: floored(whole.totals), integrals, masses, ..whole }
    }

    /// Holds the inner term.
    pub fn range(&self) -> Interval {
        self.stretches.iter().map(|it| it.range).reduce(Interval::hull).unwrap_or(Interval::ZERO)
    }

    /// Per centre, the integral over a piece up to a position, and at least its error.
    fn up_to(&self, k: usize, position: f64) -> [Vec<f64>; 2] {
        let (measures, piece) = (self.measures, &self.measures.pieces[k]);
        if let Some(((gaussian, factor), starts)) =
            closed_form(measures, piece).zip(self.stretches[k].primitives.as_ref())
        {
            let (factor, slack) = factor.ball();
            let integral = |(&centre, start): (&f64, &f64)| {
                let [end, error] = gaussian.primitive(position, centre);
                (factor * (end - start), 2.0 * error * (factor.abs() + slack) + slack)
            };
            let (values, errors) = measures.centres.iter().zip(starts).map(integral).unzip();
            return [values, errors];
        }
        let mut rule = Rule::new(measures.centres.len(), 0.0);
        if position > piece.span.0 {
            measures.extend(&mut rule, piece, (piece.span.0, position), 0.0, self.tolerance);
        }
        [rule.apply(|_| 1.0), rule.errors]
    }

    /// Where the inner term about meets a level on a monotone piece, by the Illinois method.
    fn root(&self, k: usize, level: f64) -> f64 {
        let (span, ends) = (self.measures.pieces[k].span, self.stretches[k].ends);
        let Some(inner) = &self.measures.line.inner else { return span.0 };
        let (mut old, mut new) = ((span.0, ends[0].low - level), (span.1, ends[1].low - level));
        for _ in 0..MAX_SECANTS {
            let next: f64 = new.0 - new.1 * ((new.0 - old.0) / (new.1 - old.1));
            if !next.is_finite() || new.1.abs() <= f64::EPSILON * level.abs() || next == new.0 {
                break;
            }
            let next: f64 = next.clamp(span.0, span.1);
            let gap: f64 = value(inner, next) - level;
            old = if (gap > 0.0) == (new.1 > 0.0) { (old.0, 0.5 * old.1) } else { new };
            new = (next, gap);
        }
        new.0
    }

    /// Per centre, the function at any level in a narrow interval, and at least its error.
    pub fn at(&self, level: Interval) -> [Vec<f64>; 2] {
        let (mut values, mut errors) = (self.integrals.up_to(level.low), self.errors.clone());
        for (k, (stretch, piece)) in self.stretches.iter().zip(&self.measures.pieces).enumerate() {
            match (stretch.slope, piece.cell.smooth) {
                _ if stretch.range.low > level.high || stretch.range.high <= level.low => {}
                (Some(slope), Some(_)) => {
                    let root: f64 = self.root(k, level.low);
                    let miss: f64 = (self.measures.line.inner_range(root.into()) - level).most();
                    let [part, error] = self.up_to(k, root);
                    if slope < 0.0 {
                        add_scaled(&mut values, 1.0, &stretch.integrals);
                    }
                    add_scaled(&mut values, slope.signum(), &part);
                    add_scaled(&mut errors, 1.0, &error);
                    let missed: f64 = piece.cell.size * miss / slope.abs();
                    add_scaled(&mut errors, missed, &piece.kernel_peaks);
                }
                _ => add_scaled(&mut errors, 1.0, &stretch.masses),
            }
        }
        [values, errors].map(|list| self.divided(list))
    }

    fn divided(&self, mut list: Vec<f64>) -> Vec<f64> {
        multiply(&mut list, self.totals.iter().map(|total| total.recip()));
        list
    }

    pub fn survey(&self, levels: Span) -> LevelSurvey {
        let (pieces, count) = (&self.measures.pieces, self.totals.len());
        let [mut within, mut loose, mut oscillation] = [(); 3].map(|()| vec![0.0; count]);
        let meets = |k: &usize| {
            let range: Interval = self.stretches[*k].range;
            range.low <= levels.1 && range.high >= levels.0
        };
        let below: Vec<f64> = self.masses.up_to(levels.1);
        let met: Vec<usize> = (0..pieces.len()).filter(meets).collect();
        let continues = |&a: &usize, &b: &usize| {
            let [first, second] = [a, b].map(|k| self.stretches[k].slope.unwrap_or(0.0));
            let is_one: bool = std::ptr::eq(pieces[a].cell, pieces[b].cell);
            b == a + 1 && first * second > 0.0 && (is_one || pieces[a].cell.joins(pieces[b].cell))
        };
        for run in met.chunk_by(continues) {
            let mut mass: Vec<f64> = vec![0.0; count];
            for &k in run {
                let length = self.stretches[k].slope.map(|slope| width(levels) / slope.abs());
                let size: f64 = length.map_or(f64::INFINITY, |length| length * pieces[k].cell.size);
                let bounds = self.stretches[k].masses.iter().zip(&pieces[k].kernel_peaks);
                for (sum, (whole, peak)) in mass.iter_mut().zip(bounds) {
                    *sum += whole.min(size * peak);
                }
            }
            match self.oscillation(run, levels) {
                Some(moves) => {
                    mass.iter_mut().zip(&moves).for_each(|(it, &most)| *it = it.min(most));
                    add_scaled(&mut oscillation, 1.0, &moves);
                }
                None => add_scaled(&mut loose, 1.0, &mass),
            }
            add_scaled(&mut within, 1.0, &mass);
        }
        let [below, within, loose, oscillation] =
            [below, within, loose, oscillation].map(|it| self.divided(it));
        let (mut below, [values, errors]) = (below, self.at(closed(levels).ball().0.into()));
        for k in (0..count).filter(|_| self.has_sign) {
            below[k] = below[k].min(values[k].abs() + errors[k] + within[k]);
        }
        LevelSurvey { below, within, loose, oscillation }
    }

    /// For a run of pieces on which the inner term has an analytic inverse on the levels' disc.
    fn oscillation(&self, run: &[usize], levels: Span) -> Option<Vec<f64>> {
        let (pieces, first, last) = (&self.measures.pieces, run[0], run[run.len() - 1]);
        let (mut slope, mut room, mut size) = (f64::INFINITY, f64::INFINITY, 0.0_f64);
        for &k in run {
            slope = slope.min(self.stretches[k].slope?.abs());
            room = room.min((ALONG - 1.0) * 0.5 * width(pieces[k].cell.span));
            size = size.max(pieces[k].cell.smooth?.size);
        }
        let [a, b] = [self.stretches[first].ends[0], self.stretches[last].ends[1]];
        let covers: bool = a.high.min(b.high) <= levels.0 && a.low.max(b.low) >= levels.1;
        let reach: f64 = MARGIN * ALONG * closed(levels).ball().1 / slope;
        if !covers || reach > room {
            return None;
        }
        let level: f64 = closed(levels).ball().0;
        let root: f64 =
            self.root(*run.iter().find(|&&k| self.stretches[k].range.holds(level))?, level);
        let miss: f64 = (self.measures.line.inner_range(root.into()) - level.into()).most();
        let places: Interval = Interval::point(root).widened(reach + MARGIN * miss / slope);
        let peak = |centre: f64| self.measures.kernel_peak(places, reach, centre);
        Some(self.measures.centres.iter().map(|&it| reach * size * peak(it)).collect())
    }
}
