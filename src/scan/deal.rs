//! Deals the cases of a scan to the ranks and their threads.
//!
//! The ranks meet in rounds. Each tells what it has finished and how many cases it has room for, and
//! all work out the same deal from that. So no rank is spent on dealing, and slow cases hold up no other.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Case, Ladders, Scan};
use crate::cluster::{Halt, Stop, World};
use crate::run::Options;
use crate::solution::{SolveError, Status, start_team};

const ROUND: Duration = Duration::from_millis(10);
/// A thread holds quick cases for about this time in stock, so that it does not wait for a round.
const STOCK: Duration = Duration::from_millis(50);
/// That of a program's main thread.
const STACK_BYTES: usize = 8 << 20;

/// What a rank says in a round.
#[derive(Serialize, Deserialize)]
struct News {
    finished: Vec<Case>,
    room: usize,
    is_working: bool,
    is_halted: bool,
}

/// A thread's word on a case; `case` is `None` if the scan was stopped before its end.
struct Receipt {
    case: Option<Case>,
    time: Duration,
}

/// One rank's end of the deal.
struct Dealer<'a> {
    world: &'a World,
    halt: Halt,
    stop: &'a Stop,
    workers: usize,
    orders: Sender<usize>,
    receipts: Receiver<Receipt>,
}

pub fn run(
    scan: &Scan,
    options: &Options,
    observer: impl FnMut(&[Case]),
) -> Result<Vec<Case>, SolveError> {
    let halt: Halt = options.halt_in_time(Instant::now());
    let (world, threads) =
        start_team(options.threads).map(|team| (team.world, team.pool.current_num_threads()))?;
    let workers: usize = threads.min(scan.case_count().div_ceil(world.size()));
    let of_case = Options {
        threads: Some(threads / workers),
        max_time: scan.max_case_time,
        halt: None,
        is_alone: true,
        ..options.clone()
    };
    let ((orders, queue), (outbox, receipts)) = (channel(), channel());
    let (queue, stop): (Mutex<Receiver<usize>>, Stop) = (Mutex::new(queue), Stop::default());
    let ladders = Ladders::new(scan);
    let work = || {
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).recv();
        while let Ok(number) = next() {
            let start: Instant = Instant::now();
            let case = (!stop.is_requested())
                .then(|| stop.scope(|| scan.solve(number, &of_case, &ladders)));
            let is_cut_short =
                |case: &Case| stop.is_requested() && case.status == Ok(Status::Interrupted);
            let case: Option<Case> = case.filter(|case| !is_cut_short(case));
            let _ = outbox.send(Receipt { case, time: start.elapsed() });
        }
    };
    thread::scope(|scope| {
        let start = |_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let workers: usize = (0..workers).flat_map(start).count();
        let dealer = Dealer { world, halt, stop: &stop, workers, orders, receipts };
        if world.any(workers == 0) {
            return Err(SolveError::NoThread);
        }
        Ok(dealer.deal(scan.case_count(), observer))
    })
}

impl Dealer<'_> {
    /// Collective: goes through rounds until no rank has work, and returns the finished cases.
    fn deal(self, count: usize, mut observer: impl FnMut(&[Case])) -> Vec<Case> {
        let (mut finished, mut receipts): (Vec<Case>, Vec<Receipt>) = Default::default();
        let (mut dealt, mut held, mut per_worker): (usize, usize, usize) = (0, 0, 1);
        loop {
            held -= receipts.len();
            if let Some(slowest) = receipts.iter().map(|receipt| receipt.time).max() {
                per_worker = 1 + (STOCK.as_micros() / slowest.as_micros().max(100)) as usize;
            }
            let all: Vec<News> = self.world.all_gather(News {
                finished: receipts.into_iter().filter_map(|receipt| receipt.case).collect(),
                room: (self.workers * per_worker).saturating_sub(held),
                is_working: held > 0,
                is_halted: self.halt.requested().is_some(),
            });
            if all.iter().any(|news| news.is_halted) {
                self.stop.request();
                dealt = count;
            }
            let is_over: bool = dealt == count && all.iter().all(|news| !news.is_working);
            let fair: usize = (count - dealt).div_ceil(all.len());
            for (rank, news) in all.into_iter().enumerate() {
                finished.extend(news.finished);
                let numbers = dealt..count.min(dealt + news.room.min(fair));
                dealt = numbers.end;
                if rank == self.world.rank() {
                    held += numbers.len();
                    numbers.for_each(|number| {
                        self.orders.send(number).expect("the queue outlasts the deal")
                    });
                }
            }
            observer(&finished);
            if is_over {
                finished.sort_unstable_by_key(|case| case.number);
                return finished;
            }
            receipts = self.collect();
        }
    }

    /// Waits for the next round. Several ranks keep one pace, since MPI spins while it waits.
    fn collect(&self) -> Vec<Receipt> {
        let first: Option<Receipt> = if self.world.size() == 1 {
            self.receipts.recv_timeout(ROUND).ok()
        } else {
            thread::sleep(ROUND);
            None
        };
        first.into_iter().chain(self.receipts.try_iter()).collect()
    }
}
