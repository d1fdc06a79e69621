//! The construction of the Donovan–Geronimo–Hardin multiwavelets, on cells of unit width.

use super::ORDER;
use super::spline::{Spline, derivative, jumps, mirror, on_left, on_right, refine};
use super::wide::{
    Wide, add_scaled, combine, complement, dot, eigenvectors, identity, kernel, scaled,
};

/// The left pieces of the even and the odd spline, roughly. They select the best conditioned of the
/// four solutions.
const GUESSES: [[f64; ORDER]; 2] =
    [[-0.11, 0.09, -0.36, -0.56, 0.03, 0.18, 0.02], [0.06, -0.5, -0.09, 0.47, 0.04, -0.11, 0.0]];
const NEWTON_STEPS: usize = 7;
/// A function's first coefficient of at least this size is positive.
const SIGN_THRESHOLD: f64 = 1e-3;

/// The scaling functions of a cell, two pieces each, and the wavelets that follow from them.
pub struct Generators {
    /// The five functions that vanish with their slopes at both ends.
    pub inner: Vec<Spline>,
    /// The right halves of a knot's functions: the one with a value, then the one with a slope.
    halves: Vec<Spline>,
}

/// What the functions of a cell do at one of its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    /// They continue into the next cell; at an end of the interval, into the cell at its other end.
    Inner,
    /// The interval ends, and they vanish there.
    Zero,
    /// The interval ends, with no condition.
    Free,
}

impl Generators {
    pub fn new() -> Generators {
        let bubbles: Vec<Spline> = kernel(&identity(ORDER), |f| breaks(f, 0));
        // The polynomial orthogonal to the bubbles that has only this one end value or slope.
        let hermite = |free: usize| {
            let conditions = |f: &[Wide]| {
                let mut ends: Vec<Wide> = breaks(f, 0);
                ends.remove(free);
                [ends, products(f, &bubbles)].concat()
            };
            refine(&kernel(&identity(ORDER), conditions)[0])
        };
        let polynomials: [Spline; 2] = [hermite(0), hermite(2)];
        let mut inner: Vec<Spline> = each(&bubbles, refine);
        inner.extend(separating_splines(&inner, &polynomials));
        let halves: Vec<Spline> =
            polynomials.into_iter().flat_map(|half| complement(&inner, &[half])).collect();
        Generators { inner, halves }
    }

    /// The even and the odd scaling function of an inner knot, on its two cells.
    pub fn knot(&self) -> Vec<Spline> {
        let join = |half: &Spline, sign: f64| {
            let whole: Spline = [scaled(&mirror(half), Wide::new(sign)), half.clone()].concat();
            scaled(&whole, Wide::new(0.5).sqrt())
        };
        vec![join(&self.halves[0], 1.0), join(&self.halves[1], -1.0)]
    }

    /// The scaling functions that the left end of the interval adds to its cell.
    pub fn left_end(&self, end: End) -> Vec<Spline> {
        match end {
            End::Inner => Vec::new(),
            End::Zero => self.halves[1..].to_vec(),
            End::Free => complement(&[], &self.halves),
        }
    }

    /// The scaling functions of level 0.
    pub fn whole(&self, left: End, right: End) -> Vec<Spline> {
        [self.inner.clone(), each(&self.left_end(right), mirror), self.left_end(left)].concat()
    }

    /// The wavelets that are supported in one cell.
    pub fn cell_wavelets(&self, left: End, right: End) -> Vec<Spline> {
        // Beside an inner knot the coarse functions take any value and slope.
        let reaching = |end: End| self.left_end(if end == End::Zero { end } else { End::Free });
        let coarse: Vec<Spline> =
            [self.inner.clone(), reaching(left), each(&reaching(right), mirror)].concat();
        let coarse: Vec<Spline> = each(&coarse, refine);
        kernel(&self.finer(left, right), |f| products(f, &coarse))
    }

    /// The wavelets of an inner knot, on its two cells.
    pub fn knot_wavelets(&self, cell_wavelets: &[Spline]) -> Vec<Spline> {
        // What the finer knot functions hold beyond the coarse ones, on each side of the knot.
        let coarse: Vec<Spline> = each(&self.whole(End::Free, End::Free), refine);
        let inner: Vec<Spline> = [&coarse[..self.inner.len()], cell_wavelets].concat();
        let ends: Vec<Spline> = [each(&self.halves, refine), each(&self.halves, on_left)].concat();
        let side: Vec<Spline> = complement(&inner, &ends);
        let both: Vec<Spline> =
            [each(&side, |f| on_left(&mirror(f))), each(&side, on_right)].concat();
        let knot: Vec<Spline> = each(&self.knot(), refine);
        kernel(&both, |f| [breaks(f, 2), products(f, &knot)].concat())
    }

