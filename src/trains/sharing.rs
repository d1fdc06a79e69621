//! Deals independent tasks to the ranks and their threads.

use std::time::Instant;

use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::spacetime::{Fault, Team};

/// Work that cannot be shared, and that one thread does while the others begin with the tasks.
pub struct Aside<'a, S> {
    pub work: &'a (dyn Fn() -> S + Sync),
    /// About its time over that of all tasks. This decides who does which task, and nothing else.
    pub cost: f64,
}

/// The results of the tasks, and of the work beside them with what that has cost.
pub struct Outcome<T, S> {
    pub results: Vec<T>,
    pub aside: Option<S>,
    pub cost: f64,
}

/// Collective: the results of so many tasks, on all ranks. Each is computed once, so neither the
/// number of ranks nor a difference between their processors can set them apart.
pub fn shared<T: Send + Serialize + DeserializeOwned>(
    team: &Team,
    count: usize,
    task: impl Fn(usize) -> Result<T, Fault> + Sync,
) -> Result<Vec<T>, Fault> {
    Ok(shared_beside::<T, ()>(team, count, task, None)?.results)
}

/// Collective: the same, while the first rank also does some other work.
pub fn shared_beside<T, S>(
    team: &Team,
    count: usize,
    task: impl Fn(usize) -> Result<T, Fault> + Sync,
    aside: Option<Aside<S>>,
) -> Result<Outcome<T, S>, Fault>
where
    T: Send + Serialize + DeserializeOwned,
    S: Send + Serialize + DeserializeOwned,
{
    let mut loads: Vec<f64> = vec![0.0; team.world.size()];
    loads[0] = aside.as_ref().map_or(0.0, |aside| aside.cost * count as f64);
    let is_mine = |_: &usize| {
        let idlest: usize =
            (0..loads.len()).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).unwrap_or(0);
        loads[idlest] += 1.0;
        idlest == team.world.rank()
    };
    let mine: Vec<usize> = (0..count).filter(is_mine).collect();
    let done = team.compute(|| {
        let work = || aside.filter(|_| team.world.is_root()).map(|aside| timed(aside.work));
        let tasks =
            || mine.par_iter().with_max_len(1).map(|&k| (k, timed(|| task(k)))).collect::<Vec<_>>();
        let (aside, results) = rayon::join(work, tasks);
        let results = results.into_iter().map(|(k, (result, seconds))| Ok((k, result?, seconds)));
        Ok((results.collect::<Result<Vec<(usize, T, f64)>, Fault>>()?, aside))
    })?;
    let (results, asides): (Vec<_>, Vec<_>) = team.world.all_gather(done).into_iter().unzip();
    let mut results: Vec<(usize, T, f64)> = results.into_iter().flatten().collect();
    results.sort_by_key(|result| result.0);
    let (aside, seconds) = asides.into_iter().flatten().next().unzip();
    let cost: f64 = seconds.unwrap_or(0.0) / results.iter().map(|it| it.2).sum::<f64>().max(1e-9);
    Ok(Outcome { results: results.into_iter().map(|result| result.1).collect(), aside, cost })
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let clock = Instant::now();
    (work(), clock.elapsed().as_secs_f64())
}
