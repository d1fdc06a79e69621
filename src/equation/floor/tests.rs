//! The lower bounds against eigenvalues from closed forms and from dense Galerkin matrices.

use std::f64::consts::{PI, SQRT_2};

use super::ground_state::{AxisOperator, Ends, Search};
use crate::linalg::{Matrix, product, symmetric_eigenvalues};
use crate::problem::Problem;
use crate::spacetime::Model;

fn lowest(matrix: &Matrix) -> f64 {
    symmetric_eigenvalues(matrix.view()).unwrap()[0]
}

fn model(text: &str) -> Model {
    Model::of(Problem::from_toml(text).unwrap()).unwrap()
}

/// By linear elements with a lumped mass, `split` to a cell. The error falls like their squared width.
fn by_elements(line: &AxisOperator, potential: &[f64], split: usize) -> f64 {
    let (count, is_periodic) = (split * potential.len(), matches!(line.ends, Ends::Periodic));
    let (nodes, width) = (count + usize::from(!is_periodic), 1.0 / count as f64);
    let (mut matrix, mut masses) = (Matrix::zeros((nodes, nodes)), vec![0.0; nodes]);
    for element in 0..count {
        let (m, value) = (line.diffusion[element / split], potential[element / split]);
        for (i, j) in [(element, (element + 1) % nodes), ((element + 1) % nodes, element)] {
            matrix[[i, i]] += m / width + 0.5 * width * value;
            matrix[[i, j]] -= m / width;
            masses[i] += 0.5 * width;
        }
    }
    let mut kept: Vec<usize> = (0..nodes).collect();
    if let Ends::Walls(walls) = line.ends {
        for (node, wall) in [0, count].into_iter().zip(walls) {
            matrix[[node, node]] += wall.unwrap_or(0.0);
            kept.retain(|&other| other != node || wall.is_some());
        }
    }
    let entry = |i: usize, j: usize| matrix[[i, j]] / f64::sqrt(masses[i] * masses[j]);
    lowest(&Matrix::from_shape_fn((kept.len(), kept.len()), |(i, j)| entry(kept[i], kept[j])))
}

#[test]
fn a_line_lies_just_below_its_eigenvalue_between_all_walls() {
    let mut random = fastrand::Rng::with_seed(3);
    for case in 0..30 {
        let mut wall = |is_free: bool| is_free.then(|| 6.0 * random.f64() - 3.0);
        let ends = match case % 5 {
            4 => Ends::Periodic,
            kinds => Ends::Walls([wall(kinds % 2 == 0), wall(kinds < 2)]),
        };
        let line = AxisOperator { diffusion: (0..32).map(|_| 0.5 + random.f64()).collect(), ends };
        let (depth, phase) = (60.0 * random.f64(), 7.0 * random.f64());
        let value = |k: i32| depth * ((0.2 * f64::from(k) + phase).sin() + random.f64());
        let potential: Vec<f64> = (0..32).map(value).collect();
        let [coarse, fine] = [2, 4].map(|split| by_elements(&line, &potential, split));
        let exact = fine + (fine - coarse) / 3.0;
        let guess = (case % 2 == 0).then(|| 100.0 * random.f64() - 50.0);
        let found = line.least_eigenvalue(&potential, Search { guess, tolerance: 1e-6 });
        assert!(found <= exact + 1e-5 && found > exact - 0.1, "{ends:?}: {found} for {exact}");
    }
}

#[test]
fn oscillators_keep_to_their_normal_modes_on_any_graph() {
    let mut random = fastrand::Rng::with_seed(5);
    let graphs: [(&[[usize; 2]], f64); 5] = [
        (&[], 0.01),
        (&[[0, 1], [1, 2], [2, 3]], 0.05),
        (&[[0, 1], [0, 2], [0, 3]], 0.05),
        (&[[0, 1], [1, 2], [2, 3], [0, 3]], 0.08),
        (&[[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]], 0.12),
    ];
    for (pairs, loss) in graphs {
        let (mut springs, mut reaction) = (Matrix::zeros((4, 4)), String::from("-10"));
        for i in 0..4 {
            springs[[i, i]] = 1.0 + random.f64();
            reaction += &format!(" + {}*x{}^2/2", springs[[i, i]], i + 1);
        }
        for &[i, j] in pairs {
            let weight = 0.6 * random.f64() - 0.3;
            (springs[[i, j]], springs[[j, i]]) = (weight, weight);
            reaction += &format!(" + ({weight})*x{}*x{}", i + 1, j + 1);
        }
        let found = model(&format!(
            "dimension = 4\nfinal_time = 1\ndomain = [-6, 6]\n[operator]\ndiffusion = 0.5\nreaction = '{reaction}'"
        ));
        let squares = symmetric_eigenvalues(springs.view()).unwrap();
        let energy = 0.5 * squares.iter().map(|square| square.sqrt()).sum::<f64>();
        // What the model leaves of the operator, once it has taken its share of the diffusion.
        let left =
            (1.0 - found.spectrum.0).sqrt() * energy - 10.0 + found.net_reaction - found.reaction;
        assert!((0.0..loss + 0.1 * found.spectrum.0).contains(&left), "{pairs:?}: {left}");
    }
}

