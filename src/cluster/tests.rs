//! Tests with real processes: each one starts this test program again, to run only itself.

use std::process::{Command, Output};
use std::time::{Duration, Instant};

use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::low_level::raise;

use super::*;
use crate::linalg::{Matrix, limit_blas_threads, product};

const CHILD: &str = "PARABOLT_TEST_CHILD";

fn is_child() -> bool {
    std::env::var_os(CHILD).is_some()
}

/// Runs the calling test in a new process, or in `ranks` of them under mpirun.
fn rerun(ranks: Option<usize>, variables: &str) -> Output {
    // While MPI starts in this process, its environment is not fit to be inherited.
    World::get().unwrap();
    let mut command = Command::new("timeout");
    command.arg("120");
    if let Some(ranks) = ranks {
        command.args(["mpirun", "-n", &ranks.to_string()]).envs([
            ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
            ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
            ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
            ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
            ("OMPI_MCA_oob_tcp_if_include", "lo"),
            ("OMPI_MCA_btl_tcp_if_include", "lo"),
            ("OMPI_MCA_pml", "ob1"),
        ]);
    }
    command.arg(std::env::current_exe().unwrap());
    command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
    command.envs(variables.split_whitespace().map(|pair| pair.split_once('=').unwrap()));
    command.env(CHILD, "1").output().unwrap()
}

fn assert_passes(ranks: Option<usize>, variables: &str) {
    let output = rerun(ranks, variables);
    let passes = String::from_utf8_lossy(&output.stdout).matches("1 passed").count();
    assert!(output.status.success() && passes == ranks.unwrap_or(1), "{output:?}");
}

fn pool() -> Workers {
    Workers::new(ThreadPoolBuilder::new().num_threads(1).build().unwrap())
}

fn check_messages(world: &World) {
    let (rank, size) = (world.rank(), world.size());
    let mut counts = [1, u64::from(world.is_root()) << 60];
    world.sum_counts(&mut counts);
    assert_eq!(counts, [size as u64, 1 << 60]);
    assert_eq!((world.max(-1.5 - rank as f64), world.max(rank as f64)), (-1.5, size as f64 - 1.0));
    assert!(world.max(if world.is_root() { -f64::NAN } else { 1.0 }).is_nan());
    assert!(world.any(rank == size - 1) && !world.any(false));
    assert_eq!(world.all_gather(()).len(), size);
    assert_eq!(world.first((rank >= size / 2).then_some(7 * rank)), Some((size / 2, size / 2 * 7)));
    assert_eq!(world.first(None::<u8>), None);

    // Lengths around multiples of the small chunk, and one beyond MPI's eager limit.
    let longest = if world.chunk_bytes < 100 { 500 } else { 300_000 };
    for length in (0..35).chain([longest]) {
        let letter = |from: usize, to: usize| vec![(16 * from + to) as u8; length + from];
        let all: Vec<_> = (0..size).map(|from| letter(from, 0)).collect();
        assert_eq!(world.all_gather(letter(rank, 0)), all);
        assert_eq!(world.broadcast(world.is_root().then(|| letter(0, 1))), letter(0, 1));
        let outgoing: Vec<_> = (0..size).map(|to| (to, letter(rank, to))).collect();
        let sources: Vec<_> = (0..size).rev().collect();
        let expected: Vec<_> = sources.iter().map(|&from| letter(from, rank)).collect();
        assert_eq!(world.exchange::<_, Vec<u8>>(&outgoing, &sources), expected);
        // Each rank writes twice to those above it, and so hears from a different number.
        let upwards = (rank..size).flat_map(|to| [(to, letter(rank, to)), (to, vec![])]);
        let heard = (0..=rank).flat_map(|from| [(from, letter(from, rank)), (from, vec![])]);
        assert_eq!(world.post::<_, Vec<u8>>(upwards), heard.collect::<Vec<_>>());
    }
    assert_eq!(world.bytes_sent() > 0, size > 1);
}

#[test]
fn sums_and_line_ups_do_not_depend_on_who_has_what() {
    if !is_child() {
        return assert_passes(Some(5), "");
    }
    let world = World::get().unwrap();
    let alone = World::over(SimpleCommunicator::self_comm().duplicate(), 1 << 20);
    let mut random = fastrand::Rng::with_seed(1);
    for count in [0, 1, 2, 3, 7, 100] {
        // Places that cluster near 0 and coincide there, and terms whose sum shows its order.
        let names: Vec<Name> =
            (0..count).map(|k| (random.u64(..) >> (random.u32(..64).pow(2) / 63), k)).collect();
        let holders: Vec<usize> = names.iter().map(|_| random.usize(..5)).collect();
        let held = || names.iter().zip(&holders).filter(|(_, holder)| **holder == world.rank());
        let term = |name: &Name| (*name, name.1.to_string());
        let add = |a: String, b: String| format!("({a} {b})");
        let directory = Directory::new(world, count as usize);
        let sum = directory.sum(held().map(|(name, _)| term(name)), add);
        assert_eq!(sum, Directory::new(&alone, 1).sum(names.iter().map(term), add));
        assert_eq!(sum.map_or(0, |sum| sum.split(' ').count()), names.len());

        // Every rank adds 1 to the length of every thing, and the holder its number.
        let lengths = names.iter().map(|&name| (name, [1]));
        let line = directory.line_up(lengths.chain(held().map(|(&name, _)| (name, [name.1]))));
        assert_eq!((line.count, line.lengths), (count, [(0..count).map(|k| k + 5).sum()]));
        for (name, (position, [part])) in names.iter().zip(line.parts) {
            let before = names.iter().filter(|other| *other < name);
            let start: u64 = before.clone().map(|other| other.1 + 5).sum();
            assert_eq!((position, part), (before.count() as u64, start..start + name.1 + 5));
        }
    }
}

