//! Values of any type and size between ranks, encoded by postcard and sent in chunks.

use std::collections::VecDeque;

use mpi::datatype::PartitionMut;
use mpi::request::WaitGuard;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use mpi::{Count, Tag};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::World;
use super::world::PrivateWorld;

/// The tag of messages that their receiver expects.
const EXPECTED: Tag = 0;

impl World {
    /// Collective. Every rank's value, in the order of the ranks. Its size grows with the job.
    pub fn all_gather<T: Serialize + DeserializeOwned>(&self, value: T) -> Vec<T> {
        let Some(link) = self.collective_link() else { return vec![value] };
        let encoded: Vec<u8> = encode(&value);
        self.count_sent(encoded.len());
        let mut lengths: Vec<usize> = vec![0; self.size()];
        link.0.all_gather_into(&encoded.len(), &mut lengths[..]);
        let mut starts: Vec<usize> = vec![0];
        lengths.iter().for_each(|length| starts.push(starts[starts.len() - 1] + length));
        let part = |rank: usize| starts[rank]..starts[rank + 1];
        let mut all: Vec<u8> = vec![0; starts[self.size()]];
        // The address of an empty vector is the one that Open MPI reads as MPI_IN_PLACE.
        if (1..=self.chunk_bytes).contains(&all.len()) {
            let [counts, offsets]: [Vec<Count>; 2] = [&lengths[..], &starts[..self.size()]]
                .map(|sizes| sizes.iter().map(|&size| size as Count).collect());
            let mut parts = PartitionMut::new(&mut all[..], counts, offsets);
            link.0.all_gather_varcount_into(&encoded[..], &mut parts);
        } else {
            all[part(self.rank())].copy_from_slice(&encoded);
            (0..self.size()).for_each(|rank| self.spread(&link, rank, &mut all[part(rank)]));
        }
        (0..self.size()).map(|rank| decode(&all[part(rank)])).collect()
    }

    /// Collective. The value of rank 0, which must give one; the others' are ignored.
    pub fn broadcast<T: Serialize + DeserializeOwned>(&self, value: Option<T>) -> T {
        self.broadcast_from(0, value)
    }

    /// Collective. The lowest rank that has a value, with that value.
    pub fn first<T: Serialize + DeserializeOwned>(&self, value: Option<T>) -> Option<(usize, T)> {
        let negated: f64 = self.max(if value.is_some() { -(self.rank() as f64) } else { f64::MIN });
        let rank: usize = Some(-negated as usize).filter(|&rank| rank < self.size())?;
        Some((rank, self.broadcast_from(rank, value)))
    }

    fn broadcast_from<T: Serialize + DeserializeOwned>(
        &self,
        origin: usize,
        value: Option<T>,
    ) -> T {
        let given: Option<T> = (self.rank() == origin).then(|| value.expect("the origin gives it"));
        let mut bytes: Vec<u8> = Vec::new();
        if let Some(link) = self.collective_link() {
            bytes = given.as_ref().map(encode).unwrap_or_default();
            self.count_sent(bytes.len());
            let mut length: usize = bytes.len();
            link.0.process_at_rank(origin as Count).broadcast_into(&mut length);
            bytes.resize(length, 0);
            self.spread(&link, origin, &mut bytes);
        }
        given.unwrap_or_else(|| decode(&bytes))
    }

    /// Sends each value to its rank, and returns one value from each of `sources`, in that order.
    /// Only the ranks concerned take part, and a rank may write to itself. All sends start before
    /// the first receive, so no pattern or size of messages can deadlock.
    pub fn exchange<S: Serialize, T: DeserializeOwned>(
        &self,
        outgoing: &[(usize, S)],
        sources: &[usize],
    ) -> Vec<T> {
        let encoded = outgoing.iter().map(|(rank, value)| (*rank, encode(value)));
        let (mut local, remote): (VecDeque<_>, VecDeque<_>) =
            encoded.partition(|(rank, _)| *rank == self.rank());
        let guard = self.link();
        let link = || guard.as_deref().expect("a world of one has no other ranks");
        mpi::request::scope(|scope| {
            let mut sends: Vec<WaitGuard<[u8], _>> = Vec::new();
            for (rank, bytes) in &remote {
                let target = link().0.process_at_rank(*rank as Count);
                let send = |chunk| target.immediate_send_with_tag(scope, chunk, EXPECTED).into();
                sends.extend(self.outgoing_chunks(bytes).map(send));
            }
            let receive = |&source: &usize| match source == self.rank() {
                true => decode(&local.pop_front().expect("a message to this rank itself").1),
                false => decode(&self.receive(link(), source, EXPECTED)),
            };
            sources.iter().map(receive).collect()
        })
    }

    pub(super) fn receive(&self, link: &PrivateWorld, source: usize, tag: Tag) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        loop {
            let (message, status) =
                link.0.process_at_rank(source as Count).matched_probe_with_tag(tag);
            let (start, length) = (bytes.len(), status.count(u8::equivalent_datatype()) as usize);
            bytes.resize(start + length, 0);
            message.matched_receive_into(&mut bytes[start..]);
            if length < self.chunk_bytes {
                return bytes;
            }
        }
    }

    /// Copies `bytes` from rank `origin` to all others, where they have the same length.
    fn spread(&self, link: &PrivateWorld, origin: usize, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(self.chunk_bytes) {
            link.0.process_at_rank(origin as Count).broadcast_into(chunk);
        }
    }
}

pub(super) fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    postcard::to_stdvec(value).expect("messages are plain data")
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("all ranks run the same program")
}
