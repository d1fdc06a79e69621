//! The Galerkin equations of one stage: splines in space, and a discontinuous step in time.
//!
//! Nothing here enters a bound. The unknowns are a spline's coefficients at the Gauss nodes of the
//! stage. A wall's condition replaces the equations of the functions that have a value or a slope there.

mod load;

use std::array::from_fn;
use std::collections::BTreeMap;

use rayon::prelude::*;

pub use load::Load;

use super::array::{AXES, Array, Index, SPACE, indices, position};
use super::dissection::{Dissection, Front};
use super::mesh::{Block, Share, Space, middle_and_half, volume};
use super::operator::{Condition, Face, Operator, Term, coefficient};
use super::testing::Testing;
use crate::linalg::{
    Matrix, Update, add_scaled, as_matrix, entries, entries_mut, multiply, owned, product,
};

/// Above this Biot number of a cell, a Robin wall is solved like a Dirichlet wall.
const STIFF_TRANSFER: f64 = 10.0;
/// A thread takes at least so many cells.
pub const CELLS_TO_A_TASK: usize = 8;

/// How a wall's condition is imposed. Where two walls claim an equation, the later kind has it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Claim {
    None,
    Slope,
    Transfer,
    Value,
}

struct CellSystem {
    shares: Vec<Share>,
    volume: f64,
    testings: [Testing; SPACE],
    claims: Vec<Claim>,
    /// The operator times the duration, and the walls' conditions: one for all times, or one for each.
    stiffness: Vec<Matrix>,
}

pub struct System<'a> {
    pub space: &'a Space<'a>,
    operator: &'a Operator,
    /// For the lower and the upper wall of each dimension.
    claims: Vec<[Claim; 2]>,
    /// Of the reference cell, for the tests that occur.
    masses: BTreeMap<[Testing; SPACE], Matrix>,
    cells: Vec<CellSystem>,
    /// In one dimension that of all equations. Otherwise that of an implicit Euler step.
    factors: Dissection,
}

/// Adds a term's matrix on a cell or a face, in which each axis has the pairs of test and trial function.
fn add_term(
    sum: &mut Array,
    term: &Term,
    factor: f64,
    samples: Array,
    tables: [&Matrix; SPACE],
    block: &Block,
) {
    let halves: [f64; AXES] = block.map(|ends| middle_and_half(ends).1);
    let scale: f64 =
        (0..SPACE).map(|axis| halves[axis].powi(-(term.orders[axis] as i32))).product();
    let axes = (0..SPACE).rev().filter(|&axis| sum.shape[axis] > 1);
    let matrix: Array = axes.fold(samples, |array, axis| array.along(axis, tables[axis]));
    add_scaled(&mut sum.entries, factor * scale, &matrix.entries);
}

