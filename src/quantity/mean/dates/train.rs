//! A function on a product lattice as a tensor train, with a small basis along each coordinate.
//!
//! The middle coordinate is its root, and the others form two arms. A sum of product operators is applied
//! from the arms' ends inwards, and the ranks are then cut from the root outwards. Both measure what they drop.

use ndarray::{Array1, Array3, Axis, s};

use super::compress::{Compressed, frobenius, spectral_bound};
use crate::data::Monitor;
use crate::linalg::{
    Matrix, Update, View, as_matrix, by_rows, entries, multiply, norm, owned, product,
};
use crate::spacetime::Fault;

/// The most entries of a matrix that is formed. Three such are held at once.
const MAX_ENTRIES: usize = 1 << 25;
/// Covers the rounding in a site's norm and in its weights.
const SLACK: f64 = 1.0 + 1e-5;
/// No weight is smaller, so that all can be divided by.
const LEAST_WEIGHT: f64 = 1e-60;

/// The function is `scale` times the product of its sites. The root has the norm one.
pub struct LatticeTrain {
    /// Each from its end inwards.
    arms: [Vec<TrainSite>; 2],
    root: TrainSite,
    pub scale: f64,
    /// Bases and the arms' cores are contractions, and so is all that lies beyond a weighted bond or basis,
    /// if its weights are taken out. This is at least what they fail that by, together.
    gain: f64,
}

struct TrainSite {
    coordinate: usize,
    /// A row for each point of the coordinate's lattice.
    basis: Matrix,
    /// By the outer bond, the basis and the inner bond. The root has the arms' bonds.
    core: Array3<f64>,
    /// How much the function has of each column of the basis, and of each place of an arm's inner bond.
    basis_weights: Array1<f64>,
    bond_weights: Array1<f64>,
}

/// The product of a summand's matrix for a coordinate with some columns.
pub type Matrices<'a> = dyn Fn(usize, usize, View) -> Matrix + 'a;

/// A weighted sum of products of matrices, one to a coordinate.
pub struct ProductSum<'a> {
    pub weights: &'a [f64],
    /// The most rows of its matrices.
    pub points: usize,
    pub apply: &'a Matrices<'a>,
    /// At least the spectral norm of the absolute values of any summand, or of a part of its factors.
    pub gain: f64,
}

/// One coordinate's part of a train: for each point, a row with the matrix from the bond before to the one after.
pub struct FullCore {
    pub matrices: Matrix,
    pub bonds: [usize; 2],
}

/// The errors of some compressions, each of which aims at a `tolerance`.
struct Losses {
    tolerance: f64,
    error: f64,
    gain: f64,
}

fn flat(core: &Array3<f64>) -> &[f64] {
    core.as_slice().expect("stored row by row")
}

fn as_core(matrix: Matrix, shape: [usize; 3]) -> Array3<f64> {
    matrix.into_shape_with_order(shape).expect("stored row by row")
}

/// At least what the products on a site round, against the norm of what enters it.
fn rounding(ranks: &[usize], points: usize) -> f64 {
    let rank = ranks.iter().copied().max().unwrap_or(1) as f64;
    f64::EPSILON * rank.sqrt() * (points as f64 + 10.0 * (rank + 2.0))
}

impl Losses {
    /// Cuts a weighted core along one axis. Returns the columns that are left, and their weights.
    fn cut(&mut self, core: &mut Array3<f64>, axis: usize) -> Result<(Matrix, Array1<f64>), Fault> {
        let mut turned = core.view();
        turned.swap_axes(0, axis);
        let ((size, a, b), turned) = (turned.dim(), turned.as_standard_layout().into_owned());
        let unfolded: Matrix =
            turned.into_shape_with_order((size, a * b)).expect("stored row by row");
        let length: f64 = frobenius(unfolded.view());
        let Compressed { basis, shares, misses, gain } =
            Compressed::by_sketch(unfolded, size / 2, self.tolerance)?;
        let weights = shares.map_axis(Axis(1), |row| norm(row.iter().copied()).max(LEAST_WEIGHT));
        self.gain *=
            SLACK * gain * spectral_bound((&shares / &weights.view().insert_axis(Axis(1))).t());
        self.error += norm(misses.iter().copied()) + rounding(&[size], 0) * length;
        let mut rest: Array3<f64> = as_core(shares, [weights.len(), a, b]);
        rest.swap_axes(0, axis);
        *core = rest.as_standard_layout().into_owned();
        Ok((basis, weights))
    }