/// The values and slopes of a few orthonormal waves, times the roots of the midpoint rule's weights.
fn waves(kind: &str, points: &[f64]) -> [Matrix; 2] {
    let wave = |k: usize| match kind {
        "dirichlet" => (PI * (k + 1) as f64, -0.5 * PI),
        "neumann" => (PI * k as f64, 0.0),
        _ => (2.0 * PI * k.div_ceil(2) as f64, 0.5 * PI * (k % 2) as f64),
    };
    [0, 1].map(|order| {
        Matrix::from_shape_fn((points.len(), 11), |(n, k)| {
            let (frequency, phase) = wave(k);
            let size = if frequency == 0.0 { 1.0 } else { SQRT_2 } * frequency.powi(order);
            size * (frequency * points[n] + phase + 0.5 * PI * f64::from(order)).cos()
                / (points.len() as f64).sqrt()
        })
    })
}

#[test]
fn no_galerkin_matrix_has_an_eigenvalue_below_the_floor() {
    let mut random = fastrand::Rng::with_seed(8);
    let points: Vec<f64> = (0..400).map(|n| (f64::from(n) + 0.5) / 400.0).collect();
    for case in 0..9 {
        let kinds = [case % 3, case / 3].map(|k| ["dirichlet", "neumann", "periodic"][k]);
        let [a, b, c, phase] = [(); 4].map(|()| (40.0 * random.f64()).round() / 2.0);
        let [m, transfer] = [0.5 * random.f64(), f64::from(kinds[0] == "neumann") * -random.f64()];
        let found = model(&format!(
            "dimension = 2\nfinal_time = 1\n[operator]\ndiffusion = ['0.3 + {m}*sin(pi*x1)^2', 0.5]\n\
             reaction = '{a}*cos(2*pi*x1 + {phase}) + {b}*abs(x2 - 0.3) + {c}*cos(3*x1 - 2*x2)/3 - 30'\n\
             [boundary]\nkind = {kinds:?}\ntransfer = [{transfer}, 0]"
        ));
        let bases = kinds.map(|kind| waves(kind, &points));
        let form = |axis: usize, order: usize, weight: &dyn Fn(f64) -> f64| {
            let basis = &bases[axis][order];
            let weighted =
                Matrix::from_shape_fn(basis.dim(), |(n, k)| weight(points[n]) * basis[[n, k]]);
            product(basis.t(), weighted.view())
        };
        let on_walls = waves(kinds[0], &[0.0, 1.0])[0].clone();
        let kept = found.spectrum.0;
        let first = form(0, 1, &|x| 0.3 + m * (PI * x).sin().powi(2) - kept * found.diffusion[0])
            + form(0, 0, &|x| a * (2.0 * PI * x + phase).cos() - 30.0)
            + product(on_walls.t(), on_walls.view()) * (2.0 * transfer);
        let second = form(1, 1, &|_| 0.5 * (1.0 - kept)) + form(1, 0, &|y| b * (y - 0.3).abs());
        let terms = [
            (first, Matrix::eye(11)),
            (Matrix::eye(11), second),
            (form(0, 0, &|x| c * (3.0 * x).cos() / 3.0), form(1, 0, &|y| (2.0 * y).cos())),
            (form(0, 0, &|x| c * (3.0 * x).sin() / 3.0), form(1, 0, &|y| (2.0 * y).sin())),
        ];
        let matrix = Matrix::from_shape_fn((121, 121), |(i, j)| {
            terms.iter().map(|(x, y)| x[[i / 11, j / 11]] * y[[i % 11, j % 11]]).sum()
        });
        let left = lowest(&matrix) + found.net_reaction - found.reaction;
        assert!(
            (0.0..0.5).contains(&left),
            "{kinds:?}: {left} with {kept}, {}",
            found.net_reaction
        );
    }
}

#[test]
fn a_square_is_not_negative_in_any_norm_and_of_any_number_of_coordinates() {
    for operator in ["diffusion = 0.5", "diffusion = [0, 0, 0, 1, 1]", "form = 'forward'"] {
        for square in
            ["sum((x - x[i+1])^2)", "2*(sum(x) - t)^2/3", "-(1 + t)*(0 - sum((x*x[i+1] - 1)^2))"]
        {
            let found = model(&format!(
                "dimension = 5\nfinal_time = 3\ndomain = [-6, 6]\n[operator]\n{operator}\nreaction = '{square}'\n\
                 [[initial]]\nfactor = 'exp(-x^2)'"
            ));
            assert!(found.net_reaction <= 0.25, "{operator}, {square}: {}", found.net_reaction);
        }
    }
}

#[test]
fn a_trap_that_moves_has_the_energy_of_one_at_rest() {
    let found = model(
        "dimension = 3\nfinal_time = 4\ndomain = [-7, 7]\n[operator]\ndiffusion = 0.5\n\
         reaction = 'sum((x - sin(t))^2/2) - 3'",
    );
    let left =
        4.0 * (1.5 * (1.0 - found.spectrum.0).sqrt() - 3.0) + found.net_reaction - found.reaction;
    assert!((0.0..0.4).contains(&left), "{left}");
}
