//! Over-relaxation: a slab or band goes a little beyond its optimum, which its neighbours will move.

use super::local::System;
use super::top::TopSystem;
use crate::basis::Index;
use crate::linalg::{Matrix, dot, entries};
use crate::spacetime::{Field, Group, Key, Model, Partition};
use crate::tensor::align;

/// The best further share of a step is about the square of this over the slab's decay, which is
/// its length times the least eigenvalue.
const DECAY_SCALE: f64 = 2.2;
const LARGEST_SHARE: f64 = 0.2;
/// Without it, a sweep over the bands leaves about half of the error at their interfaces.
const BAND_SHARE: f64 = 0.22;

#[derive(Clone, Copy)]
pub struct Relaxation<'a> {
    /// The group before its visit.
    before: &'a Group,
    share: f64,
}

impl<'a> Relaxation<'a> {
    /// None for a group that is neither a band nor a slab, is alone, or is still zero.
    pub fn of(model: &Model, field: &'a Field, key: Key) -> Option<Self> {
        let (grouping, before) = (field.grouping, &field.groups[&key]);
        let is_one_of_slabs = grouping.level > 0 && grouping.basis().place(key).scaling;
        let decay = model.least_eigenvalue / f64::from(1u32 << grouping.level);
        let share: f64 = match grouping.partition {
            Partition::Knot | Partition::Index => return None,
            _ if is_one_of_slabs => (DECAY_SCALE / decay).powi(2).min(LARGEST_SHARE),
            _ => BAND_SHARE,
        };
        (field.count > 1 && before.tensor.norm() > 0.0).then_some(Self { before, share })
    }

    /// Lengthens the step that led to `group` and won `gain`, within the group's new frames.
    /// `system` is that of its top, on the indices `offered`.
    pub fn overshoot(&self, group: &mut Group, gain: f64, system: &TopSystem, offered: &[Index]) {
        let Group { times, tensor } = group;
        let start: Matrix =
            self.before.tensor.inner(&tensor.with_top(Matrix::eye(tensor.top.ncols())));
        let step: Matrix = &tensor.top - &align(start.view(), &self.before.times, times);
        let padded = align(step.view(), times, offered);
        let energy = dot(entries(&padded), entries(&system.apply(&padded)));
        // Projected into the frames, the step can hold more energy than it won. It is then
        // shortened, so that at most the share's square of the gain is given up.
        if energy > 0.0 {
            tensor.top.scaled_add(self.share * (gain / energy).min(1.0).sqrt(), &step);
        }
    }
}
