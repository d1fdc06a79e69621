//! A moving source on one time cell: interpolated between its shapes at the Gauss nodes.

use ndarray::{Axis, aview1, s};
use rayon::prelude::*;

use super::band::{Band, Moment};
use super::canonical::{Leaf, khatri_rao};
use super::cells::{self, TERMS, UNIT, ancestor, common_cells, side_by_side, span, width};
use super::curve::{Curve, Section};
use super::fit::{Fit, Goal};
use super::interpolation::{Interpolation, NODES, SAFETY, SHAPE_CELLS, STENCIL};
use super::metric::Metric;
use super::piece::Piece;
use super::product::{cost_threshold, remainder_tolerance};
use super::scale::{ProductError, ROUNDING, largest, norm, power, ratio};
use super::scan::Finding;
use super::terms::{Mover, MovingTerm};
use super::{DataError, try_all};
use crate::basis::{Basis, Cell, Expansion, Index, Piecewise};
use crate::linalg::{Matrix, View, entries, owned, product, triangular_factor};
use crate::magnitude::Magnitude;
use crate::spacetime::Model;

/// The parts of the budget for the shapes at the nodes, and for dropping their coefficients.
const SHAPE_SHARE: f64 = 0.05;
const DROP_SHARE: f64 = 0.25;

/// The nodes whose shapes are fitted first. The others inherit their cells down to a level, below
/// which cells follow features that may have moved on.
const SCOUTS: [usize; 2] = [1, TERMS - 2];
const INHERITED_LEVEL: u32 = 8;

/// What the slices of one term in one window share.
///
/// Their tensors are scaled by a product of one discount in each moving mode. By the inequality of
/// the weighted arithmetic and geometric means, the ℓ2 norm then bounds the metric.
pub struct Slicer<'a> {
    pub model: &'a Model,
    pub term: &'a MovingTerm,
    pub metric: Metric,
    /// The number that multiplies the clock and the moving factors.
    pub weight: Magnitude,
    /// The budget for a time cell, over the root of its width.
    pub rate: f64,
    /// The diffusion of the moving modes, summed.
    pub diffusion: f64,
    pub moving_modes: usize,
}

pub struct Slice {
    pub cell: Cell,
    /// Per mover, its discounted and normalised shapes at the Gauss nodes; none if the slice is zero.
    pub leaves: Vec<Leaf>,
    /// The coefficients of the shapes' products in the orthonormal Lagrange polynomials.
    pub amplitudes: [f64; TERMS],
    pub error: f64,
    /// Whether splitting the cell can reduce the error.
    pub open: bool,
    /// False if the error leaves out what lies between the nodes: the slice must not be used.
    pub searched: bool,
    /// The largest L2 norm in space that the source was seen to have.
    pub peak: f64,
    /// The most cells and coefficients that a mover took.
    pub work: usize,
}

/// One mover at all nodes.
struct Shapes {
    fits: Vec<Fit>,
    /// Discounted, with unit columns.
    leaf: Leaf,
    /// What the columns were divided by, in units of the fits' scales.
    lengths: Vec<f64>,
    remainder: f64,
}

impl Slice {
    fn empty(cell: Cell, error: f64, open: bool, peak: f64) -> Slice {
        let amplitudes: [f64; TERMS] = [0.0; TERMS];
        Slice { cell, leaves: Vec::new(), amplitudes, error, open, searched: true, peak, work: 0 }
    }
}

