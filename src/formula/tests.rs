//! Enclosures against exact arithmetic, dense samples and closed forms.

use super::*;
use crate::basis::{gauss_legendre, legendre};
use crate::number::Interval;

pub fn program(text: &str) -> Option<Program> {
    let line = |between: Between| {
        Table::kept(vec![TableAxis::new(&[-1.0, 0.0, 0.5, 2.0], between)], &[0.3, -1.0, 2.0, 0.7])
    };
    let grid = [[-1.0, 0.5, 1.0], [0.0, 0.5, 1.0]].map(|at| TableAxis::new(&at, Between::Linear));
    let sheet: &Table = Table::kept(grid.into(), &[1.0, 2.0, 0.1, -0.4, 0.0, 3.0, 0.2, 0.2, 0.9]);
    let tables =
        [("ramp", line(Between::Linear)), ("stairs", line(Between::Step)), ("sheet", sheet)];
    let context = Vocabulary {
        objection: &|_| None,
        dimension: 5,
        constants: &Constants::new(),
        tables: &tables.map(|(name, table)| (name.to_owned(), table)).into(),
        index: None,
        coordinates: false,
    };
    Some(compile(text, &context).ok()?.program.in_dimension(3))
}

/// A side whose ends, centre and length are exact.
pub fn side(low: f64, high: f64) -> Side {
    Side {
        ends: [low.into(), high.into()],
        centre: low.midpoint(high).into(),
        length: (high - low).into(),
        noise: 2.0 * f64::EPSILON * low.abs().max(high.abs()),
    }
}

fn enclose(text: &str, low: f64, high: f64) -> Enclosure<1> {
    program(text).unwrap().enclose(&[side(low, high)])
}

/// A formula in the given variables and a few numbers.
pub fn random_text(random: &mut fastrand::Rng, leaves: &str, depth: usize) -> String {
    let pick = |random: &mut fastrand::Rng, all: &str| {
        random.choice(all.split(' ').collect::<Vec<_>>()).unwrap().to_owned()
    };
    if depth == 0 {
        return pick(random, &format!("{leaves} 0 1 2 3 0.5 0.3 (-1) (-2) (-0.25)"));
    }
    let a = random_text(random, leaves, depth - 1);
    let other_depth = random.usize(..depth);
    let b = random_text(random, leaves, other_depth);
    match random.usize(..6) {
        0 | 1 => {
            let name = pick(
                random,
                "- sin cos tan sinh cosh tanh exp ln sqrt abs erf step erfc expm1 log1p",
            );
            format!("{name}({a})")
        }
        2 => format!("{}({a},{b})", pick(random, "min max")),
        _ => format!("(({a}){}({b}))", pick(random, "+ - * / ^")),
    }
}

#[test]
fn ends_are_the_neighbours_of_exact_results() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let [a, b] = [(); 2].map(|()| random.i64(-(1 << 53)..1 << 53) >> random.u32(..53));
        let [x, y] = [a, b].map(|whole| Interval::point(whole as f64));
        let (a, b) = (i128::from(a), i128::from(b));
        for (result, exact) in [(x * y, a * b), (x * 1024.0.into() + y, 1024 * a + b)] {
            assert!(result.low as i128 <= exact && exact <= result.high as i128);
            assert_eq!(result.is_point(), exact as f64 as i128 == exact);
            assert!(result.high <= result.low.next_up());
        }
        if b > 0 {
            // The signs of fused residuals are exact.
            let (ratio, root, (a, b)) = (x / y, y.sqrt(), (a as f64, b as f64));
            assert!(ratio.low.mul_add(b, -a) <= 0.0 && ratio.high.mul_add(b, -a) >= 0.0);
            assert!(
                root.low.mul_add(root.low, -b) <= 0.0 && root.high.mul_add(root.high, -b) >= 0.0
            );
        }
    }
}

#[test]
fn switches_count_only_inside_the_box() {
    for (text, low, high, smooth) in [
        ("abs(x - 0.5)", 0.0, 0.5, true),
        ("abs(x - 0.5)", 0.0, 0.75, false),
        ("step(x - 0.5)", 0.0, 0.5, true),
        ("step(2 - 4*x)", 0.5, 1.0, true),
        ("step(x - 0.5)", 0.25, 1.0, false),
        ("step(min(x - 0.75, 0))", 0.0, 1.0, false),
        ("step(-(x - 0.5)^2)", 0.0, 1.0, false),
        ("sqrt(max(x - 0.5, 0))", 0.0, 0.5, true),
        ("max(x, 1 - x)", 0.0, 0.5, true),
        ("step(x - 2)*abs(x - 0.5)", 0.0, 1.0, true),
        ("x + exp(-x/max(x - 2, 0))", 0.5, 1.0, true),
        ("x + 1/(1 + exp(1000*x))", 0.25, 1.0, true),
        ("x + tanh(1000*x)", 0.25, 1.0, true),
        ("x + exp(-(x^2 - 0.6*x + 0.09)/1e-8)", 0.375, 0.40625, true),
        ("(x - 0.5)^6", 0.0, 1.0, true),
        ("sqrt(x)", 0.0, 4.0, false),
    ] {
        let error = enclose(text, low, high).interpolation_error();
        assert!(if smooth { error < 1e-13 } else { error > 0.1 }, "{text}: {error}");
    }
}

