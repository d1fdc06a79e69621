//! The method `splines`: random forms, walls and degenerate diffusions against a manufactured
//! solution, and its way through files, restarts and ranks.

use std::f64::consts::PI;

use parabolt::{Method, Norm, Options, Problem, Solution, Solver, Status};

use super::common::{Folder, number};
use super::{heat, solve};

/// One dimension of a problem whose solution is `(1 + t) Π (1 + ½ sin(k x + p))`. All texts are in
/// its own coordinate.
struct Dimension {
    length: f64,
    frequency: f64,
    phase: f64,
    /// The diffusion and the drift, each with its derivatives.
    diffusion: [String; 3],
    drift: [String; 2],
    kinds: [&'static str; 2],
    is_definite: bool,
}

struct Manufactured {
    form: &'static str,
    dimensions: Vec<Dimension>,
    mixed: f64,
    reaction: f64,
    transfer: f64,
}

/// A multiple of 1/64, so that the source's formula is exact.
fn between(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    ((low + (high - low) * random.f64()) * 64.0).round() / 64.0
}

impl Dimension {
    fn draw(random: &mut fastrand::Rng, form: &str, mode: usize) -> Dimension {
        let (x, size) = (format!("x{}", mode + 1), between(random, 0.25, 1.0));
        let mut kinds: [&str; 2] =
            [(); 2].map(|()| random.choice(["dirichlet", "neumann"]).unwrap());
        let (mut start, slope) = (between(random, -1.0, 1.0), between(random, -1.0, 1.0));
        let style: usize = random.usize(..4);
        let diffusion: [String; 3] = match style {
            0 => [format!("{size}*{x}"), size.to_string(), "0".to_owned()],
            1 => [format!("{size}*{x}^2"), format!("2*{size}*{x}"), format!("2*{size}")],
            _ => ["1 + sin(X)/4", "cos(X)/4", "-sin(X)/4"]
                .map(|shape| format!("{size}*({})", shape.replace('X', &x))),
        };
        if style < 2 {
            // No path leaves through the lower wall; a density flows out through it.
            (kinds[0], start) = ("natural", -start.abs());
        }
        if form == "forward" {
            kinds = kinds.map(|kind| if kind == "natural" { kind } else { "neumann" });
        }
        Dimension {
            length: between(random, 0.7, 2.0),
            frequency: between(random, 1.0, 4.0),
            phase: between(random, 0.0, 6.0),
            diffusion,
            drift: [format!("({start} + {slope}*{x})"), format!("({slope})")],
            kinds,
            is_definite: style >= 2,
        }
    }
}

impl Manufactured {
    fn draw(random: &mut fastrand::Rng, form: &'static str, dimension: usize) -> Manufactured {
        let dimensions = Vec::from_iter((0..dimension).map(|it| Dimension::draw(random, form, it)));
        let is_mixed: bool = dimension == 2 && dimensions.iter().all(|it| it.is_definite);
        Manufactured {
            form,
            dimensions,
            mixed: if is_mixed { between(random, -0.15, 0.15) } else { 0.0 },
            reaction: between(random, -0.5, 1.0),
            transfer: between(random, 0.0, 2.0),
        }
    }

    /// The solution without its factor in time, differentiated by some dimensions.
    fn shape(&self, by: &[usize]) -> String {
        let factor = |(mode, Dimension { frequency: k, phase, .. }): (usize, &Dimension)| {
            let angle: String = format!("{k}*x{} + {phase}", mode + 1);
            match by.iter().filter(|&&other| other == mode).count() {
                0 => format!("(1 + 0.5*sin({angle}))"),
                1 => format!("{}*cos({angle})", 0.5 * k),
                _ => format!("({})*sin({angle})", -0.5 * k * k),
            }
        };
        Vec::from_iter(self.dimensions.iter().enumerate().map(factor)).join("*")
    }

    fn entry(&self, i: usize, j: usize) -> String {
        format!(
            "({})",
            if i == j { self.dimensions[i].diffusion[0].clone() } else { self.mixed.to_string() }
        )
    }