#[test]
fn a_crew_does_each_step_once_and_all_members_get_all_results() {
    if !is_child() {
        return assert_passes(Some(7), "");
    }
    let (world, pool, calm) = (World::get().unwrap(), pool(), Halt::default());
    let (rank, members) = (world.rank(), world.crew_of(world.rank(), 2));
    assert_eq!(members, if rank < 4 { 0..4 } else { 4..7 });
    assert_eq!(world.crew_of(rank, 4), rank..rank + 1);
    let signed = |crew: Crew, count: usize| {
        crew.map(&Vec::from_iter(0..count), |&item| Ok::<_, Abandoned>((item, rank)))
    };
    let dealt =
        |ranks: std::ops::Range<usize>, count| Vec::from_iter((0..count).zip(ranks.cycle()));
    let work = |mail: &Mail| {
        let crew = Crew::new(mail, members.clone());
        assert_eq!(crew.gather(rank), Ok(Vec::from_iter(members.clone())));
        for count in [0, 2, 9] {
            assert_eq!(signed(crew, count), Ok(dealt(members.clone(), count)));
        }
        let middle: usize = members.start + members.len() / 2;
        let halves = [dealt(members.start..middle, 3), dealt(middle..members.end, 5)];
        assert_eq!(crew.join([3, 5], |count, half| signed(half, count)), Ok(halves));
    };
    assert_eq!(world.watch(&pool, &calm, work), Ok(()));
    let give_up = |mail: &Mail| match rank {
        5 => Err(Abandoned).inspect_err(|_| mail.abandon()),
        _ => Crew::new(mail, 0..7).gather(rank),
    };
    assert_eq!(world.watch(&pool, &calm, give_up), Ok(Err(Abandoned)));
}

#[test]
fn mail_arrives_while_others_work_and_no_rank_waits_for_one_that_gave_up() {
    if !is_child() {
        return assert_passes(Some(3), "");
    }
    let (world, pool, calm) = (World::get().unwrap(), pool(), Halt::default());
    let rank = world.rank();
    let pass_round = |mail: &Mail| {
        let mut token: Vec<usize> = if rank == 0 { vec![7; 100_000] } else { mail.wait(|_| true)? };
        token.push(rank);
        mail.send((rank + 1) % 3, &token);
        if rank == 0 { mail.wait(|_| true) } else { Some(token) }
    };
    for _ in 0..3 {
        let token = world.watch(&pool, &calm, pass_round).unwrap().unwrap();
        assert_eq!(token[100_000..], [0, 1, 2][..[3, 2, 3][rank]]);
        let give_up = |mail: &Mail| {
            if rank == 1 {
                mail.abandon();
                return None;
            }
            // Rank 1 never reads this, and later work must not get it.
            mail.send(1, &rank);
            mail.wait::<usize>(|_| true)
        };
        assert_eq!(world.watch(&pool, &calm, give_up), Ok(None));
    }
    let halt = if rank == 2 { calm.with_deadline(Instant::now()) } else { calm };
    assert_eq!(world.watch(&pool, &halt, |mail| mail.wait::<u8>(|_| true)), Err(Halted::Time));
}

#[test]
fn a_world_of_one_serves_many_threads() {
    let use_world = || {
        let world = World::get().unwrap();
        assert!(world.size() == 1 && world.ranks_on_node() == 1 && world.default_threads() >= 1);
        check_messages(world);
        assert_eq!(world.watch(&pool(), &Halt::default(), |_| 7), Ok(7));
    };
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(use_world))));
}

#[test]
fn a_halt_ends_work_that_never_asks_for_it_and_no_other_work() {
    limit_blas_threads();
    let (world, matrix) = (World::get().unwrap(), Matrix::eye(200));
    let multiply = |_| product(matrix.view(), matrix.view())[[0, 0]];
    let workers = Workers::new(ThreadPoolBuilder::new().num_threads(2).build().unwrap());
    let halt = Halt::default().with_deadline(Instant::now() + Duration::from_millis(30));
    let series = |_| (0..u64::MAX).map(multiply).sum::<f64>();
    let endless = |_: &Mail| (0..4).into_par_iter().map(series).sum::<f64>();
    std::thread::scope(|scope| {
        let stopped = scope.spawn(move || (world.watch(&workers, &halt, endless), workers));
        let beside =
            |_: &Mail| (0..).take_while(|_| !stopped.is_finished()).map(multiply).sum::<f64>();
        assert!(world.watch(&pool(), &Halt::default(), beside).is_ok());
        let (outcome, workers) = stopped.join().unwrap();
        assert_eq!(outcome, Err(Halted::Time));
        assert_eq!(world.watch(&workers, &Halt::default(), |_| multiply(0)), Ok(1.0));
    });
}