    /// Blocks of columns side by side, one for each summand, as a basis and each block's shares in it.
    /// A column counts with its own weight times its summand's.
    fn span(
        &mut self,
        operator: &ProductSum,
        weights: &Array1<f64>,
        block: impl Fn(usize) -> Matrix,
    ) -> Result<(Matrix, Vec<Matrix>), Fault> {
        let (count, width) = (operator.weights.len(), weights.len());
        let scales = |k: usize| weights * operator.weights[k].abs().max(LEAST_WEIGHT);
        let mut all: Option<Matrix> = None;
        for k in 0..count {
            let part: Matrix = block(k) * &scales(k);
            let all: &mut Matrix =
                all.get_or_insert_with(|| Matrix::zeros((part.nrows(), count * width)));
            all.slice_mut(s![.., k * width..(k + 1) * width]).assign(&part);
        }
        let guess: usize = if count > 2 { width + width / 2 } else { width };
        let found = Compressed::new(
            all.unwrap_or_default(),
            guess,
            self.tolerance / (count as f64).sqrt(),
        )?;
        self.error += found.misses.chunks(width).map(|it| norm(it.iter().copied())).sum::<f64>();
        self.gain *= SLACK * found.gain;
        let shares =
            |k: usize| owned(found.shares.slice(s![.., k * width..(k + 1) * width])) / &scales(k);
        let shares: Vec<Matrix> = (0..count).map(shares).collect();
        Ok((found.basis, shares))
    }
}

impl TrainSite {
    /// Its weights are still to be found.
    fn new(coordinate: usize, basis: Matrix, core: Array3<f64>) -> TrainSite {
        TrainSite {
            coordinate,
            basis,
            core,
            basis_weights: Array1::ones(0),
            bond_weights: Array1::ones(0),
        }
    }

    /// The core with one matrix applied to its outer bond and one to its basis, with a column to the inner bond.
    fn transformed(&self, outer: &Matrix, shares: &Matrix) -> Matrix {
        let ((before, size, after), rows) = (self.core.dim(), shares.nrows());
        let mut part = Matrix::zeros((before * rows, after));
        for (k, old) in flat(&self.core).chunks_exact(size * after).enumerate() {
            let block = part.slice_mut(s![k * rows..(k + 1) * rows, ..]);
            multiply(block, Update::Replace, 1.0, shares.view(), as_matrix(old, after));
        }
        let whole: Matrix = product(outer.view(), as_matrix(entries(&part), rows * after));
        by_rows(after, whole.into_raw_vec_and_offset().0)
    }

    /// The new basis, and each summand's matrix from the old one to it.
    fn images(
        &self,
        operator: &ProductSum,
        losses: &mut Losses,
    ) -> Result<Option<(Matrix, Vec<Matrix>)>, Fault> {
        if operator.points * operator.weights.len() * self.basis.ncols() > MAX_ENTRIES {
            return Ok(None);
        }
        let image = |k: usize| (operator.apply)(k, self.coordinate, self.basis.view());
        losses.span(operator, &self.basis_weights, image).map(Some)
    }

    /// The function's values along this coordinate, against a `factor`.
    fn shares(&self, factor: &[f64]) -> Matrix {
        product(as_matrix(factor, factor.len()), self.basis.view())
    }

    fn full_core(&self, order: [usize; 3]) -> FullCore {
        let turned: Array3<f64> =
            self.core.view().permuted_axes(order).as_standard_layout().into_owned();
        let (_, before, after) = turned.dim();
        FullCore {
            matrices: product(self.basis.view(), as_matrix(flat(&turned), before * after)),
            bonds: [before, after],
        }
    }
}

