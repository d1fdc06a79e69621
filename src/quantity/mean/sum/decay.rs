//! How fast the characteristic functions fall, from contours beside the real line, and where the
//! Fourier series of an outer function may therefore end.

use std::f64::consts::{E, PI, SQRT_2};

use super::fourier::Frequencies;
use crate::linalg::add_scaled;
use crate::quantity::mean::factors::mixture::{Mixture, multiply};
use crate::quantity::mean::quadrature::{Detour, MARGIN, Measures, PIECE, TINY};

/// The most frequencies of a series, and the last at which the decay is looked at.
const MAX_FREQUENCIES: f64 = 4096.0;
const LAST_FREQUENCY: f64 = 1e14;

/// An outer function on its period: its Fourier coefficient `k` is at most `variation / 2πk + rest`.
/// If it is continuous, those beyond `±k` add up to at most `bends / k + kinks / √k`.
#[derive(Clone, Copy, Default)]
pub struct Roughness {
    pub size: f64,
    pub variation: f64,
    pub rest: f64,
    pub bends: f64,
    pub kinks: f64,
}

/// The measures of all terms of a sum.
pub struct Spectra<'a> {
    lines: Vec<Spectrum<'a>>,
    mixture: &'a Mixture<'a>,
}

/// One coordinate's measures, with the bounds of their total variations that they are divided by.
struct Spectrum<'a> {
    measures: &'a Measures<'a>,
    totals: &'a [f64],
    typical: Vec<TypicalPiece>,
}

/// The mixture's means of a piece's bounds.
#[derive(Clone, Copy)]
struct TypicalPiece {
    mass: f64,
    kernel_mass: f64,
    peak: f64,
}

/// Bounds of the mixture's characteristic function from some frequency on.
struct Envelope {
    size: f64,
    /// It is a part of this size that falls with the square of the frequency, and a part of this mass.
    squared: f64,
    mass: f64,
}

/// A place where the series may end: at this multiple of the fundamental frequency.
struct Cutoff {
    count: f64,
    /// At least what the terms up to the next such place add, and what all later ones do.
    block: f64,
    tail: f64,
}

/// Per centre. From a frequency `Ω` on, the pieces that the contour leaves add at most `falling`
/// to the characteristic function, and at most `fading Ω/ω`. The others have the mass `rest`.
struct DecayBounds {
    falling: Vec<f64>,
    fading: Vec<f64>,
    rest: Vec<f64>,
}

/// A parallel to the real line along some pieces, with vertical sides where it comes and goes.
struct Contour {
    height: f64,
    /// Per piece, its detour if the contour takes it.
    detours: Vec<Option<Detour>>,
    cost: f64,
}

impl<'a> Spectrum<'a> {
    fn detour(&self, piece: usize) -> Option<Detour> {
        self.measures.pieces[piece].cell.smooth?.detour
    }

    /// Whether a contour can go on from the piece before this one without coming down.
    fn continues(&self, piece: usize) -> bool {
        let Some(before) = piece.checked_sub(1) else { return false };
        let [first, second] = [before, piece].map(|k| self.measures.pieces[k].cell);
        let [a, b] = [before, piece].map(|k| self.detour(k).map_or(0.0, |it| it.slope.signum()));
        a * b > 0.0 && (std::ptr::eq(first, second) || first.joins(second))
    }

    /// What the kernel grows by at a height above the real line.
    fn amplification(&self, height: f64) -> f64 {
        self.measures.gaussian.map_or(1.0, |it| (0.5 * (height / it.deviation).powi(2)).exp())
    }

