//! Random walls and coefficients, against a manufactured solution.

use std::f64::consts::PI;

use parabolt::{Solution, Status};

use super::solve;

/// A problem with random walls and coefficients, whose solution is `(1 + t) Π (1 + ½ sin(k x + p))`.
pub struct Manufactured {
    pub text: String,
    sides: Vec<f64>,
    waves: Vec<(f64, f64)>,
}

impl Manufactured {
    pub fn draw(random: &mut fastrand::Rng, d: usize, style: usize) -> Self {
        let mut between =
            |low: f64, high: f64| ((low + (high - low) * random.f64()) * 64.0).round() / 64.0;
        let sides: Vec<f64> = (0..d).map(|_| between(0.7, 2.0)).collect();
        let pairs = [
            ["neumann"; 2],
            ["periodic"; 2],
            ["dirichlet", "neumann"],
            ["neumann", "dirichlet"],
            ["dirichlet"; 2],
        ];
        let kinds: Vec<[&str; 2]> = (0..d).map(|_| pairs[between(0.0, 4.4) as usize]).collect();
        let wave = |i: usize| {
            (
                if kinds[i][0] == "periodic" { 2.0 * PI / sides[i] } else { between(1.0, 4.0) },
                between(0.0, 6.0),
            )
        };
        let waves: Vec<(f64, f64)> = (0..d).map(wave).collect();
        let (diagonal, mixed) = (between(0.3, 1.0), between(-0.1, 0.1) * (style % 2) as f64);
        let drift: Vec<f64> = (0..d).map(|_| between(-0.7, 0.7)).collect();
        let (reaction, transfer) = (between(-0.5, 1.0), between(-0.2, 2.0));
        // The solution without its factor in time, differentiated by some dimensions.
        let u = |by: &[usize]| {
            let factor =
                |(i, (k, p)): (usize, &(f64, f64))| match by.iter().filter(|&&j| j == i).count() {
                    0 => format!("(1+0.5*sin({k}*x{}+{p}))", i + 1),
                    1 => format!("{}*cos({k}*x{}+{p})", 0.5 * k, i + 1),
                    _ => format!("({})*sin({k}*x{}+{p})", -0.5 * k * k, i + 1),
                };
            waves.iter().enumerate().map(factor).collect::<Vec<_>>().join("*")
        };
        let form = ["", "divergence", "backward"][style % 3];
        let wave = |i: usize| format!("sin({}*x{}+{})", waves[i].0, i + 1, waves[i].1);
        let varying = |constant: f64, i: usize| match form {
            "" => format!("({constant})"),
            _ => format!("({constant})*(1+0.25*{})", wave(i)),
        };
        let entry =
            |i: usize, j: usize| if i == j { varying(diagonal, i) } else { format!("({mixed})") };
        let drift: Vec<String> = (0..d).map(|i| varying(drift[i], (i + 1) % d)).collect();
        let diffusion: Vec<Vec<String>> =
            (0..d).map(|i| (0..d).map(|j| entry(i, j)).collect()).collect();
        let mut source = format!("(1+({reaction})*(1+t))*{}", u(&[]));
        let (mut fluxes, mut transfers, mut distance) = (Vec::new(), Vec::new(), "1".to_owned());
        for i in 0..d {
            source += &format!("+({})*(1+t)*{}", drift[i], u(&[i]));
            if form == "divergence" {
                let (k, p) = waves[i];
                source +=
                    &format!("-{}*cos({k}*x{}+{p})*(1+t)*{}", 0.25 * diagonal * k, i + 1, u(&[i]));
            }
            let mut conormal = "0".to_owned();
            for j in (0..d).filter(|&j| i == j || mixed != 0.0) {
                source += &format!("-({})*(1+t)*{}", entry(i, j), u(&[i, j]));
                conormal += &format!("+({})*{}", entry(i, j), u(&[j]));
            }
            let is = |side: usize, kind: &str| kinds[i][side] == kind;
            let flux = |side: usize| {
                format!("(1+t)*({}({conormal})+({transfer})*{})", ["-", ""][side], u(&[]))
            };
            fluxes.push(
                [0, 1].map(|side| if is(side, "neumann") { flux(side) } else { "0".to_owned() }),
            );
            transfers.push([0, 1].map(|side| if is(side, "neumann") { transfer } else { 0.0 }));
            for side in (0..2).filter(|&side| is(side, "dirichlet")) {
                distance += &format!("*(x{}-{})", i + 1, sides[i] * side as f64);
            }
        }
        let value = if distance == "1" {
            "0".to_owned()
        } else {
            format!("(1+t)*{}*(1+{distance})", u(&[]))
        };
        let domain: Vec<[f64; 2]> = sides.iter().map(|&side| [0.0, side]).collect();
        let text = format!(
            "dimension = {d}\nfinal_time = 0.5\ndomain = {domain:?}\n[operator]\n\
             form = '{}'\ndiffusion = {diffusion:?}\ndrift = {drift:?}\nreaction = {reaction}\n\
             [boundary]\nkind = {kinds:?}\nvalue = '{value}'\nflux = {fluxes:?}\ntransfer = {transfers:?}\n\
             [[initial]]\nformula = '{}'\n[[source]]\nformula = '{source}'\n",
            if form.is_empty() { "divergence" } else { form },
            u(&[])
        );
        Self { text, sides, waves }
    }

    /// The L2 norms of the error and of the solution, by the midpoint rule.
    fn norms(&self, solution: &Solution, time: f64) -> [f64; 2] {
        let (d, count) = (self.sides.len(), [400_usize, 60, 16][self.sides.len() - 1]);
        let point = |flat: usize| {
            (0..d)
                .map(|i| {
                    ((flat / count.pow(i as u32) % count) as f64 + 0.5) / count as f64
                        * self.sides[i]
                })
                .collect()
        };
        let points: Vec<Vec<f64>> = (0..count.pow(d as u32)).map(point).collect();
        let mut squares = [0.0; 2];
        for (point, value) in points.iter().zip(solution.evaluate(time, &points).unwrap()) {
            let factors =
                point.iter().zip(&self.waves).map(|(x, (k, p))| 1.0 + 0.5 * (k * x + p).sin());
            let exact = (1.0 + time) * factors.product::<f64>();
            squares = [squares[0] + (value.to_f64() - exact).powi(2), squares[1] + exact * exact];
        }
        squares.map(|square| {
            (square * self.sides.iter().product::<f64>() / points.len() as f64).sqrt()
        })
    }
}

#[test]
fn random_walls_keep_the_error_within_its_bound() {
    let mut random = fastrand::Rng::with_seed(15);
    for case in 0..15 {
        let problem = Manufactured::draw(&mut random, [1, 2, 2, 2, 3][case % 5], case);
        let text = format!("{}[solver]\ntolerance = 3e-3", problem.text);
        for iterations in [1, 20] {
            let solution = solve(&text, iterations);
            let (summary, bound) = (solution.summary(), solution.summary().error_bound.to_f64());
            for time in [0.0, 0.1, 0.5] {
                let [error, norm] = problem.norms(&solution, time);
                assert!(error <= bound && summary.proved, "{text}: {error} > {bound}");
                let found = solution.integrate(time, &["1"]).unwrap().l2_norm.to_f64();
                assert!((found - norm).abs() <= bound + 1e-2 * norm, "{text}: {found}, not {norm}");
            }
            assert!(summary.error_lower_bound.to_f64() <= bound);
            assert!(iterations == 1 || solution.status() == Status::Converged, "{text}");
        }
    }
}