#[test]
fn singularities_have_bounds_near_their_integrals() {
    let bump = 0.3f64.sqrt() + 0.2f64.sqrt();
    for (text, mean_square) in [
        ("x^-0.25", 8f64.sqrt()),
        ("1/sqrt(sqrt(abs(x - 0.3)))", 4.0 * bump),
        ("((x - 0.3)^2)^-0.125", 4.0 * bump),
        ("ln(2*x)", 2.0),
        ("x^-0.125*x^-0.125 + 0*x", 8f64.sqrt()),
        ("sin(x)/x", 0.9727),
        ("(1 - cos(x))/x^2", 0.2465),
    ] {
        let size = enclose(text, 0.0, 0.5).size;
        let most = if text.contains("ln") { 30.0 } else { 3.0 };
        assert!((1.0..most).contains(&(size / f64::sqrt(mean_square))), "{text}: {size}");
    }
    for text in ["x^-0.5", "x^-0.25*x^-0.25", "1/(x - 0.3)", "sin(x)/x^2", "exp(1/x)"] {
        assert_eq!(enclose(text, 0.0, 0.5).size, f64::INFINITY, "{text}");
    }
}

#[test]
fn random_formulas_obey_their_enclosures() {
    let mut random = fastrand::Rng::with_seed(5);
    let ((nodes, weights), (checks, shares)) = (gauss_legendre(7), gauss_legendre(12));
    let lagrange = |at: f64, node: usize| {
        let (mut here, mut there) = ([0.0; 7], [0.0; 7]);
        legendre(at, &mut here);
        legendre(nodes[node], &mut there);
        weights[node] * here.iter().zip(there).map(|(a, b)| a * b).sum::<f64>()
    };
    let table: Vec<[f64; 7]> =
        checks.iter().map(|&at| std::array::from_fn(|node| lagrange(at, node))).collect();
    let mut sharp = 0;
    for _ in 0..20_000 {
        let depth = random.usize(1..5);
        let text = random_text(&mut random, "x x x (x-0.5) (x-t) t t i", depth);
        let text: String = match random.usize(..4) {
            0 => text.replace("tanh", "ramp").replace("erfc", "stairs").replace("min", "sheet"),
            _ => text,
        };
        let Some(program) = program(&text) else { continue };
        let (start, width) = (random.i32(-8..8) as f64 / 4.0, 0.5f64.powi(random.i32(-1..5)));
        let value = |x: f64, t: f64| program.run(start + width * x, 0.25 + width * t, 0.0);
        let enclosure = program.enclose(&[side(start, start + width), side(0.25, 0.25 + width)]);
        let samples: Vec<f64> = (0..49).map(|k| value(nodes[k / 7], nodes[k % 7])).collect();
        let (mut error, mut size) = (0.0, 0.0);
        for (a, b) in (0..144).map(|k| (k / 12, k % 12)) {
            let exact = value(checks[a], checks[b]);
            let slack = 1e-9 * exact.abs().clamp(1.0, 1e300);
            let inside = !exact.is_finite() || enclosure.range.widened(slack).holds(exact);
            // A point can hit a switch, which has no measure.
            assert!(inside || a == b, "{text} = {exact} from {start} + {width}: {enclosure:?}");
            let fitted: f64 = (0..49).map(|k| samples[k] * table[a][k / 7] * table[b][k % 7]).sum();
            error += shares[a] * shares[b] * (exact - fitted).powi(2);
            size += shares[a] * shares[b] * exact * exact;
        }
        if (error + size).is_finite() {
            let bound = enclosure.interpolation_error() + 1e-14 * size.sqrt();
            assert!(error.sqrt() <= bound, "{text} from {start} + {width}: {error:e}");
            // The squares of tiny values have lost digits.
            assert!(
                size.sqrt() <= enclosure.size * (1.0 + 1e-12) + 1e-150,
                "{text} from {start} + {width}"
            );
            sharp += usize::from(error.sqrt() > 1e-12 && bound < 10.0 * error.sqrt());
        }
    }
    assert!(sharp > 1000, "{sharp}");
}