    /// The cheapest contour at a height for the typical masses, by dynamic programming.
    fn contour(&self, frequency: f64, height: f64) -> Contour {
        let (count, amplification) = (self.typical.len(), self.amplification(height));
        // The cost so far if the last piece stays or is left, and that of coming down from it.
        let (mut stays, mut leaves, mut descent) = (0.0, f64::INFINITY, 0.0);
        let mut came_from_above: Vec<[bool; 2]> = Vec::with_capacity(count);
        for (piece, &TypicalPiece { mass, kernel_mass, peak }) in self.typical.iter().enumerate() {
            let is_up: bool = leaves + descent < stays;
            let (down, mut goes_on) = (f64::min(stays, leaves + descent), false);
            match self.detour(piece).filter(|detour| detour.height >= height) {
                Some(Detour { size, slope, .. }) => {
                    let rate: f64 = frequency * slope.abs();
                    descent = size * amplification * peak * height.min(rate.recip());
                    goes_on = self.continues(piece) && leaves < down + descent;
                    let before: f64 = if goes_on { leaves } else { down + descent };
                    leaves = before + size * amplification * kernel_mass * (-rate * height).exp();
                }
                None => leaves = f64::INFINITY,
            }
            stays = down + mass;
            came_from_above.push([is_up, goes_on || is_up]);
        }
        let (mut is_up, mut detours) = (leaves + descent < stays, vec![None; count]);
        for piece in (0..count).rev() {
            detours[piece] = self.detour(piece).filter(|it| is_up && it.height >= height);
            is_up = came_from_above[piece][usize::from(is_up)];
        }
        Contour { height, detours, cost: f64::min(stays, leaves + descent) }
    }

    /// Tries the height that is best for a linear term, and lower ones that gain or that more pieces admit.
    fn best_contour(&self, frequency: f64) -> Contour {
        let detours = || {
            (0..self.typical.len()).filter_map(|k| Some((self.detour(k)?, self.typical[k].mass)))
        };
        let mass: f64 = detours().map(|(_, mass)| mass).sum();
        let slope: f64 = detours().map(|(it, share)| it.slope.abs() * share / mass).sum();
        let heights = || detours().map(|(detour, _)| detour.height);
        let ideal = |deviation: f64| deviation * (frequency * slope * deviation).min(PIECE);
        let ideal: f64 = self.measures.gaussian.map_or(f64::INFINITY, |it| ideal(it.deviation));
        let mut best: Contour = self.contour(frequency, ideal.min(heights().fold(0.0, f64::max)));
        let lowest: f64 = heights().fold(best.height, f64::min);
        let mut height: f64 = best.height;
        loop {
            height *= 0.5;
            let next: Contour = self.contour(frequency, height);
            let gains: bool = next.cost < 0.98 * best.cost;
            best = if gains { next } else { best };
            if !gains && (height <= lowest || frequency * slope * height < 0.1) {
                break;
            }
        }
        best
    }

    fn bounds(&self, frequency: f64) -> DecayBounds {
        let Contour { height, detours, .. } = self.best_contour(frequency);
        let [mut falling, mut fading, mut rest] = [(); 3].map(|()| vec![0.0; self.totals.len()]);
        let is_joined = |piece: usize| {
            piece < detours.len()
                && self.continues(piece)
                && detours[piece - 1].is_some()
                && detours[piece].is_some()
        };
        for (k, piece) in self.measures.pieces.iter().enumerate() {
            let Some(Detour { size, slope, .. }) = detours[k] else {
                add_scaled(&mut rest, 1.0, &piece.masses);
                continue;
            };
            let (rate, size) = (frequency * slope.abs(), size * self.amplification(height));
            let damping: f64 = (-rate * height).exp() + TINY;
            // `x e^(-x)` is at most `1/e`, and falls from 1 on.
            let slow: f64 = if rate * height >= 1.0 { damping } else { 1.0 / (E * rate * height) };
            add_scaled(&mut falling, size * damping, &piece.kernel_masses);
            add_scaled(&mut fading, size * slow, &piece.kernel_masses);
            let sides: f64 = f64::from(u8::from(!is_joined(k)) + u8::from(!is_joined(k + 1)));
            if sides > 0.0 {
                let length: f64 = height.min(1.0 / rate);
                add_scaled(&mut falling, sides * size * length, &piece.kernel_peaks);
                add_scaled(&mut fading, sides * size / rate, &piece.kernel_peaks);
            }
        }
        for bounds in [&mut falling, &mut fading, &mut rest] {
            multiply(bounds, self.totals.iter().map(|total| MARGIN / total));
        }
        DecayBounds { falling, fading, rest }
    }
}

