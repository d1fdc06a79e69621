//! Computing a solution's bounds anew.

use std::time::Instant;

use super::{Options, Pursuit, prepare, stopping};
use crate::solution::{Solution, SolveError, Status, Summary, Usage, start_team};
use crate::spacetime::Team;

impl Solution {
    /// Computes the bounds anew from the problem and the solution alone, and takes them as its
    /// own. Must be called on all ranks.
    pub fn verify(&mut self, options: &Options) -> Result<Summary, SolveError> {
        let start: Instant = Instant::now();
        let team: Team = start_team(options.threads)?;
        prepare::for_verifying(&team, self)?;
        if let Some(asked) = self.quantity().cloned() {
            Pursuit::verify(&team, self, &asked)?;
        }
        match (self.status, stopping::status(self)) {
            (Status::Limit(_), Status::Interrupted) => {}
            (_, status) => self.status = status,
        }
        self.usage = Usage::measure(&team, &self.field, start);
        Ok(self.summary())
    }
}
