//! The time, traffic and memory that an invocation has taken.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Solution;
use crate::cluster::peak_memory;
use crate::spacetime::Team;

/// What an invocation has used.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// The threads of rank 0.
    pub threads: usize,
    pub seconds: f64,
    /// On rank 0 alone, which reports and saves them.
    pub ranks: Vec<RankUsage>,
}

/// One rank's share.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankUsage {
    pub groups: usize,
    /// The reals in its groups.
    pub entries: usize,
    /// The time spent computing rather than waiting.
    pub busy_seconds: f64,
    /// The processor time that its threads took for that.
    pub cpu_seconds: f64,
    pub bytes_sent: u64,
    /// Its messages to single ranks, and the operations that it joined with all.
    pub messages: u64,
    pub collectives: u64,
    /// In bytes.
    pub peak_memory: u64,
}

impl Solution {
    /// Collective: records the usage since `start`.
    pub(crate) fn measure_usage(&mut self, team: &Team, start: Instant) {
        let groups = || self.stage().into_iter().flat_map(|stage| stage.field.groups.values());
        let here = RankUsage {
            groups: groups().count(),
            entries: groups().map(|group| group.tensor.entry_count()).sum(),
            busy_seconds: team.effort().busy.as_secs_f64(),
            cpu_seconds: team.effort().processor.as_secs_f64(),
            bytes_sent: team.world.bytes_sent(),
            messages: team.world.messages(),
            collectives: team.world.collectives(),
            peak_memory: peak_memory(),
        };
        let ranks = team.world.fold(vec![here], |earlier, later| [earlier, later].concat());
        let (threads, seconds) = (team.pool.current_num_threads(), start.elapsed().as_secs_f64());
        self.usage = Usage { threads, seconds, ranks: ranks.unwrap_or_default() };
    }
}