impl<'a> System<'a> {
    /// Unless it `holds_cuts` at given values, the equation itself is imposed on them. That leaves no layer.
    pub fn new(space: &'a Space<'a>, operator: &'a Operator, holds_cuts: bool) -> System<'a> {
        let (mesh, element) = (space.mesh, space.element);
        let claim = |axis: usize, side: usize| match &operator.walls[axis][side] {
            Condition::Flux { .. } if mesh.axes[axis].is_periodic => Claim::Transfer,
            Condition::Flux { terms, .. } => {
                let mut cell: Index = mesh.shape().map(|cells| cells / 2);
                cell[axis] = side * (mesh.axes[axis].cells() - 1);
                let point = Face { cell, axis, side, is_interface: false }
                    .block(mesh)
                    .map(|ends| middle_and_half(ends).0);
                let transfer: f64 =
                    coefficient(terms, &[], &point) * mesh.axes[axis].width(cell[axis]);
                let is_stiff: bool = transfer > STIFF_TRANSFER * operator.diffusion(axis, &point);
                if is_stiff { Claim::Transfer } else { Claim::Slope }
            }
            Condition::Free => Claim::None,
            Condition::Cut if !holds_cuts => Claim::None,
            Condition::Value(_) | Condition::Cut => Claim::Value,
        };
        let mut system = System {
            space,
            operator,
            claims: (0..mesh.dimension()).map(|axis| [claim(axis, 0), claim(axis, 1)]).collect(),
            masses: BTreeMap::new(),
            cells: Vec::new(),
            factors: Dissection::default(),
        };
        let cells = mesh.cells().into_par_iter().with_min_len(CELLS_TO_A_TASK);
        system.cells = cells.map(|cell| system.on_cell(cell)).collect();
        for &CellSystem { testings, .. } in &system.cells {
            let mass = |&testing: &Testing| {
                as_matrix(entries(&element.tests(testing).pairs[0][1]), element.size())
            };
            let all = || testings[..mesh.dimension()].iter().map(mass);
            let whole = || {
                all().fold(Matrix::ones((1, 1)), |so_far, it| ndarray::linalg::kron(&so_far, &it))
            };
            system.masses.entry(testings).or_insert_with(whole);
        }
        let width: usize = if system.is_direct() { element.times() } else { 1 };
        let mut owners: Vec<u8> = vec![0; space.unknowns() * width];
        for share in system.cells.iter().flat_map(|cell| &cell.shares) {
            owners[share.unknown * width..][..width].iter_mut().for_each(|count| *count += 1);
        }
        let front = |cell: usize| system.front(&system.cells[cell], width);
        system.factors = Dissection::new(mesh.shape(), &owners, front);
        system
    }

    fn is_direct(&self) -> bool {
        self.space.mesh.dimension() == 1
    }

    fn claim(&self, face: Face) -> Claim {
        if face.is_interface { Claim::Transfer } else { self.claims[face.axis][face.side] }
    }

    /// The function whose equation a wall enters, along the wall's axis, and the factor on its condition.
    fn row(&self, face: Face) -> (usize, f64) {
        let (mesh, claim) = (self.space.mesh, self.claim(face));

        let row: usize = self.space.element.at_end(face.side, usize::from(claim == Claim::Slope));
        (row, volume(&mesh.block(face.cell), Some(face.axis)))
    }

    fn testing(&self, cell: Index, axis: usize) -> Testing {
        let Space { mesh, element, .. } = *self.space;
        if !self.operator.terms.iter().any(|term| term.orders[axis] == 2) {
            let middle: [f64; AXES] = mesh.block(cell).map(|ends| middle_and_half(ends).0);
            let drift: f64 = coefficient(&self.operator.terms, &[axis], &middle);
            return Testing::Upwind(i8::from(drift > 0.0) - i8::from(drift < 0.0));
        }
        let is_wall =
            |&face: &Face| !(mesh.axes[axis].is_periodic && self.claim(face) == Claim::None);
        let row =
            |face: Face| element.at_end(face.side, usize::from(self.claim(face) <= Claim::Slope));
        let mut faces = (0..2).filter_map(|side| self.operator.face(mesh, cell, axis, side));
        Testing::Local(faces.find(is_wall).map(row))
    }

    fn on_cell(&self, cell: Index) -> CellSystem {
        let Space { mesh, element, .. } = *self.space;
        let (block, shape, size) = (mesh.block(cell), self.space.local_shape(), element.size());
        let mut faces: Vec<Face> = self.operator.faces(mesh, cell);
        faces.retain(|face| self.claim(*face) != Claim::None);
        let claim_on = |index: Index| {
            let claiming = faces.iter().filter(|&&face| index[face.axis] == self.row(face).0);
            let claims = claiming.map(|&face| self.claim(face));
            claims.fold(Claim::None, |best, claim| if claim > best { claim } else { best })
        };
        let claims: Vec<Claim> = indices(shape).map(claim_on).collect();
        let paired: Index = shape.map(|length| length * length);
        let places: Vec<usize> = indices(shape).map(|index| position(paired, index)).collect();
        let add_rows = |matrix: &mut Matrix, sum: &Array, wanted: Claim| {
            let rows = entries_mut(matrix).chunks_exact_mut(places.len()).zip(&places).zip(&claims);
            for ((row, place), _) in rows.filter(|(_, claim)| **claim == wanted) {
                let source: &[f64] = &sum.entries[size * place..];
                row.iter_mut().zip(&places).for_each(|(entry, &place)| *entry += source[place]);
            }
        };
        let testings: [Testing; SPACE] = from_fn(|axis| self.testing(cell, axis));
        let table = |term: &Term, axis: usize| {
            &element.tests(testings[axis]).pairs[term.orders[axis]]
                [usize::from(!term.coefficient.uses(axis))]
        };
        let at_time = |time: f64| {
            let sample =
                |term: &Term, on: &Block| term.coefficient.sample(on, &element.rule.nodes, &[time]);
            let (mut matrix, mut sum) =
                (Matrix::zeros((places.len(), places.len())), Array::zeros(paired));
            for term in &self.operator.terms {
                let (factor, tables) =
                    (mesh.duration() * volume(&block, None), from_fn(|it| table(term, it)));
                add_term(&mut sum, term, factor, sample(term, &block), tables, &block);
            }
            add_rows(&mut matrix, &sum, Claim::None);
            for &face in &faces {
                let ((row, factor), value) = (self.row(face), [Term::identity()]);
                let terms: &[Term] = match self.operator.condition(face) {
                    Condition::Flux { terms, .. } => terms,
                    _ => &value,
                };
                sum.entries.fill(0.0);
                for term in terms {
                    let ends: &Matrix = &element.ends[term.orders[face.axis]];
                    let across = Matrix::from_shape_fn((size * size, 1), |(pair, _)| {
                        if pair / size == row { ends[[face.side, pair % size]] } else { 0.0 }
                    });
                    let tables =
                        from_fn(|axis| if axis == face.axis { &across } else { table(term, axis) });
                    add_term(
                        &mut sum,
                        term,
                        factor,
                        sample(term, &face.inside(mesh)),
                        tables,
                        &block,
                    );
                }
                add_rows(&mut matrix, &sum, self.claim(face));
            }
            matrix
        };
        let times: &[f64] =
            if self.operator.depends_on_time() { &element.time_rule.nodes } else { &[0.0] };
        let stiffness: Vec<Matrix> = times.iter().map(|&time| at_time(time)).collect();
        CellSystem {
            shares: self.space.shares(cell),
            volume: volume(&block, None),
            testings,
            claims,
            stiffness,
        }
    }

    /// A cell's part of what is factored, with `width` unknowns to a spline.
    fn front(&self, cell: &CellSystem, width: usize) -> Front {
        let (count, shift) =
            (cell.shares.len(), Matrix::from_elem((1, 1), self.space.element.shift));
        let stepping: &Matrix =
            if self.is_direct() { &self.space.element.stepping } else { &shift };
        let mut matrix = Matrix::zeros((count * width, count * width));
        for (place, row) in entries_mut(&mut matrix).chunks_exact_mut(count * width).enumerate() {
            let (i, time) = (place / width, place % width);
            let of_time: usize = if self.is_direct() { time } else { cell.stiffness.len() / 2 };
            let stiffness: &[f64] =
                &entries(&cell.stiffness[of_time % cell.stiffness.len()])[i * count..];
            let (mass, steps) = (
                &entries(&self.masses[&cell.testings])[i * count..],
                &entries(stepping)[time * width..],
            );
            let volume: f64 = if cell.claims[i] == Claim::None { cell.volume } else { 0.0 };
            for (j, run) in row.chunks_exact_mut(width).enumerate() {
                let scale: f64 = cell.shares[i].scale * cell.shares[j].scale;
                add_scaled(run, scale * volume * mass[j], steps);
                run[time] += scale * stiffness[j];
            }
        }
        let unknowns =
            |share: &Share| (share.unknown * width..).take(width).map(|unknown| (unknown, 1));
        Front { unknowns: cell.shares.iter().flat_map(unknowns).collect(), matrix }
    }

    /// The left side of the equations.
    fn apply(&self, values: &[f64]) -> Vec<f64> {
        let times: usize = self.space.element.times();
        let stepping: Matrix = owned(self.space.element.stepping.t());
        let on_cell = |cell: &CellSystem| {
            let mut local = Matrix::zeros((cell.shares.len(), times));
            for (run, share) in entries_mut(&mut local).chunks_exact_mut(times).zip(&cell.shares) {
                add_scaled(run, share.scale, &values[share.unknown * times..]);
            }
            let mut image: Matrix = product(
                self.masses[&cell.testings].view(),
                product(local.view(), stepping.view()).view(),
            );
            for (run, &claim) in entries_mut(&mut image).chunks_exact_mut(times).zip(&cell.claims) {
                run.iter_mut()
                    .for_each(|it| *it *= if claim == Claim::None { cell.volume } else { 0.0 });
            }
            let width: usize = times / cell.stiffness.len();
            for (k, stiffness) in cell.stiffness.iter().enumerate() {
                let columns = ndarray::s![.., k * width..(k + 1) * width];
                multiply(
                    image.slice_mut(columns),
                    Update::Add,
                    1.0,
                    stiffness.view(),
                    local.slice(columns),
                );
            }
            image
        };
        let images: Vec<Matrix> =
            self.cells.par_iter().with_min_len(CELLS_TO_A_TASK).map(on_cell).collect();
        let mut sums: Vec<f64> = vec![0.0; values.len()];
        for (cell, image) in self.cells.iter().zip(&images) {
            for (run, share) in entries(image).chunks_exact(times).zip(&cell.shares) {
                add_scaled(&mut sums[share.unknown * times..], share.scale, run);
            }
        }
        sums
    }

    fn precondition(&self, mut sides: Vec<f64>) -> Vec<f64> {
        self.factors
            .solve(&mut sides, if self.is_direct() { 1 } else { self.space.element.times() });
        sides
    }

    /// For each unknown, the residual of its equations that is of no concern, given that of each cell.
    fn residual_units(&self, accuracy: &[f64]) -> Vec<f64> {
        let mut units: Vec<f64> = vec![0.0; self.space.unknowns()];
        for (cell, accuracy) in self.cells.iter().zip(accuracy) {
            for (i, share) in cell.shares.iter().enumerate() {
                let (matrix, factor) = match cell.claims[i] {
                    Claim::None => (&self.masses[&cell.testings], cell.volume),
                    _ => (&cell.stiffness[0], 1.0),
                };
                let size: f64 = factor * matrix.row(i).iter().map(|entry| entry.abs()).sum::<f64>();
                units[share.unknown] += share.scale * size * accuracy;
            }
        }
        units
    }
}
