//! APPLY for `B` and `Bᵀ` (Theorems 5.14, 5.23 and 5.28, Remark 6.2).
//!
//! Between the two, the seven time indices of a knot and its cell share one tensor. They couple
//! to nearly the same others, so this spares most of the sums.

use super::metric::{CoefficientNorm, Metric};
use super::routing::{Parcel, ParcelKind, deliver};
use super::summation::sum_within;
use crate::basis::Scaling;
use crate::data::Data;
use crate::spacetime::{Fault, Field, Grouping, Partition, Team};
use crate::tensor::{Tensor, united_labels};

/// The grouping of all intermediate results.
pub const SLOTS: Grouping = Grouping { partition: Partition::Knot, level: 0 };

/// The share of a tolerance for each of three operators or data that are cut off.
const COMPRESSION_SHARE: f64 = 0.1;
/// The share for summing their terms and scaling the sum.
const SUM_SHARE: f64 = 1.0 - 3.0 * COMPRESSION_SHARE;
/// The share of the transpose's tolerance for its first scaling.
const FIRST_SCALING_SHARE: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
pub enum Orientation {
    Forward,
    Transposed,
}

/// The parts of `B`, each applied to a tolerance.
pub struct Operators<'a> {
    pub team: &'a Team,
    pub metric: Metric<'a>,
    /// The `δ` of the paper's sums, which then define `D_X` and `D_Y`. Without it they are
    /// whatever short sum lies near their functions, and may differ from call to call.
    pub delta: Option<f64>,
    /// At least `‖B‖`, or with a slack its rough size.
    pub norm: f64,
    /// By how much the bound of an operator's small entries is taken to overestimate their effect.
    pub slack: f64,
}

/// A vector of the test space.
pub struct TestVector {
    pub interior: Field,
    pub initial: Field,
}

impl TestVector {
    /// Collective.
    pub fn norm(&self, team: &Team) -> f64 {
        norm(team, &self.interior).hypot(norm(team, &self.initial))
    }
}

/// Collective: the ℓ2 norm.
pub fn norm(team: &Team, field: &Field) -> f64 {
    let squares = field.groups.iter().map(|(&key, group)| (key, group.tensor.norm().powi(2)));
    field.sum(team.world, squares).sqrt()
}

impl Operators<'_> {
    /// The factor by which `D_X` and `D_Y` can differ from their functions (Remarks 4.2 and 4.7).
    pub fn margin(&self) -> f64 {
        1.0 / (1.0 - self.delta.unwrap_or(0.0))
    }

    /// Collective: `w = D_X v` grouped by [`SLOTS`], such that `B v` changes within `tolerance`.
    pub fn bundle(&self, unscaled: &Field, tolerance: f64) -> Result<Field, Fault> {
        let parcels: Vec<Parcel> = Parcel::of_field(ParcelKind::Iterate, unscaled, 1.0, SLOTS);
        let tolerance = tolerance / (self.norm * self.margin());
        deliver(self.team, SLOTS, parcels, tolerance, |times, terms, tolerance| {
            let labels: Vec<Vec<u64>> = united_labels(&terms.iter().collect::<Vec<&Tensor>>());
            let terms: Vec<Tensor> = terms.iter().map(|term| term.restrict(&labels)).collect();
            let weight = self.metric.weight(CoefficientNorm::Trial, times, &terms, &terms);
            let sum = sum_within(self.team, weight.applied_to_all(terms), tolerance, |_, _| 1.0)?;
            sum.map(|sum| weight.removed_from_sum(sum, &labels)).transpose()
        })
    }

    /// Collective: `B v - f` from `w = D_X v`, or `B v` without `data`, within `tolerance`.
    pub fn forward(
        &self,
        unscaled: &Field,
        data: Option<&Data>,
        tolerance: f64,
    ) -> Result<TestVector, Fault> {
        // The errors of B₁ and B₂ are orthogonal.
        let (first, second) = (0.95 * tolerance, 0.3 * tolerance);
        let mut parcels: Vec<Parcel> =
            self.spatial(Orientation::Forward, unscaled, COMPRESSION_SHARE * first)?;
        parcels.extend(self.temporal(Orientation::Forward, unscaled, COMPRESSION_SHARE * first)?);
        parcels
            .extend(self.source(data.and_then(|data| data.window(0)), COMPRESSION_SHARE * first)?);
        let interior: Field = self.scaled_sums(Scaling::Test, parcels, SUM_SHARE * first)?;
        let initial: Option<&Tensor> = data.and_then(Data::initial).map(|initial| &initial.tensor);
        Ok(TestVector { interior, initial: self.initial(unscaled, initial, second)? })
    }

    /// Collective: `Bᵀ` times `residual`, within `tolerance`.
    pub fn transposed(&self, residual: &TestVector, tolerance: f64) -> Result<Field, Fault> {
        let first = FIRST_SCALING_SHARE * tolerance / (self.norm * self.margin());
        let tested: Field =
            self.scale_field(Scaling::Test, &residual.interior, CoefficientNorm::Energy, first)?;
        let rest = (1.0 - FIRST_SCALING_SHARE) * tolerance;
        let mut parcels: Vec<Parcel> =
            self.spatial(Orientation::Transposed, &tested, COMPRESSION_SHARE * rest)?;
        parcels.extend(self.temporal(
            Orientation::Transposed,
            &tested,
            COMPRESSION_SHARE * rest,
        )?);
        parcels.extend(self.initial_transposed(&residual.initial, COMPRESSION_SHARE * rest)?);
        self.scaled_sums(Scaling::Trial, parcels, SUM_SHARE * rest)
    }

    fn scaled_sums(
        &self,
        scaling: Scaling,
        parcels: Vec<Parcel>,
        tolerance: f64,
    ) -> Result<Field, Fault> {
        deliver(self.team, SLOTS, parcels, tolerance, |times, terms, tolerance| {
            self.scale_sum(scaling, times, terms, tolerance)
        })
    }

    /// Collective: `iterate + factor * update` in the iterate's grouping, exactly.
    pub fn add(&self, iterate: &Field, factor: f64, update: &Field) -> Result<Field, Fault> {
        let mut parcels: Vec<Parcel> =
            Parcel::of_field(ParcelKind::Iterate, iterate, 1.0, iterate.grouping);
        parcels.extend(Parcel::of_field(ParcelKind::Update, update, factor, iterate.grouping));
        deliver(self.team, iterate.grouping, parcels, 0.0, |_, terms, _| {
            Ok(Some(Tensor::orthonormal_sum(&terms.iter().collect::<Vec<&Tensor>>())?))
        })
    }
}