    fn source(&self) -> String {
        let conversion =
            ["backward", "divergence", "forward"].iter().position(|&it| it == self.form).unwrap();
        let mut operator: String = format!("({})*{}", self.reaction, self.shape(&[]));
        for (i, Dimension { diffusion, drift, .. }) in self.dimensions.iter().enumerate() {
            operator += &format!(
                " + ({} - {conversion}*({}))*{}",
                drift[0],
                diffusion[1],
                self.shape(&[i])
            );
            if self.form == "forward" {
                operator += &format!(" + ({} - ({}))*{}", drift[1], diffusion[2], self.shape(&[]));
            }
            for j in 0..self.dimensions.len() {
                operator += &format!(" - {}*{}", self.entry(i, j), self.shape(&[i, j]));
            }
        }
        format!("{} + (1 + t)*({operator})", self.shape(&[]))
    }

    /// The `value`, `flux` and `transfer` of one wall. The value is right on that wall alone.
    fn wall(&self, mode: usize, side: usize) -> [String; 3] {
        let (Dimension { diffusion, drift, kinds, length, .. }, u) =
            (&self.dimensions[mode], self.shape(&[]));
        let slopes = (0..self.dimensions.len())
            .map(|j| format!("{}*{}", self.entry(mode, j), self.shape(&[j])));
        let mut flow: String = Vec::from_iter(slopes).join(" + ");
        if self.form == "forward" {
            flow += &format!(" + ({} - {})*{u}", diffusion[1], drift[0]);
        }
        let value = format!("(1 + t)*{u} + x{} - {}", mode + 1, length * side as f64);
        let flux = format!("(1 + t)*({}({flow}) + {}*{u})", ["-", ""][side], self.transfer);
        match kinds[side] {
            "dirichlet" => [value, "0".to_owned(), "0".to_owned()],
            "neumann" => ["0".to_owned(), flux, self.transfer.to_string()],
            _ => ["0"; 3].map(str::to_owned),
        }
    }

    fn text(&self) -> String {
        let (all, modes) = (&self.dimensions, || 0..self.dimensions.len());
        let walls = |key: usize| {
            Vec::from_iter(modes().map(|it| [0, 1].map(|side| self.wall(it, side)[key].clone())))
        };
        format!(
            "dimension = {}\nfinal_time = 0.5\ndomain = {:?}\n\
             [operator]\nform = '{}'\ndiffusion = {:?}\ndrift = {:?}\nreaction = {}\n\
             [boundary]\nkind = {:?}\nvalue = {:?}\nflux = {:?}\ntransfer = {:?}\n\
             [[initial]]\nformula = '{}'\n[[source]]\nformula = '{}'\n[solver]\nmethod = 'splines'\ntolerance = 1e-4",
            all.len(),
            Vec::from_iter(all.iter().map(|it| [0.0, it.length])),
            self.form,
            Vec::from_iter(modes().map(|i| Vec::from_iter(modes().map(|j| self.entry(i, j))))),
            Vec::from_iter(all.iter().map(|it| &it.drift[0])),
            self.reaction,
            Vec::from_iter(all.iter().map(|it| it.kinds)),
            walls(0),
            walls(1),
            walls(2),
            self.shape(&[]),
            self.source(),
        )
    }

