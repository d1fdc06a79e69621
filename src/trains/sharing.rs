//! Deals independent tasks to the ranks and their threads.

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::spacetime::{Fault, Team};

/// Collective: the results of so many tasks, on all ranks. Each is computed once, so neither the
/// number of ranks nor a difference between their processors can set them apart.
pub fn shared<T: Send + Serialize + DeserializeOwned>(
    team: &Team,
    count: usize,
    task: impl Fn(usize) -> Result<T, Fault> + Sync,
) -> Result<Vec<T>, Fault> {
    let mine: Vec<usize> = (team.world.rank()..count).step_by(team.world.size()).collect();
    let done: Vec<(usize, T)> = team.compute(|| {
        let results: Vec<Result<(usize, T), Fault>> =
            mine.par_iter().map(|&k| Ok((k, task(k)?))).collect();
        results.into_iter().collect()
    })?;
    let mut all: Vec<(usize, T)> = team.world.reduce_in_order(done, |mut earlier, later| {
        earlier.extend(later);
        earlier
    });
    all.sort_by_key(|(k, _)| *k);
    Ok(all.into_iter().map(|(_, result)| result).collect())
}
