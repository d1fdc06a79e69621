//! A function on a product lattice as a tensor train, with a small basis along each coordinate.
//!
//! A sum of product operators is applied in one sweep, which measures all that it drops. Ranks are
//! chosen by random sketches, on which no bound depends.

use ndarray::{Array3, s};

use crate::data::Monitor;
use crate::linalg::{
    Matrix, Update, View, as_matrix, by_rows, entries, largest, multiply, norm, owned, product, qr,
    side_by_side, svd, triangular_factor,
};
use crate::quantity::mean::gauss::MARGIN;
use crate::spacetime::Fault;

/// The most entries of a matrix that a sweep forms. It holds three such at once.
const MAX_ENTRIES: usize = 1 << 25;
/// A sketch has at least so many columns beyond the rank, and a share of that rank.
const SPARE_COLUMNS: (usize, usize) = (6, 6);

/// The function is `scale` times the product of its sites, whose columns and rows are orthonormal.
pub struct Train {
    pub sites: Vec<Site>,
    pub scale: f64,
    /// At least what their lack of orthonormality lets any product of sites and bases enlarge a vector by.
    gain: f64,
}

pub struct Site {
    pub coordinate: usize,
    /// A row for each point of the coordinate's lattice.
    basis: Matrix,
    /// By the bond before, the basis, and the bond after.
    core: Array3<f64>,
}

/// The product of a summand's matrix for a coordinate with some columns.
pub type Matrices<'a> = dyn Fn(usize, usize, View) -> Matrix + 'a;

/// A weighted sum of products of matrices, one to a coordinate.
pub struct Operator<'a> {
    pub weights: &'a [f64],
    /// The most rows of its matrices.
    pub points: usize,
    pub apply: &'a Matrices<'a>,
    /// At least the spectral norm of the absolute values of any summand, or of a part of its factors.
    pub gain: f64,
}

/// A matrix as `basis * shares`, and what that misses in each column.
struct Compressed {
    basis: Matrix,
    shares: Matrix,
    misses: Vec<f64>,
    /// At least the basis's spectral norm.
    gain: f64,
}

fn frobenius(matrix: View) -> f64 {
    norm(matrix.iter().copied())
}

