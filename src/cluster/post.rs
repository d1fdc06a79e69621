//! Messages that their receivers do not expect.
//!
//! A synchronous send ends only when it has been received. So once a rank's sends have ended it
//! enters a barrier, receiving meanwhile, and when the barrier ends nothing is under way (Hoefler,
//! Siebert and Lumsdaine's non-blocking consensus). No rank handles a list of all ranks.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mpi::request::{Request, Scope};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use mpi::{Count, Tag};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::World;
use super::messages::{decode, encode};
use super::world::PrivateWorld;

/// How long a waiting rank polls without sleeping.
const EAGER: Duration = Duration::from_micros(300);
/// The longest sleep of a waiting rank.
const IDLE_POLL: Duration = Duration::from_micros(500);

/// An encoded value, with the rank that it goes to or comes from.
pub(super) type Letter = (usize, Vec<u8>);

impl World {
    /// Collective. Sends each value to its rank, and returns those that arrive here with their
    /// senders: in the order of the senders, and for each in the order of sending.
    pub fn post<S: Serialize, T: DeserializeOwned>(
        &self,
        outgoing: impl IntoIterator<Item = (usize, S)>,
    ) -> Vec<(usize, T)> {
        let (mut arrived, remote): (Vec<Letter>, Vec<Letter>) = (by_rank(outgoing).iter())
            .map(|(&rank, values)| (rank, encode(values)))
            .partition(|(rank, _)| *rank == self.rank());
        if let Some(link) = self.collective_link() {
            let tag: Tag = self.next_tag();
            let mut collect = || arrived.extend(self.arrivals(&link, tag));
            self.hand_over(&link, tag, &remote, &mut collect);
            complete(link.0.immediate_barrier(), &mut collect);
        }
        arrived.sort_by_key(|(rank, _)| *rank);
        let values = |(rank, bytes): Letter| {
            decode::<Vec<T>>(&bytes).into_iter().map(move |value| (rank, value))
        };
        arrived.into_iter().flat_map(values).collect()
    }

    /// Collective. Puts each question to its rank, and returns the answers in the same order.
    ///
    /// On every rank, `answer` gets the questions with their askers, and gives an answer to each.
    pub fn ask<Q: Serialize + DeserializeOwned, A: Serialize + DeserializeOwned>(
        &self,
        questions: &[(usize, Q)],
        answer: impl FnOnce(&[(usize, Q)]) -> Vec<A>,
    ) -> Vec<A> {
        let asked: Vec<(usize, Q)> = self.post(questions.iter().map(|(rank, text)| (*rank, text)));
        let replies = by_rank(asked.iter().map(|(rank, _)| *rank).zip(answer(&asked)));
        let order = by_rank(questions.iter().enumerate().map(|(place, (rank, _))| (*rank, place)));
        let sources: Vec<usize> = order.keys().copied().collect();
        let answers: Vec<Vec<A>> = self.exchange(&Vec::from_iter(replies), &sources);
        let placed = order.into_values().flatten().zip(answers.into_iter().flatten());
        placed.collect::<BTreeMap<usize, A>>().into_values().collect()
    }

    /// Sends letters, and calls `meanwhile` until their receivers have begun to take them.
    pub(super) fn hand_over(
        &self,
        link: &PrivateWorld,
        tag: Tag,
        letters: &[Letter],
        mut meanwhile: impl FnMut(),
    ) {
        mpi::request::scope(|scope| {
            let mut sends: Vec<Request<[u8], _>> = Vec::new();
            for (rank, bytes) in letters {
                let target = link.0.process_at_rank(*rank as Count);
                let send = |chunk| target.immediate_synchronous_send_with_tag(scope, chunk, tag);
                sends.extend(self.outgoing_chunks(bytes).map(send));
            }
            sends.into_iter().for_each(|send| complete(send, &mut meanwhile));
        });
    }

    /// The letters with this tag that have come so far.
    pub(super) fn arrivals(&self, link: &PrivateWorld, tag: Tag) -> impl Iterator<Item = Letter> {
        std::iter::from_fn(move || {
            let source = link.0.any_process().immediate_probe_with_tag(tag)?.source_rank() as usize;
            Some((source, self.receive(link, source, tag)))
        })
    }
}

fn by_rank<T>(values: impl IntoIterator<Item = (usize, T)>) -> BTreeMap<usize, Vec<T>> {
    let mut sorted: BTreeMap<usize, Vec<T>> = BTreeMap::new();
    values.into_iter().for_each(|(rank, value)| sorted.entry(rank).or_default().push(value));
    sorted
}

/// Calls `meanwhile` until a request has ended. MPI's own waiting would spin on a core; this
/// sleeps for a small part of the time already waited, which bounds the delay that it adds.
fn complete<'a, D: ?Sized, S: Scope<'a>>(
    mut request: Request<'a, D, S>,
    mut meanwhile: impl FnMut(),
) {
    let start: Instant = Instant::now();
    while let Err(pending) = request.test() {
        request = pending;
        meanwhile();
        rest(start.elapsed());
    }
}

/// Pauses between two polls of a wait that has lasted for `waited`.
pub(super) fn rest(waited: Duration) {
    match nap(waited) {
        Duration::ZERO => std::thread::yield_now(),
        time => std::thread::sleep(time),
    }
}

/// The length of that pause.
pub(super) fn nap(waited: Duration) -> Duration {
    if waited < EAGER { Duration::ZERO } else { IDLE_POLL.min(waited / 32) }
}
