//! Small matrix products under AVX-512. Tiles of up to 24 registers keep both multipliers busy,
//! where `nano-gemm`'s eight reach about three fifths of that.

use std::arch::x86_64::*;

/// The most vectors in a row of a tile.
const WIDEST: usize = 4;

/// `target = factor * left * right`, plus the old `target` if it `is_added`. Each pointer comes with
/// the steps between its rows, and `left` with that between its columns too.
#[derive(Clone, Copy)]
pub struct Product<T> {
    pub sizes: [usize; 3],
    pub target: (*mut T, isize),
    pub left: (*const T, [isize; 2]),
    pub right: (*const T, isize),
    pub factor: T,
    pub is_added: bool,
}

/// A number type with its 512-bit vectors. A `mask` has a bit for each lane that is read or written.
pub trait Lanes: Copy {
    type Vector: Copy;
    const COUNT: usize;

    unsafe fn splat(self) -> Self::Vector;
    unsafe fn load(from: *const Self, mask: u16) -> Self::Vector;
    unsafe fn store(to: *mut Self, mask: u16, vector: Self::Vector);
    unsafe fn multiply_add(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector;
}

macro_rules! lanes {
    ($number:ty, $vector:ty, $splat:ident, $load:ident, $store:ident, $multiply_add:ident) => {
        // SAFETY: the callers have AVX-512, and masked lanes are not touched.
        impl Lanes for $number {
            type Vector = $vector;
            const COUNT: usize = size_of::<$vector>() / size_of::<$number>();

            #[inline(always)]
            unsafe fn splat(self) -> $vector {
                unsafe { $splat(self) }
            }

            #[inline(always)]
            unsafe fn load(from: *const Self, mask: u16) -> $vector {
                unsafe { $load(mask as _, from) }
            }

            #[inline(always)]
            unsafe fn store(to: *mut Self, mask: u16, vector: $vector) {
                unsafe { $store(to, mask as _, vector) }
            }

            #[inline(always)]
            unsafe fn multiply_add(a: $vector, b: $vector, sum: $vector) -> $vector {
                unsafe { $multiply_add(a, b, sum) }
            }
        }
    };
}

lanes!(f32, __m512, _mm512_set1_ps, _mm512_maskz_loadu_ps, _mm512_mask_storeu_ps, _mm512_fmadd_ps);
lanes!(f64, __m512d, _mm512_set1_pd, _mm512_maskz_loadu_pd, _mm512_mask_storeu_pd, _mm512_fmadd_pd);

impl<T: Lanes> Product<T> {
    /// # Safety
    /// The processor must have AVX-512F. The pointers and steps must describe matrices of these
    /// sizes, `target` apart from the others.
    #[target_feature(enable = "avx512f")]
    pub unsafe fn run(&self) {
        let (columns, mut first): (usize, usize) = (self.sizes[2], 0);
        while first < columns {
            let left: usize = (columns - first).div_ceil(T::COUNT);
            // A single vector has too little work for each number that it loads.
            let vectors: usize = if left == WIDEST + 1 { WIDEST - 1 } else { left.min(WIDEST) };
            let last_lanes: usize = (columns - first - (vectors - 1) * T::COUNT).min(T::COUNT);
            let mask: u16 = u16::MAX >> (16 - last_lanes);
            // SAFETY: the strip lies within the columns.
            unsafe {
                match vectors {
                    1 => self.strip::<8, 1>(first, mask),
                    2 => self.strip::<8, 2>(first, mask),
                    3 => self.strip::<8, 3>(first, mask),
                    _ => self.strip::<6, WIDEST>(first, mask),
                }
            }
            first += vectors * T::COUNT;
        }
    }

    #[inline(always)]
    unsafe fn strip<const TALLEST: usize, const VECTORS: usize>(&self, column: usize, mask: u16) {
        let (rows, mut row): (usize, usize) = (self.sizes[0], 0);
        while row < rows {
            let (left, corner) = (rows - row, [row, column]);
            let height: usize =
                if left < 2 * TALLEST && left > TALLEST { left / 2 } else { left.min(TALLEST) };
            // SAFETY: the tile lies within the rows.
            unsafe {
                match height {
                    1 => self.tile::<1, VECTORS>(corner, mask),
                    2 => self.tile::<2, VECTORS>(corner, mask),
                    3 => self.tile::<3, VECTORS>(corner, mask),
                    4 => self.tile::<4, VECTORS>(corner, mask),
                    5 => self.tile::<5, VECTORS>(corner, mask),
                    6 => self.tile::<6, VECTORS>(corner, mask),
                    7 => self.tile::<7, VECTORS>(corner, mask),
                    _ => self.tile::<8, VECTORS>(corner, mask),
                }
            }
            row += height;
        }
    }

    /// The `mask` is that of the last vector in each row.
    #[target_feature(enable = "avx512f")]
    #[allow(
        clippy::needless_range_loop,
        reason = "plain loops are unrolled at every level of optimisation"
    )]
    unsafe fn tile<const ROWS: usize, const VECTORS: usize>(
        &self,
        [row, column]: [usize; 2],
        mask: u16,
    ) {
        let Self {
            target: (target, target_step),
            left: (left, steps),
            right: (right, right_step),
            factor,
            is_added,
            ..
        } = *self;
        let mask = |vector: usize| if vector == VECTORS - 1 { mask } else { u16::MAX };
        // SAFETY: all entries that are touched belong to the tile's rows and columns.
        unsafe {
            let zero: T::Vector = std::mem::zeroed();
            let mut sums: [[T::Vector; VECTORS]; ROWS] = [[zero; VECTORS]; ROWS];
            let (mut left, mut right) = (below(left, row, steps[0]), right.add(column));
            for _ in 0..self.sizes[1] {
                let mut terms: [T::Vector; VECTORS] = [zero; VECTORS];
                for j in 0..VECTORS {
                    terms[j] = T::load(right.add(j * T::COUNT), mask(j));
                }
                for i in 0..ROWS {
                    let factor: T::Vector = (*below(left, i, steps[0])).splat();
                    for j in 0..VECTORS {
                        sums[i][j] = T::multiply_add(factor, terms[j], sums[i][j]);
                    }
                }
                (left, right) = (below(left, 1, steps[1]), below(right, 1, right_step));
            }
            // A load that overlaps the masked part of a store waits for it, so all loads come first.
            let corner: *const T = below(target, row, target_step).add(column);
            for i in 0..ROWS {
                for j in 0..VECTORS {
                    let place: *const T = below(corner, i, target_step).add(j * T::COUNT);
                    let old: T::Vector = if is_added { T::load(place, mask(j)) } else { zero };
                    sums[i][j] = T::multiply_add(factor.splat(), sums[i][j], old);
                }
            }
            for i in 0..ROWS {
                for j in 0..VECTORS {
                    let place: *const T = below(corner, i, target_step).add(j * T::COUNT);
                    T::store(place.cast_mut(), mask(j), sums[i][j]);
                }
            }
        }
    }
}

/// So many steps on. A check for overflow here would keep the tiles out of the registers.
#[inline(always)]
fn below<T>(start: *const T, count: usize, step: isize) -> *const T {
    start.wrapping_offset((count as isize).wrapping_mul(step))
}