#[test]
fn messages_of_any_size_arrive() {
    if !is_child() {
        return assert_passes(Some(3), "RAYON_NUM_THREADS=5");
    }
    let world = World::get().unwrap();
    assert_eq!((world.size(), world.ranks_on_node(), world.default_threads()), (3, 3, 5));
    check_messages(world);
    check_messages(&World::over(SimpleCommunicator::world().duplicate(), 16));
}

#[test]
fn a_halt_on_one_rank_reaches_all() {
    if !is_child() {
        return assert_passes(Some(3), "");
    }
    let signalled = Halt::on_signals();
    let (world, pool, calm) = (World::get().unwrap(), pool(), Halt::default());
    let rank = world.rank();
    let nap = |milliseconds| std::thread::sleep(Duration::from_millis(milliseconds));
    for step in 0..200 {
        let work = |_: &Mail| nap(if step % 50 == rank { 45 + step as u64 / 5 } else { 0 });
        assert_eq!(world.watch(&pool, &calm, work), Ok(()));
    }
    assert_eq!(pool.install(|| world.watch(&pool, &calm, |_| rank)), Ok(rank));

    // Rank 1 is signalled when it has long been waiting, and only that lets the others finish.
    if rank == 1 {
        std::thread::spawn(move || (nap(150), raise(SIGUSR1)));
    }
    let work = |_: &Mail| {
        while rank != 1 && signalled.requested().is_none() {
            nap(1);
        }
    };
    assert_eq!(world.watch(&pool, &signalled, work), Err(Halted::Signal));

    let mixed = Halt::default();
    let work = |_: &Mail| mixed.request([Halted::Memory, Halted::Time, Halted::Memory][rank]);
    assert_eq!(world.watch(&pool, &mixed, work), Err(Halted::Time));
    check_messages(world);
}

#[test]
fn a_panic_on_one_worker_ends_the_job() {
    if !is_child() {
        let output = rerun(Some(2), "");
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        return assert!(String::from_utf8_lossy(&output.stderr).contains("a planned failure"));
    }
    let world = World::get().unwrap();
    let _ =
        world.watch(&pool(), &Halt::default(), |_| assert!(world.is_root(), "a planned failure"));
}

#[test]
fn a_host_program_may_own_mpi() {
    if !is_child() {
        return assert_passes(Some(2), "");
    }
    let _universe = mpi::initialize().unwrap();
    check_messages(World::get().unwrap());
}

#[test]
fn lone_processes_start_unless_they_should_have_company() {
    if is_child() {
        World::get().unwrap_or_else(|error| panic!("{error}"));
        return assert!(std::env::var_os("OMPI_MCA_ess_singleton_isolated").is_none());
    }
    let batch = "SLURM_JOBID=1 SLURM_JOB_ID=1 SLURM_NODELIST=localhost SLURM_NTASKS=2";
    let step =
        |tasks| format!("{batch} SLURM_STEP_ID=0 SLURM_STEPID=0 SLURM_STEP_NUM_TASKS={tasks}");
    assert_passes(None, batch);
    assert_passes(None, &step(1));
    for (variables, advice) in [(&*step(2), "--mpi=pmix"), ("PMI_SIZE=2 PMI_RANK=0", "MPICC")] {
        let output = rerun(None, variables);
        assert!(String::from_utf8_lossy(&output.stderr).contains(advice), "{output:?}");
    }
}

#[test]
fn signals_before_the_start_are_kept_and_a_second_interrupt_ends_the_process() {
    if !is_child() {
        let output = rerun(None, "");
        let printed = String::from_utf8_lossy(&output.stdout);
        return assert!(printed.contains("survived") && !printed.contains("passed"), "{output:?}");
    }
    let halt = Halt::on_signals();
    [SIGUSR1, SIGTERM, SIGTERM, SIGINT].into_iter().for_each(|signal| raise(signal).unwrap());
    assert_eq!(World::get().unwrap().watch(&pool(), &halt, |_| ()), Err(Halted::Signal));
    println!("survived");
    raise(SIGINT).unwrap();
}

#[test]
fn limits_set_the_shared_flag() {
    let far = Instant::now() + Duration::from_secs(100_000);
    let halt = Halt::default().with_deadline(far).with_memory_limit(u64::MAX);
    assert_eq!(halt.requested(), None);
    assert_eq!(halt.clone().with_memory_limit(1).requested(), Some(Halted::Memory));
    assert_eq!(halt.requested(), Some(Halted::Memory));
    assert_eq!(Halt::default().with_deadline(Instant::now()).requested(), Some(Halted::Time));
    assert!(peak_memory() > 1 << 20 && available_memory().is_none_or(|bytes| bytes > 0));
}