impl LatticeTrain {
    /// The product of one function for each coordinate, none of which is zero.
    pub fn of_product(factors: &[Vec<f64>]) -> LatticeTrain {
        let lengths: Vec<f64> = factors.iter().map(|it| norm(it.iter().copied())).collect();
        let site = |coordinate: usize| TrainSite {
            coordinate,
            basis: &as_matrix(&factors[coordinate], 1) / lengths[coordinate],
            core: Array3::ones((1, 1, 1)),
            basis_weights: Array1::ones(1),
            bond_weights: Array1::ones(1),
        };
        let middle: usize = factors.len() / 2;
        let arms = [
            (0..middle).map(site).collect(),
            (middle + 1..factors.len()).rev().map(site).collect(),
        ];
        LatticeTrain { arms, root: site(middle), scale: lengths.iter().product(), gain: SLACK }
    }

    /// From all its entries in two or three coordinates, with the last running fastest; and at least its error.
    pub fn of_entries(
        entries: Vec<f64>,
        sizes: &[usize],
        tolerance: f64,
    ) -> Result<(LatticeTrain, f64), Fault> {
        let end = |coordinate: usize| {
            let site = |&size: &usize| {
                TrainSite::new(
                    coordinate,
                    Matrix::eye(size),
                    as_core(Matrix::eye(size), [1, size, size]),
                )
            };
            Vec::from_iter(sizes.get(coordinate).map(site))
        };
        let shape: [usize; 3] = [sizes[0], sizes[1], sizes.get(2).copied().unwrap_or(1)];
        let root = TrainSite::new(1, Matrix::eye(sizes[1]), as_core(by_rows(1, entries), shape));
        LatticeTrain { arms: [end(0), end(2)], root, scale: 1.0, gain: 1.0 }.tightened(tolerance)
    }

    fn sites(&self) -> impl Iterator<Item = &TrainSite> {
        self.arms.iter().flatten().chain([&self.root])
    }

    /// In the order of the coordinates, and without the scale.
    pub fn full_cores(&self) -> Vec<FullCore> {
        let forward = self.arms[0].iter().chain([&self.root]).map(|site| site.full_core([1, 0, 2]));
        forward.chain(self.arms[1].iter().rev().map(|site| site.full_core([1, 2, 0]))).collect()
    }

    /// All its entries, with the last coordinate running fastest.
    pub fn entries(&self) -> Vec<f64> {
        let through = |known: Vec<f64>, FullCore { matrices, bonds: [before, after] }: FullCore| {
            let points: usize = matrices.nrows();
            let by_bond = as_core(matrices, [points, before, after]).permuted_axes([1, 0, 2]);
            let by_bond: Array3<f64> = by_bond.as_standard_layout().into_owned();
            product(as_matrix(&known, before), as_matrix(flat(&by_bond), points * after))
                .into_raw_vec_and_offset()
                .0
        };
        self.full_cores().into_iter().fold(vec![self.scale], through)
    }

    /// At least its Euclidean norm.
    pub fn norm(&self) -> f64 {
        self.scale * self.gain
    }

    /// At least what rounding does to its entries or to an inner product, against the norms.
    pub fn rounding(&self) -> f64 {
        self.sites().map(|site| rounding(site.core.shape(), site.basis.nrows())).sum()
    }

    /// The inner product with a product of one function for each coordinate.
    pub fn pair(&self, factors: &[Vec<f64>]) -> f64 {
        let through = |outer: Matrix, site: &TrainSite| {
            site.transformed(&outer, &site.shares(&factors[site.coordinate]))
        };
        let [left, right] =
            self.arms.each_ref().map(|arm| arm.iter().fold(Matrix::ones((1, 1)), through));
        self.scale * product(through(left, &self.root).view(), right.t())[[0, 0]]
    }