/// With an allowance for squares that underflow.
fn column_norms(matrix: &Matrix) -> Vec<f64> {
    let mut squares: Vec<f64> = vec![matrix.nrows() as f64 * f64::MIN_POSITIVE; matrix.ncols()];
    for row in entries(matrix).chunks_exact(squares.len()) {
        squares.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry * entry);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

impl Compressed {
    /// Aims at a `tolerance` in the Frobenius norm, and starts from a guess of the rank.
    fn new(matrix: Matrix, rank: usize, tolerance: f64) -> Result<Compressed, Fault> {
        // About half the columns are products of two small weights, and are left out at once.
        let mut misses: Vec<f64> = column_norms(&matrix);
        let least: f64 =
            (0.5 * tolerance / (misses.len() as f64).sqrt()).min(largest(misses.iter().copied()));
        let kept: Vec<usize> =
            (0..misses.len()).filter(|&k| misses[k] >= least || misses[k].is_nan()).collect();
        let rows = entries(&matrix).chunks_exact(misses.len());
        let part: Matrix =
            by_rows(kept.len(), rows.flat_map(|row| kept.iter().map(|&k| row[k])).collect());
        drop(matrix);
        let found = Compressed::by_sketch(part, rank, tolerance)?;
        let mut shares = Matrix::zeros((found.shares.nrows(), misses.len()));
        for ((&k, column), miss) in kept.iter().zip(found.shares.columns()).zip(&found.misses) {
            shares.column_mut(k).assign(&column);
            misses[k] = *miss;
        }
        Ok(Compressed { shares, misses, ..found })
    }

    fn by_sketch(mut matrix: Matrix, mut rank: usize, tolerance: f64) -> Result<Compressed, Fault> {
        let ((rows, columns), mut random) = (matrix.dim(), fastrand::Rng::with_seed(rank as u64));
        let spare = |rank: usize| SPARE_COLUMNS.0 + rank / SPARE_COLUMNS.1;
        let (basis, shares) = loop {
            let width: usize = rank + 2 * spare(rank);
            let span: Matrix = match width {
                _ if rows <= width => Matrix::eye(rows),
                _ if columns <= width => qr(matrix.view()).0,
                _ => {
                    let sketch =
                        Matrix::from_shape_simple_fn((columns, width), || random.f64() - 0.5);
                    qr(product(matrix.view(), sketch.view()).view()).0
                }
            };
            let shares: Matrix = product(span.t(), matrix.view());
            let parts = svd(triangular_factor(shares.t()).t())?;
            let is_dropped =
                |first: &usize| norm(parts.values[*first..].iter().copied()) <= tolerance;
            rank = (1..parts.values.len()).find(is_dropped).unwrap_or(parts.values.len());
            if rank + spare(rank) <= width || rows.min(columns) <= width {
                let kept: View = parts.left.slice(s![.., ..rank]);
                break (product(span.view(), kept), product(kept.t(), shares.view()));
            }
            rank += rank / 4;
        };
        multiply(matrix.view_mut(), Update::Add, -1.0, basis.view(), shares.view());
        let defect: Matrix = product(basis.t(), basis.view()) - Matrix::eye(rank);
        let gain: f64 = 1.0 + frobenius(defect.view()) + (rows * rank + 2) as f64 * f64::EPSILON;
        Ok(Compressed { basis, shares, misses: column_norms(&matrix), gain })
    }
}

impl Site {
    /// The `core` has a column for each place of the bond after.
    fn new(coordinate: usize, basis: Matrix, core: Matrix) -> Site {
        let shape = (core.nrows() / basis.ncols(), basis.ncols(), core.ncols());
        Site {
            coordinate,
            basis,
            core: core.into_shape_with_order(shape).expect("stored row by row"),
        }
    }

    /// The same site for a sweep the other way.
    fn reversed(self) -> Site {
        Site { core: self.core.reversed_axes().as_standard_layout().into_owned(), ..self }
    }

    fn core_by_rows(&self, columns: usize) -> View<'_> {
        as_matrix(self.core.as_slice().expect("stored row by row"), columns)
    }

    pub fn bonds(&self) -> [usize; 2] {
        [self.core.dim().0, self.core.dim().2]
    }

    /// For each point of the lattice, a row with the matrix between its bonds.
    pub fn matrices(&self) -> Matrix {
        let by_basis = self.core.view().permuted_axes([1, 0, 2]);
        let flat: Vec<f64> = by_basis.iter().copied().collect();
        product(self.basis.view(), as_matrix(&flat, self.bonds().iter().product()))
    }

    /// At least what the work on a site rounds, against the norm of what enters it.
    fn rounding(&self, other: &Site, summands: usize) -> f64 {
        let ranks = self.core.shape().iter().chain(other.core.shape());
        let rank = ranks.copied().max().unwrap_or(1) as f64;
        let points = self.basis.nrows() as f64;
        f64::EPSILON * (points * rank.sqrt() + summands as f64 + 10.0 * (rank + 2.0).powi(2))
    }
}

impl Train {
    /// The product of one function for each coordinate, none of which is zero.
    pub fn of_product(factors: &[Vec<f64>]) -> Train {
        let lengths: Vec<f64> = factors.iter().map(|it| norm(it.iter().copied())).collect();
        let site = |(coordinate, factor): (usize, &Vec<f64>)| Site {
            coordinate,
            basis: &as_matrix(factor, 1) / lengths[coordinate],
            core: Array3::ones((1, 1, 1)),
        };
        let sites: Vec<Site> = factors.iter().enumerate().map(site).collect();
        Train { sites, scale: lengths.iter().product(), gain: MARGIN }
    }