    /// On a grid that holds the walls. In L1 the trapezoid rule stands for the integral.
    fn assert_within_bounds(&self, solution: &Solution, time: f64) {
        let (dimension, summary) = (self.dimensions.len(), solution.summary());
        let cells: usize = [1000, 60][dimension - 1];
        let places = |flat: usize| {
            [flat % (cells + 1), flat / (cells + 1)].into_iter().zip(&self.dimensions)
        };
        let point = |flat| {
            Vec::from_iter(places(flat).map(|(k, it)| it.length * (k as f64 / cells as f64)))
        };
        let points: Vec<Vec<f64>> = (0..(cells + 1).pow(dimension as u32)).map(point).collect();
        let (values, accuracy) = solution.evaluate_with_accuracy(time, &points).unwrap();
        let mut integral: f64 = 0.0;
        for (flat, (point, value)) in points.iter().zip(values).enumerate() {
            let factor =
                |(x, it): (&f64, &Dimension)| 1.0 + 0.5 * (it.frequency * x + it.phase).sin();
            let exact: f64 =
                (1.0 + time) * point.iter().zip(&self.dimensions).map(factor).product::<f64>();
            let error: f64 = ((value.to_f64() - exact).abs() - 1e-14).max(0.0);
            let weight = |(k, it): (usize, &Dimension)| {
                it.length / cells as f64 / if k % cells == 0 { 2.0 } else { 1.0 }
            };
            integral += error * places(flat).map(weight).product::<f64>();
            if summary.norm == Norm::Sup {
                let bound: f64 = accuracy.value_error_bounds.as_ref().unwrap()[flat].to_f64();
                let least: f64 = bound.min(summary.error_bound.to_f64());
                assert!(
                    error <= least,
                    "{}\nat {point:?}, t = {time}: {error} > {least}",
                    self.text()
                );
            }
        }
        let holds: bool =
            summary.norm == Norm::Sup || integral <= 1.05 * summary.error_bound.to_f64();
        assert!(holds, "{}\nat t = {time}: {integral} in L1, {summary:?}", self.text());
    }
}

#[test]
fn the_error_is_within_its_bound_at_every_point() {
    let mut random = fastrand::Rng::with_seed(23);
    for case in 0..24 {
        let form: &str = ["backward", "divergence", "forward"][case % 3];
        let problem = Manufactured::draw(&mut random, form, [1, 1, 1, 2][case % 4]);
        for iterations in [0, 8] {
            let solution: Solution = solve(&problem.text(), iterations);
            for time in [0.0, 1e-3, 0.13, 0.5] {
                problem.assert_within_bounds(&solution, time);
            }
            assert!(
                iterations == 0 || solution.status() == Status::Converged,
                "{}",
                problem.text()
            );
        }
    }
}

fn by_default(text: &str, iterations: usize) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(iterations));
    Solver::new(Problem::from_toml(text).unwrap(), &options).unwrap().run(|_| {}).unwrap()
}

#[test]
fn the_tensors_take_over_where_the_splines_stall() {
    let rest: &str = "operator.reaction = '1 + 0*x1'\nquantity.weight = 1\nsolver.tolerance = 1e-3";
    let solution: Solution = by_default(&heat(1, 6.0, rest, "sin(pi*x)"), 40);
    let (summary, exact) = (solution.summary(), 2.0 / PI * (-6.0 * (PI * PI + 1.0)).exp());
    assert_eq!(solution.status(), Status::Converged, "{summary:?}");
    assert!((summary.value.unwrap().to_f64() / exact - 1.0).abs() <= 1e-3, "{summary:?}");
}

#[test]
fn the_splines_take_over_where_the_tensors_stall() {
    // The energy bound allows for a growth by 4e17. The solution is exp((50 - 81 - π²) t + 9x - 9) sin(πx).
    let rest: &str = "operator = { drift = 18, reaction = -50 }";
    let solution: Solution = by_default(&heat(1, 1.0, rest, "exp(9*x - 9)*sin(pi*x)"), 60);
    let summary = solution.summary();
    assert_eq!((solution.status(), summary.method), (Status::Converged, Method::Splines));
    let (found, exact) =
        (solution.evaluate(0.01, &[[0.5]]).unwrap()[0], (-0.01 * (31.0 + PI * PI) - 4.5).exp());
    assert!((found.to_f64() - exact).abs() <= summary.error_bound.to_f64());
}

#[test]
fn each_problem_gets_the_method_that_suits_it() {
    for (dimension, rest, method) in [
        (1, "", Method::Sweep),
        (1, "quantity.point = 0.5", Method::Sweep),
        (1, "quantity.weight = 'x'", Method::Sweep),
        (1, "quantity.weight = 'x'\noperator.drift = 20", Method::Splines),
        (1, "operator.drift = 'x'", Method::Splines),
        (2, "operator.drift = 'x'", Method::Sweep),
        (2, "operator.diffusion = [1, 0]\nsolver.tolerance = 0.1", Method::Splines),
        (2, "operator.drift = 't'", Method::Sweep),
        (
            2,
            "operator = { form = 'forward', drift = -2 }\nboundary.kind = 'neumann'",
            Method::Splines,
        ),
        (1, "operator.drift = 'x'\nsolver.tree = 'linear'", Method::Sweep),
        (3, "operator.drift = 'x'", Method::Sweep),
        (1, "boundary.value = [[0, 't']]", Method::Sweep),
        (1, "boundary.value = [[0, 'step(t - 0.05)']]", Method::Splines),
        (1, "solver.method = 'splines'", Method::Splines),
    ] {
        let folder = Folder::with_problem(&heat(dimension, 0.1, rest, "sin(pi*x)"));
        assert_eq!(
            folder.run("check p.toml --json").exits(0).json()["method"],
            method.to_string(),
            "{rest}"
        );
    }
    let error = Problem::from_toml(&heat(1, 1.0, "boundary.kind = 'natural'", "1")).unwrap_err();
    assert!(error.to_string().contains("boundary.kind: `natural` needs a diffusion that vanishes"));
}

