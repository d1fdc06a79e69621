//! The point masses that states with varying coefficients put on the free ends.

use ndarray::{Axis, aview1, s};

use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, View, owned, product};
use crate::spacetime::{Stencil, WHOLE, WallPart};

/// Those of a stencil on an index set. *Amplitudes* have a row for each end, and the states after
/// the identity side by side.
pub struct PointMasses {
    parts: Vec<WallPart>,
    states: usize,
    /// A row for each function: its values at the two ends, and then its slopes.
    ends: Matrix,
}

impl PointMasses {
    /// `None` if the stencil has no part on a wall.
    pub fn new(basis: Basis, stencil: &Stencil, set: &[Index]) -> Option<Self> {
        let (parts, states) = (stencil.walls.clone(), stencil.states);
        (!parts.is_empty()).then(|| {
            let mut ends = Matrix::zeros((set.len(), 4));
            for (k, mut column) in ends.columns_mut().into_iter().enumerate() {
                column.assign(&aview1(&basis.at_end(set, k % 2, k / 2)));
            }
            Self { parts, states, ends }
        })
    }

    /// The coefficients of a unit mass at each end, as two columns.
    pub fn coefficients(&self) -> View<'_> {
        self.ends.slice(s![.., ..2])
    }

    pub fn amplitudes(&self, frame: View) -> Matrix {
        let (ends, rank) = (product(self.ends.t(), frame), frame.ncols());
        let mut amplitudes = Matrix::zeros((2, (self.states - WHOLE) * rank));
        for &WallPart { side, state, order, weight } in &self.parts {
            let mut target =
                amplitudes.slice_mut(s![side, (state - WHOLE) * rank..(state - WHOLE + 1) * rank]);
            target.scaled_add(weight, &ends.row(2 * order + side));
        }
        amplitudes
    }

    /// The transpose of one state's part of that.
    fn tested(&self, state: usize, amplitudes: View) -> Matrix {
        let mut ends = Matrix::zeros((4, amplitudes.ncols()));
        for part in self.parts.iter().filter(|part| part.state == state) {
            ends.row_mut(2 * part.order + part.side)
                .scaled_add(part.weight, &amplitudes.row(part.side));
        }
        product(self.ends.view(), ends.view())
    }

    /// The transpose of [`Self::amplitudes`].
    pub fn gathered(&self, amplitudes: &Matrix) -> Matrix {
        let rank = amplitudes.ncols() / (self.states - WHOLE);
        let states = (WHOLE..).zip(amplitudes.axis_chunks_iter(Axis(1), rank));
        states.fold(Matrix::zeros((self.ends.nrows(), rank)), |sum, (state, block)| {
            sum + self.tested(state, owned(block).view())
        })
    }

    /// Adds the products of each function's amplitudes to a row for each pair of states.
    pub fn add_squares(&self, diagonal: &mut Matrix) {
        let column = |part: &WallPart| &self.ends.column(2 * part.order + part.side) * part.weight;
        for first in &self.parts {
            for second in self.parts.iter().filter(|second| second.side == first.side) {
                let mut row = diagonal.row_mut(first.state * self.states + second.state);
                row += &(column(first) * column(second));
            }
        }
    }
}
