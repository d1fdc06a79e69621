//! Other frames and cores for nearly the same train. No bound depends on this file.

use super::metric::{Metric, Principal, gram};
use super::nodes::Nodes;
use super::train::{
    Cores, Train, changed, left_rank, mirrored, occupation, orthogonalise, truncated,
};
use crate::linalg::{LinalgError, Matrix, scale_rows};

/// What the frames may drop, as a share of what a bond may.
pub const FUNCTIONS: f64 = 0.1;

/// Each dimension's [`occupation`], with all others orthonormal.
fn occupations(cores: &Cores) -> Vec<Matrix> {
    let functions = |mode: usize| cores[mode].nrows() / left_rank(cores, mode);
    let (mut orthonormal, mut all) = (cores.clone(), Vec::new());
    orthogonalise(&mut orthonormal, |_, _| {});
    orthogonalise(&mut mirrored(&orthonormal), |turn, core| {
        all.push(occupation(core, functions(cores.len() - 1 - turn)));
    });
    all.reverse();
    all
}

impl Train {
    /// With frames that are orthonormal in the metric of its marginals.
    fn orthonormal(&self) -> Result<Train, LinalgError> {
        let (integrals, mut frames, mut cores) = (self.partial_integrals(), Vec::new(), Vec::new());
        for (mode, frame) in self.frames.iter().enumerate() {
            let nodes = Nodes::new(&frame.knots, []);
            let weights: Vec<f64> =
                Metric::of(&frame.mixed(&integrals.marginal(mode))).weights(&nodes, &nodes.weights);
            let values: Matrix = frame.values(&nodes);
            let mut products: Matrix = gram(&values, &weights, &values);
            // A function that is small need not be unimportant.
            let sizes: Vec<f64> = products.diag().iter().map(|it| it.sqrt().max(1e-140)).collect();
            products.indexed_iter_mut().for_each(|((i, j), it)| *it /= sizes[i] * sizes[j]);
            let principal = Principal::of(&products, 0.0)?;
            let [mut of_frame, mut of_core] = [-1, 1].map(|power| principal.scaled(power));
            scale_rows(&mut of_frame, sizes.iter().map(|size| size.recip()));
            scale_rows(&mut of_core, sizes);
            frames.push(frame.mixed(&of_frame));
            cores.push(changed(&self.cores[mode], &of_core));
        }
        Ok(Train { frames, cores })
    }

    /// With the principal functions of each dimension, but for a `share`, times a `power` of their weights.
    fn principal(mut self, share: f64, power: i32) -> Result<Train, LinalgError> {
        for (mode, occupation) in occupations(&self.cores).iter().enumerate() {
            let principal = Principal::of(occupation, share)?;
            self.frames[mode] = self.frames[mode].mixed(&principal.scaled(power));
            self.cores[mode] = changed(&self.cores[mode], &principal.scaled(-power));
        }
        Ok(self)
    }

    /// With functions whose sizes show how much each one matters.
    pub fn weighted_frames(&self) -> Result<Train, LinalgError> {
        self.orthonormal()?.principal(0.0, 1)
    }

    /// Each bond drops a share `accuracy`.
    pub fn compressed(&self, accuracy: f64) -> Result<Train, LinalgError> {
        let Train { frames, cores }: Train = self.orthonormal()?;
        Train { frames, cores: truncated(cores, accuracy)? }.principal(FUNCTIONS * accuracy, 0)
    }
}