    /// The scaling functions of the next level that are supported in the cell.
    fn finer(&self, left: End, right: End) -> Vec<Spline> {
        let first: Vec<Spline> = [self.inner.clone(), self.left_end(left)].concat();
        let second: Vec<Spline> =
            [self.inner.clone(), each(&self.left_end(right), mirror)].concat();
        [each(&first, on_left), each(&second, on_right), self.knot()].concat()
    }
}

/// Rotates orthonormal functions to a diagonal, rising stiffness matrix, and fixes their signs.
pub fn diagonalise(functions: &[Spline], depth: u32) -> Vec<Spline> {
    let slopes: Vec<Spline> = each(functions, |f| derivative(f, depth));
    let rotation: Vec<Vec<Wide>> = eigenvectors(each(&slopes, |f| products(f, &slopes)));
    each(&rotation, |weights| {
        let function: Spline = combine(functions, weights);
        let leading: Option<&Wide> = function.iter().find(|c| c.high.abs() >= SIGN_THRESHOLD);
        scaled(&function, Wide::new(leading.map_or(1.0, |c| c.high.signum())))
    })
}

/// The periodic functions of a single cell: the cell's own, and its knot's wrapped onto it.
pub fn periodic(cell: &[Spline], knot: &[Spline]) -> Vec<Spline> {
    let wrap = |function: &[Wide]| {
        let (before, after) = function.split_at(function.len() / 2);
        before.iter().zip(after).map(|(&a, &b)| a + b).collect()
    };
    [cell.to_vec(), each(knot, wrap)].concat()
}

/// Applies `map` to each function.
pub fn each(functions: &[Spline], map: impl Fn(&[Wide]) -> Spline) -> Vec<Spline> {
    functions.iter().map(|function| map(function)).collect()
}

fn products(function: &[Wide], others: &[Spline]) -> Vec<Wide> {
    others.iter().map(|other| dot(function, other)).collect()
}

/// The jumps of the value, then those of the slope: all zero for a C¹ function.
fn breaks(function: &[Wide], depth: u32) -> Vec<Wide> {
    [jumps(function, depth), jumps(&derivative(function, depth), depth)].concat()
}

/// The even and the odd spline whose removal leaves `polynomials` orthogonal to their mirror images.
fn separating_splines(bubbles: &[Spline], polynomials: &[Spline; 2]) -> [Spline; 2] {
    let spaces: [Vec<Spline>; 2] = [1.0, -1.0].map(|sign| {
        kernel(&identity(2 * ORDER), |f| {
            let mut asymmetry: Spline = f.to_vec();
            add_scaled(&mut asymmetry, Wide::new(-sign), &mirror(f));
            [asymmetry, breaks(f, 1), products(f, bubbles)].concat()
        })
    });
    let mut splines: [Spline; 2] = [0, 1].map(|k| {
        let guess: Spline = GUESSES[k].iter().map(|&c| Wide::new(2.0 * c)).collect();
        combine(&spaces[k], &products(&on_left(&guess), &spaces[k]))
    });
    for _ in 0..NEWTON_STEPS {
        newton_step(&mut splines, &spaces, polynomials);
    }
    splines
}

/// One step for three orthogonality conditions and two unit norms.
fn newton_step(splines: &mut [Spline; 2], spaces: &[Vec<Spline>; 2], polynomials: &[Spline; 2]) {
    let [even, odd] = &*splines;
    // An equation is a row: its defect, then its gradient in the even and in the odd space.
    let row = |defect: Wide, by_even: &[Wide], by_odd: &[Wide]| {
        [vec![defect], products(by_even, &spaces[0]), products(by_odd, &spaces[1])].concat()
    };
    let norm_defect = |f: &[Wide]| (dot(f, f) - Wide::ONE) * Wide::new(0.5);
    let mut rows: Vec<Vec<Wide>> =
        vec![row(norm_defect(even), even, &[]), row(norm_defect(odd), &[], odd)];
    let (a, b) = (products(even, polynomials), products(odd, polynomials));
    for (i, j) in [(0, 0), (0, 1), (1, 1)] {
        let pair: [Spline; 2] = [polynomials[i].clone(), polynomials[j].clone()];
        let defect: Wide = dot(&pair[0], &mirror(&pair[1])) - a[i] * a[j] + b[i] * b[j];
        rows.push(row(defect, &combine(&pair, &[-a[j], -a[i]]), &combine(&pair, &[b[j], b[i]])));
    }
    // The rows are orthogonal to (1, step).
    let normal: &[Wide] = &complement(&complement(&[], &rows), &identity(rows[0].len()))[0];
    let mut step = normal[1..].iter().map(|&entry| entry / normal[0]);
    for (spline, space) in splines.iter_mut().zip(spaces) {
        for (direction, length) in space.iter().zip(&mut step) {
            add_scaled(spline, length, direction);
        }
    }
}