    /// From all its entries, with the last coordinate running fastest, and at least its error.
    pub fn of_entries(
        entries: Vec<f64>,
        sizes: &[usize],
        tolerance: f64,
    ) -> Result<(Train, f64), Fault> {
        let length: f64 = norm(entries.iter().copied());
        let (mut rest, mut sites, mut error, mut gain) =
            (by_rows(entries.len(), entries), Vec::new(), 0.0, MARGIN);
        let mut scale: f64 = 0.0;
        for (coordinate, &size) in sizes.iter().enumerate() {
            let (before, columns) = (rest.nrows(), rest.ncols() / size);
            let unfolded: Matrix =
                rest.into_shape_with_order((before * size, columns)).expect("stored row by row");
            let core: Matrix = if coordinate + 1 < sizes.len() {
                let found =
                    Compressed::new(unfolded, size / 3, tolerance / (sizes.len() - 1) as f64)?;
                (error, gain) = (error + norm(found.misses.iter().copied()), gain * found.gain);
                rest = found.shares;
                found.basis
            } else {
                (scale, rest) = (frobenius(unfolded.view()).max(1e-200), Matrix::zeros((0, 0)));
                unfolded / scale
            };
            let site = Site::new(coordinate, Matrix::eye(size), core);
            error += site.rounding(&site, 1) * length;
            sites.insert(0, site.reversed());
        }
        Ok((Train { sites, scale, gain }, MARGIN * gain * error))
    }

    /// The way back.
    pub fn entries(&self) -> Vec<f64> {
        let through = |before: Matrix, site: &Site| {
            let ([left, right], points) = (site.bonds(), site.basis.nrows());
            let matrices = site
                .matrices()
                .into_shape_with_order((points, left, right))
                .expect("stored row by row");
            let by_bond: Vec<f64> = matrices.permuted_axes([1, 0, 2]).iter().copied().collect();
            by_rows(
                right,
                product(before.view(), as_matrix(&by_bond, points * right))
                    .into_raw_vec_and_offset()
                    .0,
            )
        };
        let all: Matrix = self.sites.iter().fold(Matrix::from_elem((1, 1), self.scale), through);
        let sizes: Vec<usize> = self.sites.iter().map(|site| site.basis.nrows()).collect();
        let all = all.into_shape_with_order(sizes).expect("one to a point");
        if self.sites[0].coordinate == 0 { all } else { all.reversed_axes() }
            .iter()
            .copied()
            .collect()
    }

    /// At least its Euclidean norm.
    pub fn norm(&self) -> f64 {
        self.scale * self.gain
    }

    /// At least what rounding does to its entries or to an inner product, against the norms.
    pub fn rounding(&self) -> f64 {
        self.sites.iter().map(|site| site.rounding(site, 1)).sum()
    }

    /// The inner product with a product of one function for each coordinate.
    pub fn pair(&self, factors: &[Vec<f64>]) -> f64 {
        let through = |before: Matrix, site: &Site| {
            let (_, size, after) = site.core.dim();
            let shares: Matrix = product(
                as_matrix(&factors[site.coordinate], site.basis.nrows()),
                site.basis.view(),
            );
            let rest: Matrix = product(before.view(), site.core_by_rows(size * after));
            product(shares.view(), as_matrix(entries(&rest), after))
        };
        self.sites.iter().fold(Matrix::from_elem((1, 1), self.scale), through)[[0, 0]]
    }

