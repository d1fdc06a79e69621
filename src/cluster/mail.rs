//! Messages between work that is under way on several ranks, carried by the threads that watch it.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::messages::{decode, encode};
use super::post::Letter;

/// What work under [`World::watch`](super::World::watch) may use to talk to that of other ranks.
/// One thread at a time may receive.
pub struct Mail<'a> {
    pub(super) rank: usize,
    /// `None` only wakes the watching thread.
    outbox: Sender<Option<Letter>>,
    inbox: Mutex<Inbox>,
    flags: &'a Flags,
}

/// What the work shows to the thread that watches it.
#[derive(Default)]
pub(super) struct Flags {
    pub abandoned: AtomicBool,
    pub waiting: AtomicBool,
}

struct Inbox {
    incoming: Receiver<Letter>,
    /// Letters that came while others were wanted, oldest first.
    unread: VecDeque<Letter>,
    waited: Duration,
}

impl Inbox {
    fn take(&mut self, from: impl Fn(usize) -> bool) -> Option<Vec<u8>> {
        self.unread.extend(self.incoming.try_iter());
        let place: usize = self.unread.iter().position(|(sender, _)| from(*sender))?;
        self.unread.remove(place).map(|(_, bytes)| bytes)
    }
}

impl<'a> Mail<'a> {
    pub(super) fn new(
        rank: usize,
        outbox: Sender<Option<Letter>>,
        incoming: Receiver<Letter>,
        flags: &'a Flags,
    ) -> Self {
        let inbox = Inbox { incoming, unread: VecDeque::new(), waited: Duration::ZERO };
        Self { rank, outbox, inbox: Mutex::new(inbox), flags }
    }

    /// Sends a value to another rank, without waiting. Work that is abandoned, or has waited in
    /// vain, sends nothing more: the receiver would take it for the letter that it expects.
    pub fn send(&self, rank: usize, value: &impl Serialize) {
        if !self.flags.abandoned.load(Relaxed) {
            self.hand_in(Some((rank, encode(value))));
        }
    }

    /// The values that have come so far `from` some ranks.
    pub fn arrived<T: DeserializeOwned>(&self, from: impl Fn(usize) -> bool) -> Vec<T> {
        std::iter::from_fn(|| self.inbox().take(&from)).map(|bytes| decode(&bytes)).collect()
    }

    /// Waits for a value `from` one of some ranks. `None` if the work is halted, or abandoned on
    /// some rank.
    pub fn wait<T: DeserializeOwned>(&self, from: impl Fn(usize) -> bool) -> Option<T> {
        let mut inbox: MutexGuard<Inbox> = self.inbox();
        loop {
            if let Some(bytes) = inbox.take(&from) {
                return Some(decode(&bytes));
            }
            let start: Instant = Instant::now();
            self.flags.waiting.store(true, Relaxed);
            self.hand_in(None);
            let letter: Option<Letter> = inbox.incoming.recv().inspect_err(|_| self.abandon()).ok();
            self.flags.waiting.store(false, Relaxed);
            inbox.waited += start.elapsed();
            inbox.unread.push_back(letter?);
        }
    }

    /// The time spent in `wait`.
    pub fn waited(&self) -> Duration {
        self.inbox().waited
    }

    /// Tells all ranks not to wait any longer, since this one will not send what they expect.
    pub fn abandon(&self) {
        self.flags.abandoned.store(true, Relaxed);
    }

    fn hand_in(&self, letter: Option<Letter>) {
        self.outbox.send(letter).expect("the watch outlasts the work");
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;

    use super::*;

    #[test]
    fn nothing_is_sent_after_a_wait_in_vain() {
        let ((outbox, sent), incoming, flags) = (channel(), channel().1, Flags::default());
        let mail = Mail::new(0, outbox, incoming, &flags);
        mail.send(1, &1);
        assert_eq!(mail.wait::<i32>(|_| true), None);
        mail.send(2, &1);
        assert_eq!(Vec::from_iter(sent.try_iter().flatten().map(|(rank, _)| rank)), [1]);
    }
}