/// Its solution is `x1 + x2 exp(-t)`.
const PLATE: &str = "dimension = 2\nfinal_time = 1\n\
    [operator]\nform = 'backward'\ndiffusion = ['1 + x1', 'x2^2']\ndrift = [0, 'x2']\n\
    [boundary]\nvalue = [['x2*exp(-t)', '1 + x2*exp(-t)'], [0, 'x1 + exp(-t)']]\n\
    [[initial]]\nformula = 'x1 + x2'";

#[test]
fn every_question_has_a_bound() {
    let (folder, decay) = (Folder::with_problem(PLATE), (-1f64).exp());
    assert_eq!(folder.run("check p.toml --json").exits(0).json()["method"], "splines");
    let report = folder.run("solve p.toml -o r.h5 --tolerance 1e-6 --json").exits(0).json();
    assert_eq!([&report["method"], &report["norm"]], ["splines", "sup"]);
    let found = folder.run("eval r.h5 --point 0.25,0 --point 0.5 --json").exits(0).json();
    for (k, exact) in [0.25, 0.5 + 0.5 * decay].into_iter().enumerate() {
        let [value, bound] =
            ["values", "error_bounds"].map(|name| found[name][k].as_f64().unwrap());
        assert!((value - exact).abs() <= bound && bound < 3e-6, "{found}");
    }
    let found = folder.run("integrate r.h5 --formula x1*x2 --json").exits(0).json();
    let (error, bound) =
        (number(&found, "value") - (1.0 + decay) / 6.0, number(&found, "error_bound"));
    assert!(error.abs() <= bound && bound < 3e-6, "{found}");
    for (command, offset) in [("slice --point 0.25,0", 0.25), ("marginal", 0.5)] {
        folder
            .run(&format!("{command} r.h5 --dimensions 2 --resolution 5 -o s.csv --force"))
            .exits(0);
        let table: String = String::from_utf8(folder.read("s.csv")).unwrap();
        assert_eq!(table.lines().count(), 6);
        for row in table.lines().skip(1) {
            let cells: Vec<f64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
            assert!(
                (cells[1] - offset - cells[0] * decay).abs() <= cells[2] && cells[2] < 3e-6,
                "{table}"
            );
        }
    }
    for command in ["info r.h5", "slice r.h5 -o s.png", "plot r.h5 -o p.svg"] {
        folder.run(command).exits(0);
    }
}

#[test]
fn splines_survive_files_restarts_and_ranks() {
    let rest: &str = "operator.diffusion = '0.1 + x'\nquantity.point = 0.3";
    let folder = Folder::with_problem(&heat(1, 0.2, rest, "sin(pi*x)^4"));
    folder.run("solve p.toml -o a.h5 --tolerance 1e-2").exits(0);
    folder.mpirun(2, "solve p.toml -o b.h5 --tolerance 1e-2").exits(0);
    folder.mpirun(2, "resume a.h5 --tolerance 1e-6").exits(0);
    folder.run("solve p.toml -o b.h5 --tolerance 1e-6 --resume").exits(0);
    assert_eq!(folder.fingerprint("a.h5"), folder.fingerprint("b.h5"));
    let [saved, found] =
        ["info", "verify"].map(|it| folder.run(&format!("{it} a.h5 --json")).exits(0).json());
    assert_eq!(number(&saved, "value_error_bound"), number(&found, "value_error_bound"));
    folder.run("solve p.toml -o a.h5 --resume --method sweep").exits(2).says("method = splines");
}