    /// The image under an operator, and at least its error in the Euclidean norm, which aims at a
    /// `tolerance`. `None` if that takes too much memory.
    pub fn apply(
        &self,
        operator: &Operator,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Result<Option<(Train, f64)>, Fault> {
        let count: usize = operator.weights.len();
        let tolerance: f64 =
            tolerance / self.scale / (2 * self.sites.len()) as f64 / (count as f64).sqrt();
        // Per summand, its matrix from the new bond to the old one.
        let mut bonds: Vec<Matrix> =
            operator.weights.iter().map(|&weight| Matrix::from_elem((1, 1), weight)).collect();
        let (mut sites, mut error, mut gain, mut scale) = (Vec::new(), 0.0, MARGIN, 0.0);
        for (position, site) in self.sites.iter().enumerate() {
            monitor.proceed()?;
            let (before, (_, size, after)) = (bonds[0].nrows(), site.core.dim());
            let entering: f64 = bonds.iter().map(|bond| frobenius(bond.view())).sum();
            if count * size * operator.points.max(before * after) > MAX_ENTRIES {
                return Ok(None);
            }
            let cores = bonds.iter().map(|it| product(it.view(), site.core_by_rows(size * after)));
            let cores: Vec<Matrix> = cores.collect();
            let images: Compressed = site.images(operator, &cores, tolerance)?;
            let new_size: usize = images.basis.ncols();
            if count * new_size * before * after > MAX_ENTRIES {
                return Ok(None);
            }
            let mut all = Matrix::zeros((before * new_size, count * after));
            for (k, core) in cores.into_iter().enumerate() {
                let shares: Matrix = owned(images.shares.slice(s![.., k * size..(k + 1) * size]));
                for (row, old) in entries(&core).chunks_exact(size * after).enumerate() {
                    let block =
                        s![row * new_size..(row + 1) * new_size, k * after..(k + 1) * after];
                    multiply(
                        all.slice_mut(block),
                        Update::Replace,
                        1.0,
                        shares.view(),
                        as_matrix(old, after),
                    );
                }
            }
            let core: Matrix = if position + 1 < self.sites.len() {
                let Compressed { basis, shares, misses, gain: more } =
                    Compressed::new(all, after, tolerance)?;
                error += misses.chunks(after).map(|it| norm(it.iter().copied())).sum::<f64>();
                bonds = (0..count)
                    .map(|k| owned(shares.slice(s![.., k * after..(k + 1) * after])))
                    .collect();
                gain *= more;
                basis
            } else {
                let sum = Matrix::from_shape_fn((all.nrows(), 1), |(row, _)| all.row(row).sum());
                scale = frobenius(sum.view()).max(1e-200);
                sum / scale
            };
            let new = Site::new(site.coordinate, images.basis, core);
            error += images.misses.iter().sum::<f64>() + site.rounding(&new, count) * entering;
            gain *= images.gain;
            sites.push(new.reversed());
        }
        sites.reverse();
        let error: f64 = MARGIN * error * gain * operator.gain * self.norm() + f64::MIN_POSITIVE;
        Ok(Some((Train { sites, scale: (scale * self.scale).max(1e-280), gain }, error + 1e-270)))
    }
}

impl Site {
    /// The summands' images of the basis, side by side. Each misses little, against its weight in
    /// that summand's core, and `misses` holds these weighted errors.
    fn images(
        &self,
        operator: &Operator,
        cores: &[Matrix],
        tolerance: f64,
    ) -> Result<Compressed, Fault> {
        let (_, size, after) = self.core.dim();
        let weight = |k: usize| {
            let part = cores[k / size].slice(s![.., k % size * after..(k % size + 1) * after]);
            frobenius(part).max(1e-100)
        };
        let weights = ndarray::Array1::from_shape_fn(cores.len() * size, weight);
        let images =
            (0..cores.len()).map(|k| (operator.apply)(k, self.coordinate, self.basis.view()));
        let images: Vec<Matrix> = images.collect();
        let all: Matrix = side_by_side(&Vec::from_iter(images.iter().map(|it| it.view())));
        drop(images);
        let found = Compressed::new(all * &weights, size, tolerance / (size as f64).sqrt())?;
        Ok(Compressed { shares: found.shares / &weights, ..found })
    }
}
