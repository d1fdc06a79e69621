//! Keeps the data's shapes in the frames during a visit, although they carry no energy yet.
//!
//! A layer in one dimension shows only against the data's shape in all others. The first leaf that
//! finds its layer would otherwise drop that shape, and hide the layers of the leaves after it.

use ndarray::s;

use super::inner::Grams;
use super::links::Links;
use super::refine::Refined;
use super::split::Split;
use crate::basis::Index;
use crate::linalg::{
    LinalgError, Matrix, Svd, dot, entries, outside_span, product, rough_svd, side_by_side,
};
use crate::spacetime::gram::{Core, Junction, Pairing};
use crate::spacetime::{IDENTITY, WHOLE};
use crate::tensor::{align, union};

/// A basis is widened by a direction that holds this share of a datum's square.
const LACKING_SHARE: f64 = 0.01;
/// A leaf keeps an index that holds this share of it.
const CARRIED_SHARE: f64 = 1e-3;
const MOST_DIRECTIONS: usize = 3;
/// Each state of the operator that is tried costs about as much as a gram.
const MOST_STATES: usize = 2;

/// The data as seen from one side of an edge, side by side, each scaled to norm one.
pub struct DataDirections(Matrix);

impl DataDirections {
    fn new(shapes: impl Iterator<Item = Matrix>) -> Self {
        let scaled = shapes.filter_map(|shape| {
            let square = dot(entries(&shape), entries(&shape));
            square.is_normal().then(|| shape / square.sqrt())
        });
        let joined = scaled.reduce(|all, shape| side_by_side(&[all.view(), shape.view()]));
        Self(joined.unwrap_or_default())
    }

    /// On the closed edges of an inner node.
    pub fn at_junction(links: &Links, grams: &Grams, junction: &Junction) -> Self {
        let [first, second, _] = junction.edges();
        Self::new(links.data().map(|(place, link, datum)| {
            // Above an edge, the identity is what goes with the whole operator below it.
            let above = link.pairing == Pairing::Data && !junction.opens_upwards();
            let (closed, slot) = (
                [&grams[place][first], &grams[place][second]],
                if above { WHOLE } else { IDENTITY },
            );
            junction.in_slot(link.pairing, &junction.core(datum), closed, slot)
        }))
    }

    /// What some of the states of mixed derivatives across the open edge make of the group's own
    /// `frame`. Such a term needs a new direction on both sides of the edge, and neither gains alone.
    pub fn of_coupling(
        links: &Links,
        grams: &Grams,
        junction: &Junction,
        frame: &Matrix,
        random: &mut fastrand::Rng,
    ) -> Self {
        let ([first, second, open], at_rate_zero) = (junction.edges(), &grams[links.channels - 1]);
        let states = links.model.operator.states[open];
        let closed: [&Matrix; 2] = [&at_rate_zero[first], &at_rate_zero[second]];
        let sizes = [closed[0].nrows(), closed[1].nrows(), frame.ncols()];
        let core = Core { sizes, values: entries(frame).into() };
        let identity: usize = if junction.opens_upwards() { IDENTITY } else { WHOLE };
        Self::new(random.choose_multiple(WHOLE + 1..states, MOST_STATES).into_iter().map(|state| {
            let slot = Pairing::Full.slot(states, identity, state);
            junction.in_slot(Pairing::Full, &core, closed, slot)
        }))
    }

    /// On the indices that a leaf keeps, to which this adds those that carry the shapes.
    pub fn at_leaf<S>(links: &Links, grams: &Grams, mode: usize, leaf: &mut Refined<S>) -> Self {
        let node = links.model.tree.leaf(mode);
        let Self(shapes) = Self::new(links.data().map(|(place, _, datum)| {
            let frame = product(datum.frames[node].view(), grams[place][node].view());
            align(frame.view(), &datum.labels[mode], &leaf.offered)
        }));
        if shapes.is_empty() {
            return Self(shapes);
        }
        let rows = leaf.offered.iter().zip(shapes.outer_iter());
        let carriers: Vec<Index> =
            rows.filter(|(_, row)| row.dot(row) > CARRIED_SHARE).map(|(index, _)| *index).collect();
        let kept = union(&leaf.kept, &carriers);
        (leaf.frame, leaf.kept) = (align(leaf.frame.view(), &leaf.kept, &kept), kept);
        Self(align(shapes.view(), &leaf.offered, &leaf.kept))
    }

    /// Adds to a basis what it lacks most of the shapes.
    pub fn widen(self, split: Split, rows: &[f64]) -> Result<Split, LinalgError> {
        if self.0.is_empty() {
            return Ok(split);
        }
        let lacking: Matrix = outside_span(split.basis.view(), self.0);
        if dot(entries(&lacking), entries(&lacking)) <= LACKING_SHARE {
            return Ok(split);
        }
        let Svd { left, values, .. } = rough_svd(lacking.view())?;
        let large = values.iter().take(MOST_DIRECTIONS).filter(|&&x| x * x > LACKING_SHARE);
        split.extended(left.slice(s![.., ..large.count()]), rows)
    }
}
