//! Point values beside walls whose values differ or jump, against sine series and closed forms.

use std::f64::consts::PI;

use super::{Folder, Status, assert_guaranteed, number, solve};

/// `∂t w = M w'' - q w' - c w` on the unit interval, from zero, with `w = 1` on the upper wall.
#[derive(Clone, Copy)]
struct Rod {
    diffusion: f64,
    drift: f64,
    reaction: f64,
    /// Whether the lower wall is, in which case there is no drift. If not, `w = 0` there.
    is_insulated: bool,
}

const ROD: Rod = Rod { diffusion: 0.4, drift: 0.0, reaction: 0.0, is_insulated: false };

impl Rod {
    /// The steady state, less the modes that are left of it.
    fn at(self, x: f64, time: f64) -> f64 {
        let beta: f64 = 0.5 * self.drift / self.diffusion;
        let kappa: f64 = (self.reaction / self.diffusion + beta * beta).sqrt();
        let sign: f64 = if self.is_insulated { 1.0 } else { -1.0 };
        let layer = |x: f64| (kappa * (x - 1.0)).exp() + sign * (-kappa * (x + 1.0)).exp();
        let mode = |k: i32| {
            let omega: f64 = PI * (f64::from(k) - if self.is_insulated { 0.5 } else { 0.0 });
            let wave: f64 = if self.is_insulated { (omega * x).cos() } else { (omega * x).sin() };
            let rate: f64 = kappa * kappa + omega * omega;
            2.0 * omega * (-1.0_f64).powi(k) / rate * wave * (-self.diffusion * rate * time).exp()
        };
        (beta * (x - 1.0)).exp() * (layer(x) / layer(1.0) + (1..60).map(mode).sum::<f64>())
    }
}

/// The terms of the sine series of 1 at a point, each with its rate of decay.
fn sines_of_one(x: f64) -> impl Iterator<Item = (f64, f64)> {
    let omegas = (0..60).map(|k| PI * f64::from(2 * k + 1));
    omegas.map(move |omega| (4.0 / omega * (omega * x).sin(), ROD.diffusion * omega * omega))
}

fn heat(dimension: usize, time: f64, rest: &str) -> String {
    format!("dimension = {dimension}\nfinal_time = {time}\noperator.diffusion = 0.4\n{rest}")
}

#[test]
fn a_hot_side_has_its_sine_series_with_a_drift_or_an_insulated_side_opposite() {
    for (rod, time) in
        [(ROD, 0.05), (Rod { drift: -3.0, ..ROD }, 1.5), (Rod { is_insulated: true, ..ROD }, 1.5)]
    {
        let term =
            |(size, rate): (f64, f64)| size * Rod { reaction: rate + 0.3, ..rod }.at(0.8, time);
        let (exact, lower) = (
            sines_of_one(0.3).map(term).sum(),
            if rod.is_insulated { "neumann" } else { "dirichlet" },
        );
        // The same plate, and its mirror image.
        for (drift, kinds, values, x) in [
            (rod.drift, [lower, "dirichlet"], [0, 1], 0.8),
            (-rod.drift, ["dirichlet", lower], [1, 0], 0.2),
        ] {
            let rest: String = format!(
                "operator.drift = [{drift}, 0]\noperator.reaction = 0.3\nquantity.point = [{x}, 0.3]\n\
                 boundary = {{ kind = [{kinds:?}, 'dirichlet'], value = [{values:?}, 0] }}"
            );
            assert_guaranteed(&heat(2, time, &rest), 1e-6, exact, 1e-13);
        }
    }
}

#[test]
fn a_face_of_a_cube_may_be_switched_on() {
    let rest: &str = "quantity.point = [0.6, 0.3, 0]\nboundary.kind = ['dirichlet', 'dirichlet', 'neumann']\n\
        boundary.value = [[0, 'step(t - 0.7)*(2 + cos(pi*x3))'], 0, 0]";
    let term = |(size, rate): (f64, f64)| {
        let rod = |reaction: f64| Rod { reaction, ..ROD }.at(0.6, 0.3);
        size * (2.0 * rod(rate) + rod(rate + ROD.diffusion * PI * PI))
    };
    assert_guaranteed(&heat(3, 1.0, rest), 1e-6, sines_of_one(0.3).map(term).sum(), 1e-13);
}

/// From the centre, a path that is absorbed has met each of the 20 faces with the same chance.
#[test]
fn the_faces_of_a_cube_in_ten_dimensions_share_the_paths() {
    let absorbed = |time: f64| {
        let stays: f64 = sines_of_one(0.5).map(|(size, rate)| size * (-rate * time).exp()).sum();
        1.0 - stays.powi(10)
    };
    let rest: &str = "quantity.point = 0.5\ninitial = [{ formula = 3 }]\n\
        boundary.value = [[0, 1], 0, 0, 0, [4, 0], 0, 0, 0, 0, 0]";
    let exact: f64 = 5.0 / 20.0 * absorbed(0.1) + 3.0 * (1.0 - absorbed(0.1));
    assert_guaranteed(&heat(10, 0.1, rest), 1e-6, exact, 1e-13);
}

#[test]
fn a_front_enters_a_half_space_as_ogata_and_banks_say() {
    let rest: &str = "domain = [[0, inf], [-inf, inf]]\noperator.drift = [0.5, 0]\n\
        quantity.point = [0.4, 2]\nboundary.value = 'step(t - 0.3)*x2'";
    let front =
        |sign: f64| 0.5 * libm::erfc((0.4 + sign * 0.5 * 0.7) / (4.0 * 0.4 * 0.7_f64).sqrt());
    let exact: f64 = 2.0 * (front(-1.0) + (0.5_f64 * 0.4 / 0.4).exp() * front(1.0));
    assert_guaranteed(&heat(2, 1.0, rest), 1e-6, exact, 1e-13);
}

#[test]
fn a_point_on_a_wall_has_its_value_and_a_corner_all_of_theirs() {
    let text = |point: &str| {
        heat(
            4,
            1.0,
            &format!("boundary.value = [[0, 't + x2'], 0, 0, 0]\nquantity.point = {point}"),
        )
    };
    assert_eq!(solve(&text("[1, 0.25, 0.5, 0.5]"), 10), (Status::Converged, 1.25, 0.0));
    assert_eq!(solve(&text("[0, 0.25, 0.5, 0.5]"), 10), (Status::Converged, 0.0, 0.0));
    let (status, value, bound) = solve(&text("[1, 1, 0.5, 0.5]"), 10);
    assert!(status != Status::Converged && value - bound <= 0.0 && value + bound >= 2.0);
}

#[test]
fn such_a_run_has_no_solution_and_says_how_to_get_one() {
    let rest: &str = "boundary.value = [[0, 1], 0]\nquantity.point = 0.5";
    let folder = Folder::with_problem(&heat(2, 1.0, rest));
    let report = folder.run("solve p.toml -o r.h5 --json").exits(0).json();
    let term = |(size, reaction): (f64, f64)| size * Rod { reaction, ..ROD }.at(0.5, 1.0);
    let error: f64 = number(&report, "value") - sines_of_one(0.5).map(term).sum::<f64>();
    assert!(error.abs() <= number(&report, "value_error_bound"), "{report}");
    folder.run("verify r.h5").exits(0);
    folder.run("eval r.h5 --point 0.5").exits(2).says("--method splines");
}