impl Slicer<'_> {
    /// The factor by which a mover's coefficient is scaled.
    pub fn discount(&self, mover: &Mover, index: Index) -> f64 {
        let share: f64 = self.model.diffusion[mover.modes[0]] / self.diffusion;
        self.metric.discount(self.diffusion, index).powf(share)
    }

    /// The slice on `cell`, where the source's norm is expected to be at most `peak`, or is
    /// unknown if that is 0. One whose nodes show more error than `ceiling` is not searched.
    pub fn slice(&self, cell: Cell, mut peak: f64, ceiling: f64) -> Result<Slice, DataError> {
        let mut clock: Piece = Piece::new(&self.term.clock, cell)?;
        if clock.error.is_infinite() {
            return Ok(Slice::empty(cell, clock.error, true, peak));
        }
        if peak == 0.0 && clock.norm > 0.0 {
            peak = self.guess_peak(&clock)?;
        }
        clock.search(&self.term.clock, self.relative(peak) * clock.norm);
        if clock.norm + clock.error == 0.0 {
            return Ok(Slice::empty(cell, 0.0, false, 0.0));
        }
        loop {
            let relative: f64 = self.relative(peak);
            let fit = |mover: &Mover| self.fits(mover, cell, relative / self.moving_modes as f64);
            let fits: Vec<Vec<Fit>> = try_all(&self.term.movers, fit)?;
            let scales: [f64; NODES] = self.products(|mover, node| fits[mover][node].scale());
            peak = largest(scales) * largest(STENCIL.nodes.map(|node| clock.value(node)));
            if self.relative(DataError::require_finite(peak)?) < 0.5 * relative {
                clock = Piece::new(&self.term.clock, cell)?;
                clock.search(&self.term.clock, self.relative(peak) * clock.norm);
                continue;
            }
            let expand = |(mover, fits): (&Mover, Vec<Fit>)| self.expand(mover, fits, relative);
            let shapes: Vec<Shapes> = self.term.movers.par_iter().zip(fits).map(expand).collect();
            return self.assemble(&clock, shapes, scales, peak, ceiling);
        }
    }

    /// The source's norm from rough shapes at one node, which mostly spares a second fit at all.
    fn guess_peak(&self, clock: &Piece) -> Result<f64, DataError> {
        let goal = Goal { cells: SHAPE_CELLS, ..Goal::relative(0.1 / self.moving_modes as f64) };
        let scale = |mover: &Mover| {
            let fit: Fit = Fit::new(&self.section(mover, clock.cell, TERMS / 2), UNIT, goal)?;
            Ok(power(fit.scale(), mover.modes.len()))
        };
        let scales: Vec<Magnitude> = try_all(&self.term.movers, scale)?;
        let size: f64 = scales.into_iter().fold(self.weight, |all, scale| all * scale).to_f64();
        Ok(size.abs() * largest(STENCIL.nodes.map(|node| clock.value(node))))
    }

    /// The relative error allowed for a shape.
    fn relative(&self, peak: f64) -> f64 {
        if peak == 0.0 { 1e-2 } else { (SHAPE_SHARE * self.rate / peak).clamp(1e-15, 1e-2) }
    }

    /// Per node, the weight times a number for each moving mode.
    fn products(&self, factor: impl Fn(usize, usize) -> f64) -> [f64; NODES] {
        std::array::from_fn(|node| {
            let movers = self.term.movers.iter().enumerate();
            let powers = movers.map(|(k, mover)| power(factor(k, node), mover.modes.len()));
            powers.fold(self.weight, |all, power| all * power).to_f64()
        })
    }

    fn time(&self, cell: Cell, local: f64) -> f64 {
        self.model.problem.final_time * cells::point(cell, local)
    }

    fn section<'a>(&self, mover: &'a Mover, cell: Cell, node: usize) -> Section<'a> {
        let t: f64 = self.time(cell, STENCIL.nodes[node]);
        Section { expression: &mover.expression, interval: mover.interval, t }
    }

    /// Two nodes scout, and the others start from their cells. A flash may show at any one node, so
    /// all search between their samples. They share that work unless the scouts found something.
    fn fits(&self, mover: &Mover, cell: Cell, relative: f64) -> Result<Vec<Fit>, DataError> {
        let goal = Goal { cells: SHAPE_CELLS, ..Goal::relative(relative) };
        let scout = |node: usize| Fit::new(&self.section(mover, cell, node), UNIT, goal);
        let scouts: [Fit; 2] = [scout(SCOUTS[0])?, scout(SCOUTS[1])?];
        let surprised: bool = scouts.iter().any(|fit| fit.surprised);
        let inherited =
            scouts.iter().flat_map(Fit::cells).map(|cell| ancestor(cell, INHERITED_LEVEL));
        let start: Vec<Cell> = common_cells(inherited);
        let band =
            Band::new(Interpolation { mover, cell, final_time: self.model.problem.final_time });
        let fit = |node: usize| {
            let section: Section = self.section(mover, cell, node);
            if surprised {
                Fit::from_cells(&section, &start, goal)
            } else {
                Fit::from_cells(&Moment { section, band: &band }, &start, goal)
            }
        };
        let others = (0..NODES).filter(|node| !SCOUTS.contains(node));
        let mut fits: Vec<Fit> = others.map(fit).collect::<Result<_, _>>()?;
        SCOUTS.into_iter().zip(scouts).for_each(|(node, scout)| fits.insert(node, scout));
        Ok(fits)
    }

    fn expand(&self, mover: &Mover, fits: Vec<Fit>, relative: f64) -> Shapes {
        let columns: Vec<Piecewise> = fits.iter().map(|fit| fit.piecewise(fit.scale())).collect();
        let joined: Piecewise = side_by_side(&columns.iter().collect::<Vec<&Piecewise>>());
        let fit_error: f64 = norm(fits.iter().map(Fit::relative_error));
        let tolerance: f64 =
            remainder_tolerance(relative / (self.moving_modes as f64).sqrt(), fit_error);
        let Expansion { indices, coefficients: mut vectors, remainder } =
            Basis::SPACE.expand(&joined, tolerance);
        for (&index, mut row) in indices.iter().zip(vectors.outer_iter_mut()) {
            row *= self.discount(mover, index);
        }
        let lengths: Vec<f64> =
            vectors.columns().into_iter().map(|column| norm(column.iter().copied())).collect();
        for mut row in vectors.outer_iter_mut() {
            row.iter_mut()
                .zip(&lengths)
                .for_each(|(value, &length)| *value = ratio(*value, length));
        }
        Shapes { fits, leaf: Leaf { labels: indices, vectors }, lengths, remainder }
    }

    fn assemble(
        &self,
        clock: &Piece,
        shapes: Vec<Shapes>,
        scales: [f64; NODES],
        peak: f64,
        ceiling: f64,
    ) -> Result<Slice, DataError> {
        let (cell, root) = (clock.cell, width(clock.cell).sqrt());
        let clock_values: [f64; NODES] = STENCIL.nodes.map(|node| root * clock.value(node));
        let lengths =
            self.products(|k, node| shapes[k].fits[node].scale() * shapes[k].lengths[node]);
        let values: [f64; NODES] = std::array::from_fn(|node| clock_values[node] * lengths[node]);
        let shape_errors: [f64; NODES] = std::array::from_fn(|node| {
            STENCIL.roots[node]
                * clock_values[node]
                * scales[node]
                * self.shape_error(&shapes, node)
        });
        let [at_nodes, at_checks] =
            [0..TERMS, TERMS..NODES].map(|nodes| norm(shape_errors[nodes].iter().copied()));
        let noise: f64 = at_nodes.max(at_checks);
        let interpolation: f64 =
            SAFETY * self.metric.heaviest() * self.interpolation_error(&shapes, &values);
        let clock_error: f64 = SAFETY * clock.error * largest(scales);
        let seen: f64 = interpolation + clock_error + noise;
        let budget: f64 = self.rate * root;
        let amplitudes: [f64; TERMS] =
            std::array::from_fn(|node| values[node] * STENCIL.roots[node]);
        let work = |shapes: &Shapes| {
            shapes.leaf.labels.len() + shapes.fits.iter().map(|fit| fit.pieces.len()).sum::<usize>()
        };
        let work: usize = shapes.iter().map(work).max().unwrap_or(0);
        let finest: bool = cells::is_finest(cell, self.term.clock.resolution(span(cell).1));
        let reducible: f64 = interpolation + if clock.is_open() { clock_error } else { 0.0 };
        let is_open =
            |reducible: f64| !finest && (reducible > 4.0 * noise || reducible.is_infinite());
        if seen > ceiling && is_open(reducible) {
            return Ok(Slice { searched: false, work, ..Slice::empty(cell, seen, true, peak) });
        }
        let hidden: f64 =
            self.hidden_error(clock, &shapes, ratio(0.1 * seen.max(budget), peak * root))?;
        let (leaves, dropped) = self.drop_rows(shapes, &amplitudes, DROP_SHARE * seen.max(budget));
        let (error, open) = (seen + hidden + dropped, is_open(reducible + hidden));
        Ok(Slice { cell, leaves, amplitudes, error, open, searched: true, peak, work })
    }

    /// The L2 error of the product of the shapes at a node, against the product of their scales.
    fn shape_error(&self, shapes: &[Shapes], node: usize) -> f64 {
        let (mut fits, mut squares) = (ProductError::default(), 0.0);
        for (mover, shapes) in self.term.movers.iter().zip(shapes) {
            fits.include(
                shapes.fits[node].relative_error(),
                shapes.fits[node].bias(),
                mover.modes.len(),
            );
            squares += mover.modes.len() as f64 * shapes.remainder.powi(2);
        }
        (fits.bound() + squares.sqrt()).min(f64::MAX)
    }

    /// The Lobatto rule's norm of the interpolation error. The products are written in an
    /// orthonormal basis of their span, since Gram matrices would lose half the digits.
    fn interpolation_error(&self, shapes: &[Shapes], values: &[f64; NODES]) -> f64 {
        let join =
            |left: &Matrix, right: View| triangular_factor(khatri_rao(left.view(), right).view());
        let mut all = Matrix::ones((1, NODES));
        for (mover, shapes) in self.term.movers.iter().zip(shapes) {
            let mut square: Matrix = triangular_factor(shapes.leaf.vectors.view());
            let mut rest: usize = mover.modes.len();
            while rest > 0 {
                if rest % 2 == 1 {
                    all = join(&all, square.view());
                }
                rest /= 2;
                if rest > 0 {
                    square = join(&square, square.view());
                }
            }
        }
        let residuals: Matrix = product((all * aview1(values)).view(), STENCIL.residual.t());
        norm(entries(&(residuals * aview1(&STENCIL.roots[TERMS..]))).iter().copied())
    }

    /// What happens between the nodes unseen. Features are followed down to a `relative` norm.
    fn hidden_error(
        &self,
        clock: &Piece,
        shapes: &[Shapes],
        relative: f64,
    ) -> Result<f64, DataError> {
        let (cell, root) = (clock.cell, width(clock.cell).sqrt());
        let size = |shapes: &Shapes| largest(shapes.fits.iter().map(Fit::size));
        let movers: Vec<(&Mover, f64)> =
            self.term.movers.iter().zip(shapes.iter().map(size)).collect();
        let search = |&(mover, size): &(&Mover, f64)| {
            let negligible: f64 =
                relative.clamp(ROUNDING, 1e-2) * size * root / self.moving_modes as f64;
            Interpolation { mover, cell, final_time: self.model.problem.final_time }
                .search(negligible)
        };
        let findings: Vec<Finding> = try_all(&movers, search)?;
        let (mut sizes, mut share) = (self.weight, 0.0);
        for ((mover, size), finding) in movers.into_iter().zip(findings) {
            if !(finding.norm + finding.height).is_finite() {
                return Ok(f64::INFINITY);
            }
            // A pulse in this factor may meet one in the others, so their heights count too.
            let most: f64 = size + finding.height;
            sizes = sizes * power(most, mover.modes.len());
            share += mover.modes.len() as f64 * ratio(finding.norm, most);
        }
        let clock_peak: f64 =
            largest(STENCIL.nodes.map(|node| clock.value(node))) + clock.error / root;
        Ok((sizes * Magnitude::from(share * clock_peak)).to_f64().abs())
    }

    /// The leaves at the Gauss nodes without their cheapest rows, and the error of dropping those.
    fn drop_rows(
        &self,
        shapes: Vec<Shapes>,
        amplitudes: &[f64; TERMS],
        budget: f64,
    ) -> (Vec<Leaf>, f64) {
        let size: f64 = norm(*amplitudes);
        let unit: f64 = size * self.metric.heaviest();
        if unit <= budget {
            return (Vec::new(), unit);
        }
        let costs = |(mover, shapes): (&Mover, &Shapes)| -> Vec<f64> {
            let square = |row: &[f64]| {
                row.iter().zip(amplitudes).map(|(a, b)| (a * b / size).powi(2)).sum::<f64>()
            };
            let rows = entries(&shapes.leaf.vectors).chunks_exact(NODES);
            rows.map(|row| mover.modes.len() as f64 * square(row)).collect()
        };
        let costs: Vec<Vec<f64>> = self.term.movers.iter().zip(&shapes).map(costs).collect();
        let threshold: f64 = cost_threshold(costs.concat(), (budget / unit).powi(2));
        let dropped: f64 = costs.iter().flatten().filter(|&&cost| cost < threshold).sum();
        let leaf = |(Shapes { leaf, .. }, costs): (Shapes, &Vec<f64>)| {
            let rows: Vec<usize> =
                (0..costs.len()).filter(|&row| costs[row] >= threshold).collect();
            let vectors: Matrix = owned(leaf.vectors.select(Axis(0), &rows).slice(s![.., ..TERMS]));
            Leaf { labels: rows.iter().map(|&row| leaf.labels[row]).collect(), vectors }
        };
        (shapes.into_iter().zip(&costs).map(leaf).collect(), unit * dropped.sqrt())
    }
}