    /// With the least ranks for about a `tolerance`, and at least its error. The root may have any norm.
    fn tightened(mut self, tolerance: f64) -> Result<(LatticeTrain, f64), Fault> {
        let length: f64 = norm(flat(&self.root.core).iter().copied()).max(1e-200);
        self.root.core /= length;
        let scale: f64 = self.scale * length;
        let tolerance: f64 = tolerance / scale / (2 * self.sites().count()) as f64;
        let mut losses = Losses { tolerance, error: f64::EPSILON, gain: SLACK * self.gain };
        let cut_basis = |site: &mut TrainSite, losses: &mut Losses| {
            losses.error += rounding(site.core.shape(), 0);
            losses.cut(&mut site.core, 1).map(|(columns, weights)| {
                (site.basis, site.basis_weights) =
                    (product(site.basis.view(), columns.view()), weights);
            })
        };
        cut_basis(&mut self.root, &mut losses)?;
        for (arm, axis) in self.arms.iter_mut().zip([0, 2]) {
            let (mut columns, mut weights) = losses.cut(&mut self.root.core, axis)?;
            // An end's outer bond has one place, which a cut may give either sign.
            let mut sign: f64 = columns[[0, 0]];
            for site in arm.iter_mut().rev() {
                let (before, size, after) = site.core.dim();
                let turned: Matrix = product(as_matrix(flat(&site.core), after), columns.view());
                site.core = as_core(turned * &weights, [before, size, weights.len()]);
                site.bond_weights = weights;
                cut_basis(site, &mut losses)?;
                (columns, weights) = losses.cut(&mut site.core, 0)?;
                site.core /= &site.bond_weights;
                sign = columns[[0, 0]];
            }
            self.root.core *= sign;
        }
        let Losses { error, gain, .. } = losses;
        // The last summand covers a scale that underflows.
        Ok((LatticeTrain { scale: scale.max(1e-280), gain, ..self }, error * gain * scale + 1e-270))
    }

    /// The image under an operator, and at least its error in the Euclidean norm, which aims at a
    /// `tolerance`. `None` if that takes too much memory.
    pub fn apply(
        &self,
        operator: &ProductSum,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<Option<(LatticeTrain, f64)>, Fault> {
        let (count, share) =
            (operator.weights.len(), 0.5 * tolerance / (2 * self.sites().count()) as f64);
        let mut losses = Losses { tolerance: share / self.scale, error: 0.0, gain: SLACK };
        let mut arms: [Vec<TrainSite>; 2] = Default::default();
        // Per arm and summand, the matrix from the old bond to the new one.
        let mut bonds: [Vec<Matrix>; 2] = [(); 2].map(|()| vec![Matrix::ones((1, 1)); count]);
        for ((old, new), bonds) in self.arms.iter().zip(&mut arms).zip(&mut bonds) {
            for site in old {
                monitor.proceed()?;
                let Some((basis, shares)) = site.images(operator, &mut losses)? else {
                    return Ok(None);
                };
                let (before, size) = (bonds[0].nrows(), basis.ncols());
                if before * size * count * site.bond_weights.len() > MAX_ENTRIES {
                    return Ok(None);
                }
                let block = |k: usize| site.transformed(&bonds[k], &shares[k]);
                let (core, next) = losses.span(operator, &site.bond_weights, block)?;
                let after: usize = core.ncols();
                new.push(TrainSite::new(
                    site.coordinate,
                    basis,
                    as_core(core, [before, size, after]),
                ));
                *bonds = next;
            }
        }
        let Some((basis, shares)) = self.root.images(operator, &mut losses)? else {
            return Ok(None);
        };
        let shape: [usize; 3] = [bonds[0][0].nrows(), basis.ncols(), bonds[1][0].nrows()];
        if shape.iter().product::<usize>() > MAX_ENTRIES {
            return Ok(None);
        }
        let mut core = Matrix::zeros((shape[0] * shape[1], shape[2]));
        for (k, &weight) in operator.weights.iter().enumerate() {
            monitor.proceed()?;
            let part: Matrix = self.root.transformed(&bonds[0][k], &shares[k]);
            multiply(core.view_mut(), Update::Add, weight, part.view(), bonds[1][k].t());
        }
        let root = TrainSite::new(self.root.coordinate, basis, as_core(core, shape));
        let image = LatticeTrain { arms, root, scale: self.scale, gain: losses.gain };
        let both = self.sites().zip(image.sites());
        let rounded = both.map(|(old, new)| {
            rounding(&[old.core.shape(), new.core.shape()].concat(), old.basis.nrows() + count)
        });
        let weight: f64 = operator.weights.iter().map(|it| it.abs()).sum();
        let error: f64 = (losses.error + rounded.sum::<f64>() * weight)
            * losses.gain
            * operator.gain
            * self.norm();
        let (image, miss) = image.tightened(0.5 * tolerance)?;
        Ok(Some((image, error + miss)))
    }
}
