//! A smoothed function of a sum at many centres, as a Fourier series whose terms are products.

use crate::data::Monitor;
use crate::formula::Program;
use crate::linalg::{Matrix, entries, largest};
use crate::number::Upper;
use crate::quantity::mean::factors::mixture::{Mixture, Nodes};
use crate::quantity::mean::quadrature::{MARGIN, Measures, Undefined, enclosed};
use crate::quantity::mean::sum::Series;
use crate::quantity::mean::sum::decay::Spectra;
use crate::quantity::mean::sum::fourier::{Frequencies, Transform};
use crate::quantity::mean::sum::window::{Chords, SumMoments, SumWindow};

/// The share of its size that each integral is computed to.
const ACCURACY: f64 = 1e-13;

/// The real part of the sum over the frequencies of a coefficient times each coordinate's transform.
#[derive(Default)]
pub struct SumWaves {
    pub coefficients: Vec<[f64; 2]>,
    pub transforms: Vec<Matrix>,
    /// At any centres, at least the sum of the terms' sizes, and that of their errors.
    pub size: f64,
    pub error: Upper,
    /// At least what the series misses, summed over the centres with the mixture's weights.
    pub tail: Upper,
}

impl SumWaves {
    /// With a tail of about a `budget`.
    pub fn new(
        nodes: Nodes,
        lines: &[Measures],
        outer: &Program,
        budget: Upper,
        monitor: &Monitor,
    ) -> Result<SumWaves, Undefined> {
        let chords: Vec<Chords> = lines.iter().map(|line| Chords::new(line, 0.01)).collect();
        let totals: Vec<&[f64]> = chords.iter().map(|line| &line.totals[..]).collect();
        let (mixture, outers) = (Mixture::new(nodes, &totals), std::slice::from_ref(outer));
        let (budget, moments) =
            (0.5 * mixture.in_units(budget), SumMoments::of(&chords, &mixture).0);
        if !moments.all.is_bounded() {
            return Ok(SumWaves { tail: Upper::INFINITY, ..SumWaves::default() });
        }
        let window = SumWindow::new(&chords, &mixture, outers, moments, budget);
        let in_all = |error: f64| {
            mixture.restored(enclosed(0.0, MARGIN * (error + window.errors[0]))).most()
        };
        if window.sizes[0] * mixture.total <= budget {
            return Ok(SumWaves {
                tail: in_all(window.sizes[0] * mixture.total),
                ..SumWaves::default()
            });
        }
        let Series { functions, last, tail, .. } =
            Series::new(outers, &window, &Spectra::new(lines, &totals, &mixture), budget)?;
        let frequencies = Frequencies { fundamental: functions.fundamental(), last };
        let masses: Vec<f64> = totals.iter().map(|all| largest(all.iter().copied())).collect();
        let transform = |(line, mass): (&Measures, &f64)| {
            Transform::new(line, 0.0, frequencies, ACCURACY * mass, monitor)
        };
        let transforms: Vec<Transform> = lines.iter().zip(&masses).map(transform).collect();
        let period: f64 = functions.period();
        let series: Transform =
            functions.first_transform(last, ACCURACY * window.sizes[0] * period, monitor);
        let mut waves = SumWaves { tail: in_all(tail), ..SumWaves::default() };
        let whole: Upper = masses.iter().copied().product();
        for (k, pair) in entries(&series.values).chunks_exact(2).enumerate() {
            let scale: f64 = if k == 0 { 1.0 } else { 2.0 } / period;
            let size: f64 = MARGIN * scale * pair[0].hypot(pair[1]);
            let relative = |((transform, all), &mass): ((&Transform, &&[f64]), &f64)| {
                Upper::from(largest((0..all.len()).map(|centre| transform.error(k, centre))))
                    .over(mass)
            };
            let errors = transforms.iter().zip(&totals).zip(&masses).map(relative);
            let error_share: Upper =
                Upper::compounded(errors.chain([Upper::roundoffs(2 * last + 16)]));
            waves.coefficients.push([scale * pair[0], -scale * pair[1]]);
            waves.size += (whole * size * (error_share + 1.0)).to_f64();
            waves.error += whole * (error_share * size + MARGIN * scale * series.error(k, 0));
        }
        Ok(SumWaves { transforms: transforms.into_iter().map(|it| it.values).collect(), ..waves })
    }
}