impl<'a> Spectra<'a> {
    pub fn new(lines: &'a [Measures<'a>], totals: &[&'a [f64]], mixture: &'a Mixture<'a>) -> Self {
        let spectrum = |(k, measures): (usize, &'a Measures<'a>)| {
            let typical = measures.pieces.iter().map(|piece| TypicalPiece {
                mass: mixture.mean(k, &piece.masses),
                kernel_mass: mixture.mean(k, &piece.kernel_masses),
                peak: mixture.mean(k, &piece.kernel_peaks),
            });
            Spectrum { measures, totals: totals[k], typical: typical.collect() }
        };
        Spectra { lines: lines.iter().enumerate().map(spectrum).collect(), mixture }
    }

    fn envelope(&self, frequency: f64) -> Envelope {
        let mixture: &Mixture = self.mixture;
        // `none` and `one` hold the products with so many parts that leave the real line.
        let [mut envelope, mut squared, mut none, mut one] =
            [1.0, 1.0, 1.0, 0.0].map(|it| mixture.start(it));
        for (k, spectrum) in self.lines.iter().enumerate() {
            let DecayBounds { mut falling, mut fading, mut rest } = spectrum.bounds(frequency);
            for n in 0..rest.len() {
                (falling[n], fading[n]) = ((falling[n] + rest[n]).min(1.0), fading[n] + rest[n]);
                rest[n] = rest[n].min(1.0);
            }
            envelope = mixture.times(k, &envelope, &falling);
            squared = mixture.times(k, &squared, &fading);
            one = mixture.sum_of_two(k, [[&one, &rest], [&none, &vec![1.0; rest.len()]]]);
            none = mixture.times(k, &none, &rest);
        }
        let mass: f64 = mixture.bound(&one) + mixture.bound(&none);
        Envelope { size: mixture.bound(&envelope), squared: mixture.bound(&squared), mass }
    }

    /// The last multiple of the fundamental frequency that the series needs, starting the search at the
    /// end of the `first` ones, and at least what the later ones add.
    pub fn truncation(
        &self,
        roughness: Roughness,
        first: Frequencies,
        budget: f64,
    ) -> (usize, f64) {
        let Roughness { size, variation, rest, bends, kinks } = roughness;
        let mut cutoffs: Vec<Cutoff> = Vec::new();
        let mut count: f64 = (first.last as f64).clamp(2.0, MAX_FREQUENCIES);
        while count < LAST_FREQUENCY {
            let next: f64 = match count < MAX_FREQUENCIES {
                true => (count * SQRT_2).ceil().min(MAX_FREQUENCIES),
                false => count * 4.0,
            };
            let Envelope { size: envelope, squared, mass } =
                self.envelope(count * first.fundamental / MARGIN);
            let block: f64 =
                envelope * (variation / PI * (next / count).ln() + 2.0 * rest * (next - count));
            let partial_sum: f64 = size + variation / PI * (1.0 + count.ln()) + 2.0 * rest * count;
            let beyond: f64 =
                squared * (0.5 * variation / PI + 2.0 * rest * count) + mass * (size + partial_sum);
            let beyond: f64 = beyond.min(envelope * (bends / count + kinks / count.sqrt()));
            let block: f64 =
                block.min(envelope * (bends / count - bends / next + kinks / count.sqrt()));
            cutoffs.push(Cutoff { count, block, tail: beyond });
            if beyond <= 0.5 * budget {
                break;
            }
            count = next;
        }
        let mut error: f64 = f64::INFINITY;
        for cutoff in cutoffs.iter_mut().rev() {
            error = cutoff.tail.min(cutoff.block + error);
            cutoff.tail = MARGIN * error;
        }
        cutoffs.retain(|cutoff| cutoff.count <= MAX_FREQUENCIES);
        // Where the budget is out of reach, no work is spent that gains little.
        let wanted: f64 = budget.max(1.5 * cutoffs[cutoffs.len() - 1].tail);
        let cutoff: &Cutoff = cutoffs.iter().find(|it| it.tail <= wanted).unwrap_or(&cutoffs[0]);
        (cutoff.count as usize, cutoff.tail)
    }
}