/// Each of these would otherwise get a bound for another problem than the one that was typed.
#[test]
fn what_the_cells_cannot_see_is_refused() {
    let natural = |operator: &str, data: &str| {
        format!(
            "[operator]\nform = 'backward'\ndiffusion = 'x*(1 - x)'\n{operator}\n[boundary]\nkind = 'natural'\n{data}"
        )
    };
    let one = "[[initial]]\nfactor = 1";
    let seam = "[operator]\nform = 'forward'\ndiffusion = '1 + x*(1 - x)'\ndrift = '2*(1 - 2*x)'\n[boundary]\nkind = 'periodic'";
    for (text, words) in [
        (natural("", "[[initial]]\nfactor = 'step(x - 1)'"), "jumps on a wall"),
        (natural("", "[[source]]\nfactor = 'step(-x)'"), "jumps on a wall"),
        (natural("reaction = '5*step(x1 - 1)'", one), "jumps on a wall"),
        (format!("{seam}\n{one}"), "periodic"),
        ("[boundary]\nvalue = '(1 - exp(-1e-13*t))/1e-13'".to_owned(), "cancellation"),
        (
            format!(
                "domain = [-1, 1]\n[operator]\nform = 'backward'\ndiffusion = {{ volatility = 'sqrt(x)' }}\n{one}"
            ),
            "operator.diffusion",
        ),
        (format!("domain = [0, 1e6]\n[operator]\ndiffusion = 'x^2 - 0.5'\n{one}"), "negative"),
    ] {
        let text = format!(
            "dimension = 1\nfinal_time = 1\n{text}\n[quantity]\npoint = 0.5\n[solver]\nmethod = 'splines'"
        );
        let refusal = Problem::from_toml(&text).map_err(|it| it.to_string());
        let refusal = refusal
            .and_then(|it| Solver::new(it, &Options::default()).map_err(|it| it.to_string()));
        let message = refusal.err().expect(&text);
        assert!(message.contains(words), "{message}");
    }
}

/// The spelling that the refusal above suggests: an allele is fixed as often as it is frequent.
#[test]
fn the_chance_of_fixation_is_the_first_frequency() {
    let text = "dimension = 1\nfinal_time = 30\n[operator]\nform = 'backward'\ndiffusion = 'x*(1 - x)'\n\
        [boundary]\nkind = 'dirichlet'\nvalue = [[0, 1]]\n[[initial]]\nfactor = 'x^2'\n[quantity]\npoint = 0.3";
    let found = by_default(text, 4).quantities().remove(0);
    assert!(found.met && (found.value.to_f64() - 0.3).abs() <= found.value_error_bound.to_f64());
}

/// A density piles up against the wall that its drift points at, where a temperature would stay flat.
#[test]
fn a_density_with_a_drift_is_not_reflected_like_heat() {
    let text = |dimension: usize| {
        format!(
            "dimension = {dimension}\nfinal_time = 5\n[operator]\nform = 'forward'\ndrift = 1\n\
             [boundary]\nkind = 'neumann'\n[[initial]]\nfactor = 1\n[quantity]\npoint = 0.9"
        )
    };
    let found = by_default(&text(1), 4).quantities().remove(0);
    let error = (found.value.to_f64() - 0.9f64.exp() / 1f64.exp_m1()).abs();
    assert!(found.met && error <= found.value_error_bound.to_f64());
    // Only a kernel could serve four dimensions, and that of heat would give 1.
    let problem = Problem::from_toml(&text(4));
    assert!(problem.ok().and_then(|it| Solver::new(it, &Options::default()).ok()).is_none());
}

/// At two of the corners the normals have opposite signs, and the cells are squares.
#[test]
fn a_square_between_neumann_walls_converges() {
    let rest: &str = "boundary.kind = 'neumann'\nquantity.point = 0.3\nsolver.method = 'splines'";
    let found = by_default(&heat(2, 0.1, rest, "2 + cos(pi*x)"), 2).quantities().remove(0);
    let exact: f64 = (2.0 + (0.3 * PI).cos() * (-0.1 * PI * PI).exp()).powi(2);
    assert!(found.met && (found.value.to_f64() - exact).abs() <= found.value_error_bound.to_f64());
}
