//! Linear processes and their normal laws, found without the code under test.

use std::f64::consts::PI;

use fastrand::Rng;
use parabolt::Solution;

type Square = Vec<Vec<f64>>;

/// The process `dX = (A X + push cos(3t)) dt + √(2M) dW`, from a point or a product of normal densities.
pub struct Linear {
    pub matrix: Square,
    pub push: Vec<f64>,
    pub diffusion: Square,
    pub start: Vec<f64>,
    pub variance: f64,
}

pub struct Law {
    pub mean: Vec<f64>,
    pub covariance: Square,
}

impl Linear {
    pub fn random(random: &mut Rng, case: usize) -> Linear {
        let (count, mut between) =
            (3 + case % 2, |low: f64, high: f64| low + (high - low) * random.f64());
        let mut matrix: Square = vec![vec![0.0; count]; count];
        for i in 0..count {
            matrix[i][i] = between(-1.5, 0.2);
            if i > 0 {
                let (rotation, pull) = (between(-1.0, 1.0), between(-0.3, 0.3));
                (matrix[i][i - 1], matrix[i - 1][i]) = (pull + rotation, pull - rotation);
            }
        }
        Linear {
            matrix,
            push: (0..count).map(|i| if i == case % 5 { between(0.5, 2.0) } else { 0.0 }).collect(),
            diffusion: diagonal(&Vec::from_iter((0..count).map(|_| between(0.3, 1.0)))),
            start: (0..count).map(|_| between(-1.0, 1.0)).collect(),
            variance: if case % 3 == 2 { between(0.1, 0.5) } else { 0.0 },
        }
    }

    pub fn text(&self, tolerance: f64) -> String {
        let component = |(row, push): (&Vec<f64>, &f64)| {
            let terms = row.iter().zip(1..).filter(|(entry, _)| **entry != 0.0);
            let first: String = if *push == 0.0 { "0".into() } else { format!("{push}*cos(3*t)") };
            terms.fold(first, |sum, (entry, j)| format!("{sum} + ({entry})*x{j}"))
        };
        let factor =
            |mean: &f64| format!("exp(-(x - ({mean}))^2/(2*{0}))/sqrt(2*pi*{0})", self.variance);
        let initial = match self.variance {
            0.0 => format!("point = {:?}", self.start),
            _ => format!("factor = {:?}", Vec::from_iter(self.start.iter().map(factor))),
        };
        format!(
            "dimension = {}\nfinal_time = 1\ndomain = [-inf, inf]\nsolver.tolerance = {tolerance}\n[operator]\n\
             form = 'forward'\ndiffusion = {:?}\ndrift = {:?}\n[[initial]]\n{initial}",
            self.start.len(),
            self.diffusion,
            Vec::from_iter(self.matrix.iter().zip(&self.push).map(component)),
        )
    }

    /// By the midpoint method, in steps that leave an error of about 1e-7.
    pub fn law(&self, time: f64) -> Law {
        let (count, step) = (self.start.len(), time / 2000.0);
        let moved = |from: &Law, at: &Law, time: f64, step: f64| {
            let pull = |i: usize, of: &dyn Fn(usize) -> f64| {
                (0..count).map(|k| self.matrix[i][k] * of(k)).sum::<f64>()
            };
            let mean = |i: usize| {
                from.mean[i] + step * (pull(i, &|k| at.mean[k]) + self.push[i] * (3.0 * time).cos())
            };
            let entry = |i: usize, j: usize| {
                let noise: f64 = 2.0 * self.diffusion[i][j];
                from.covariance[i][j]
                    + step
                        * (pull(i, &|k| at.covariance[k][j])
                            + pull(j, &|k| at.covariance[k][i])
                            + noise)
            };
            Law { mean: (0..count).map(mean).collect(), covariance: square(count, entry) }
        };
        let first = Law {
            mean: self.start.clone(),
            covariance: square(count, |i, j| self.variance * f64::from(i == j)),
        };
        (0..2000).map(|k| f64::from(k) * step).fold(first, |law, time| {
            moved(&law, &moved(&law, &law, time, 0.5 * step), time + 0.5 * step, step)
        })
    }
}

pub fn square(count: usize, entry: impl Fn(usize, usize) -> f64) -> Square {
    (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect()
}

pub fn diagonal(entries: &[f64]) -> Square {
    square(entries.len(), |i, j| if i == j { entries[i] } else { 0.0 })
}

impl Law {
    /// The L1 error of a solution, from points that are drawn a half wider than the law.
    pub fn distance(&self, solution: &Solution, time: f64, random: &mut Rng) -> f64 {
        let (count, mut root) = (self.mean.len(), self.covariance.clone());
        for i in 0..count {
            for j in 0..=i {
                let rest: f64 = root[i][j] - (0..j).map(|k| root[i][k] * root[j][k]).sum::<f64>();
                root[i][j] = if i == j { rest.sqrt() } else { rest / root[j][j] };
            }
        }
        let mut draw =
            || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (2.0 * PI * random.f64()).cos();
        let normals: Square = (0..3000).map(|_| (0..count).map(|_| draw()).collect()).collect();
        let point = |z: &Vec<f64>| {
            Vec::from_iter(
                (0..count)
                    .map(|i| self.mean[i] + 1.5 * (0..=i).map(|j| root[i][j] * z[j]).sum::<f64>()),
            )
        };
        let density = |z: &[f64], width: f64| {
            (0..count)
                .map(|i| {
                    (-0.5 * (1.5 * z[i] / width).powi(2)).exp()
                        / (width * root[i][i] * (2.0 * PI).sqrt())
                })
                .product::<f64>()
        };
        let values = solution.evaluate(time, &Vec::from_iter(normals.iter().map(point))).unwrap();
        let errors = normals
            .iter()
            .zip(values)
            .map(|(z, value)| (value.to_f64() - density(z, 1.0)).abs() / density(z, 1.5));
        errors.sum::<f64>() / normals.len() as f64
    }
}
