//! Running the program as users do, alone and under mpirun, in a folder of its own.
#![allow(dead_code, reason = "each test program uses a part")]

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_parabolt");

/// After this time a run counts as hung.
const PATIENCE: Duration = Duration::from_secs(600);

/// Lets any user start any number of ranks, which talk within this machine.
const MPI_SETTINGS: [(&str, &str); 8] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("OMPI_MCA_btl_tcp_if_include", "lo"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
];

/// A smooth problem that one group solves at once.
pub const SMOOTH: &str = r#"dimension = 3
final_time = 1.0
[[source]]
factor = "sqrt(630)*x^2*(1-x)^2"
[solver]
tolerance = 1e-3
"#;

/// A source that moves, solved in slabs.
pub const MOVING: &str = r#"dimension = 2
final_time = 2.0
[[source]]
time = "sin(pi*t/2)^2"
factor = "exp(-(x - 0.5 - 0.25*sin(pi*(t + i/d)))^2/0.02)"
[solver]
tolerance = 1e-3
groups = "slab"
"#;

/// An initial value that does not vanish on the boundary, solved in bands.
pub const ROUGH: &str = r#"dimension = 2
final_time = 0.05
[[initial]]
factor = "1"
[solver]
tolerance = 8e-3
groups = "band"
"#;

/// A temporary working folder. Its methods take arguments as one text, split at white space.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Folder {
        Folder(TempDir::new().unwrap())
    }

    /// A folder whose `p.toml` holds `problem`.
    pub fn with_problem(problem: &str) -> Folder {
        let folder = Folder::new();
        folder.write("p.toml", problem);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// The names of all files, hidden ones included, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Runs the program without a launcher.
    pub fn run(&self, arguments: &str) -> Outcome {
        self.start(Command::new(PROGRAM).args(arguments.split_whitespace())).finish()
    }

    /// Runs the program under mpirun.
    pub fn mpirun(&self, ranks: usize, arguments: &str) -> Outcome {
        self.start(mpirun(ranks).arg(PROGRAM).args(arguments.split_whitespace())).finish()
    }

    /// Starts a shell script, in which `$0` is the program.
    pub fn script(&self, script: &str) -> Job {
        self.start(Command::new("sh").args(["-c", script, PROGRAM]))
    }

    /// Starts a shell script on each rank, in which `$0` is the program and `$rank` the rank.
    pub fn mpi_script(&self, ranks: usize, script: &str) -> Job {
        let script = format!("rank=${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}; {script}");
        self.start(mpirun(ranks).args(["sh", "-c", &script, PROGRAM]))
    }

    /// Starts any command in this folder.
    pub fn start(&self, command: &mut Command) -> Job {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Job { child: command.spawn().unwrap(), stdout, stderr }
    }

    /// The bits of all that a result says about its solution and bounds, to compare runs.
    pub fn fingerprint(&self, name: &str) -> BTreeMap<String, u32> {
        let file = hdf5::File::open(self.path(name)).unwrap();
        let groups: &[&str] = match file.link_exists("trains") {
            true => &["trains/march", "trains/history"],
            false if file.link_exists("splines") => &["splines", "splines/history"],
            false => &["solution", "history", "basis/space", "basis/time"],
        };
        let datasets = groups.iter().map(|group| file.group(group).unwrap().datasets().unwrap());
        let digest = |dataset: hdf5::Dataset| {
            let bytes: Vec<u8> = match dataset.dtype().unwrap().is::<f64>() {
                true => dataset
                    .read_raw::<f64>()
                    .unwrap()
                    .iter()
                    .flat_map(|x| x.to_le_bytes())
                    .collect(),
                false => dataset
                    .read_raw::<i64>()
                    .unwrap()
                    .iter()
                    .flat_map(|x| x.to_le_bytes())
                    .collect(),
            };
            (dataset.name(), crc32fast::hash(&bytes))
        };
        datasets
            .flatten()
            .filter(|set| !set.name().ends_with("/history/seconds"))
            .map(digest)
            .collect()
    }
}

/// The launcher with its number of ranks; the program is still to be named.
pub fn mpirun(ranks: usize) -> Command {
    let mut command = Command::new("mpirun");
    command.envs(MPI_SETTINGS).args(["-n", &ranks.to_string()]);
    command
}

/// Sends a signal to a process that a test has started, and says whether it was still there.
pub fn signal(process: u32, signal: i32) -> bool {
    // SAFETY: the call takes plain numbers.
    unsafe { libc::kill(process as i32, signal) == 0 }
}

/// A command under way. It is ended if a test fails before it.
pub struct Job {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Job {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits until standard error shows `text`.
    pub fn await_log(&mut self, text: &str) {
        self.wait_until(|job| {
            let (running, log) = (job.is_running(), contents(&job.stderr));
            assert!(running || log.contains(text), "ended without `{text}`:\n{log}");
            log.contains(text)
        });
    }

    pub fn finish(mut self) -> Outcome {
        self.wait_until(|job| !job.is_running());
        let status = self.child.wait().unwrap().code();
        Outcome { status, stdout: contents(&self.stdout), stderr: contents(&self.stderr) }
    }

    fn wait_until(&mut self, done: impl Fn(&mut Job) -> bool) {
        let start = Instant::now();
        while !done(self) {
            assert!(start.elapsed() < PATIENCE, "hung after:\n{}", contents(&self.stderr));
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        // TERM lets mpirun end its ranks.
        if self.is_running() && signal(self.id(), libc::SIGTERM) {
            std::thread::sleep(Duration::from_secs(3));
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

fn contents(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file.path()).unwrap()).into_owned()
}

/// How a command ended; `status` is `None` if a signal killed it.
#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Asserts the exit status.
    #[track_caller]
    pub fn exits(self, status: i32) -> Outcome {
        assert_eq!(self.status, Some(status), "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that standard error holds `text` exactly once.
    #[track_caller]
    pub fn says(self, text: &str) -> Outcome {
        assert_eq!(self.stderr.matches(text).count(), 1, "`{text}` in:\n{}", self.stderr);
        self
    }

    /// Standard output, which must be one JSON object and nothing else.
    #[track_caller]
    pub fn json(&self) -> Value {
        let value: Result<Value, _> = serde_json::from_str(&self.stdout);
        value.ok().filter(Value::is_object).unwrap_or_else(|| panic!("no JSON object: {self:?}"))
    }
}

/// The number under `name` in a JSON object.
#[track_caller]
pub fn number(object: &Value, name: &str) -> f64 {
    object[name].as_f64().unwrap_or_else(|| panic!("no number `{name}` in {object}"))
}

/// Runs both halves of a long test at once.
pub fn side_by_side<T: Send>(half: fn(usize) -> T) -> [T; 2] {
    std::thread::scope(|scope| {
        [0, 1].map(|side| scope.spawn(move || half(side))).map(|thread| thread.join().unwrap())
    })
}

/// A problem's text with `sweep` for its method, unless it names one.
pub fn swept(problem: &str) -> String {
    match () {
        () if problem.contains("method") => problem.to_owned(),
        () if problem.contains("[solver]") => {
            problem.replace("[solver]", "[solver]\nmethod = 'sweep'")
        }
        () if problem.contains("solver.") => format!("solver.method = 'sweep'\n{problem}"),
        () => format!("{problem}\n[solver]\nmethod = 'sweep'\n"),
    }
}
