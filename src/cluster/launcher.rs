//! What the environment says of how this process was started.

use std::collections::BTreeMap;
use std::fs;
use std::sync::OnceLock;

use super::ClusterError;

/// Variables in which MPI launchers give the number of processes.
const SIZES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"];
/// Set by srun alone, whereas a batch script sees `SLURM_NTASKS` too.
const SRUN_SIZE: &str = "SLURM_STEP_NUM_TASKS";
/// Other signs of a launcher that connects its processes.
const CONNECTIONS: [&str; 7] =
    ["PMIX_RANK", "PMI_RANK", "PMI_FD", "PMI_PORT", "ALPS_APP_PE", "PALS_RANKID", "FLUX_TASK_RANK"];

/// Signs of a launcher that connects its processes by itself, even within a Slurm step.
const OWN_LAUNCHERS: [&str; 6] =
    [SIZES[0], SIZES[2], "MPI_LOCALNRANKS", "ALPS_APP_PE", "PALS_RANKID", "FLUX_TASK_RANK"];

/// How the variables begin that are meant for the system's MPI, and not for a bundled one.
const SYSTEM_SETTINGS: [&str; 7] = ["OMPI_", "OPAL_", "ORTE_", "PMIX_", "PMI_", "SLURM_", "HWLOC_"];

static BUNDLE: OnceLock<String> = OnceLock::new();

/// Says that the program has brought its own Open MPI, whose plugins and help files are in this
/// folder. Those serve a single process.
pub fn use_bundled_mpi(folder: String) {
    BUNDLE.get_or_init(|| folder);
}

/// The environment as it was before MPI started.
pub struct Launcher {
    variables: BTreeMap<String, String>,
    /// Those that would mislead MPI, and are hidden while it starts.
    pub misleading: BTreeMap<String, String>,
    /// Whether the command was typed into the shell of `srun --pty`. It then runs once, however
    /// many tasks the step has.
    typed: bool,
    /// The folder of a bundled Open MPI.
    bundle: Option<&'static str>,
}

impl Launcher {
    pub fn from_environment() -> Launcher {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned())
        };
        Launcher::new(std::env::vars_os().map(text).collect(), is_under_interactive_shell)
    }

    fn new(variables: BTreeMap<String, String>, interactive: impl FnOnce() -> bool) -> Launcher {
        // Steps that are started from that shell inherit the variable, but not the terminal.
        let typed: bool = variables.contains_key("SLURM_PTY_PORT") && interactive();
        let mut launcher = Launcher { variables, misleading: BTreeMap::new(), typed, bundle: None };
        if launcher.has_useless_slurm_connection() {
            launcher.hide(|name| name.starts_with("PMIX_") || name.starts_with("PMI_"));
        }
        if !launcher.connects() {
            // In a Slurm step that has no PMI, Open MPI would die instead of starting alone.
            launcher.hide(|name| name == "SLURM_STEP_ID");
        }
        launcher
    }

    /// The environment that MPI is to start in.
    pub fn for_start() -> Result<Launcher, ClusterError> {
        let launcher = Launcher::from_environment();
        match BUNDLE.get() {
            Some(folder) => launcher.with_bundle(folder),
            None => Ok(launcher),
        }
    }

    fn with_bundle(mut self, folder: &'static str) -> Result<Launcher, ClusterError> {
        if let Some((_, processes @ 2..)) = self.size() {
            return Err(ClusterError::Bundled { processes });
        }
        self.hide(|name| SYSTEM_SETTINGS.iter().any(|start| name.starts_with(start)));
        Ok(Launcher { bundle: Some(folder), ..self })
    }

    /// Slurm's PMIx and PMI-2 serve one program in each task of one step. A process that has no
    /// company does without them, so that others can follow it.
    fn has_useless_slurm_connection(&self) -> bool {
        let value = |name: &str| self.variables.get(name).map(String::as_str);
        let pmix: Option<&str> = value("PMIX_NAMESPACE").filter(|name| name.starts_with("slurm."));
        // Both names end with the step's number.
        let step = pmix.or(value("PMI_JOBID")).and_then(|name| Some(name.rsplit_once('.')?.1));
        let Some((step, current_step)) = step.zip(value("SLURM_STEP_ID")) else { return false };
        let alone: bool = self.typed || value(SRUN_SIZE) == Some("1");
        (alone || step != current_step) && !OWN_LAUNCHERS.iter().any(|name| self.has(name))
    }

    fn hide(&mut self, unwanted: impl Fn(&str) -> bool) {
        let all = std::mem::take(&mut self.variables).into_iter();
        let (hidden, kept): (BTreeMap<String, String>, _) =
            all.partition(|(name, _)| unwanted(name));
        self.variables = kept;
        self.misleading.extend(hidden);
    }

    pub fn has(&self, name: &str) -> bool {
        self.variables.contains_key(name)
    }

    /// Whether something stands ready to connect this process with others.
    pub fn connects(&self) -> bool {
        SIZES.iter().chain(&CONNECTIONS).any(|name| self.has(name))
    }

    /// Whether this very process is one of several ranks. A program that a rank or its shell script
    /// runs inherits the same variables, but then its parent has them too.
    pub fn has_started_this_among_others(&self) -> bool {
        let parent = format!("/proc/{}/environ", std::os::unix::process::parent_id());
        let inherited: Vec<u8> = fs::read(parent).unwrap_or_default();
        let is_fresh = |name: &&str| {
            self.variables.get(*name).is_some_and(|value| {
                let entry = format!("{name}={value}");
                !inherited.split(|&byte| byte == 0).any(|other| other == entry.as_bytes())
            })
        };
        self.size().is_some_and(|(_, processes)| processes > 1) && CONNECTIONS.iter().any(is_fresh)
    }

    /// Whether a process that fails before it starts MPI takes the others with it, as under Open
    /// MPI's mpirun. Slurm leaves them waiting.
    pub fn ends_job_on_failure(&self) -> bool {
        self.has(SIZES[0])
    }

    /// Open MPI's settings for this start, less those that the user has made.
    pub fn settings(&self) -> Vec<(&'static str, &'static str)> {
        // A lone process needs no daemon, and so no ssh. Connected processes ignore this.
        let mut settings = vec![("OMPI_MCA_ess_singleton_isolated", "1")];
        if !self.connects() && self.size().is_none_or(|(_, processes)| processes == 1) {
            // Probing for networks takes most of the start-up time.
            settings.extend([("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self")]);
            // All lone processes would share one session folder, and remove it under each other.
            settings.push(("OMPI_MCA_orte_create_session_dirs", "0"));
        }
        if let Some(folder) = self.bundle {
            // The paths that are compiled in lead to the system's plugins, which load its libraries.
            settings.extend([
                ("OMPI_MCA_mca_base_component_path", folder),
                ("OPAL_PKGDATADIR", folder),
                ("OMPI_MCA_mca_base_param_files", "none"),
                ("HWLOC_PLUGINS_PATH", ""),
            ]);
        }
        settings.retain(|(name, _)| !self.has(name));
        settings
    }

    /// Refuses a world of one that the launcher meant to be larger: all its processes would solve
    /// the whole problem and write the same file.
    pub fn check(&self, world_size: usize, library: String) -> Result<(), ClusterError> {
        match self.size() {
            Some((variable, processes)) if world_size == 1 && processes > 1 => {
                // Under srun, PMI_SIZE is srun's own. Only Hydra, MPICH's launcher, adds this one.
                let hydra: bool = self.has("MPI_LOCALNRANKS");
                let srun_pmi: bool = variable == "PMI_SIZE" && self.has(SRUN_SIZE) && !hydra;
                Err(if variable == SRUN_SIZE || srun_pmi {
                    ClusterError::UnconnectedTasks { processes, library }
                } else {
                    ClusterError::ForeignLauncher { variable, processes, library }
                })
            }
            _ => Ok(()),
        }
    }

    /// The number of processes started, and its variable. An mpirun goes before srun, because it
    /// may start its own daemons through srun.
    fn size(&self) -> Option<(&'static str, usize)> {
        let srun: Option<&str> = (!self.typed).then_some(SRUN_SIZE);
        let number = |name: &'static str| Some((name, self.variables.get(name)?.parse().ok()?));
        SIZES.into_iter().chain(srun).find_map(number)
    }
}

/// Whether this process has a terminal whose session a shell with job control leads. Such a shell
/// ignores SIGTTOU, and a script or a program that srun starts on a terminal does not.
fn is_under_interactive_shell() -> bool {
    // SAFETY: the call takes and returns plain numbers.
    let leader: libc::pid_t = unsafe { libc::getsid(0) };
    let status: String = fs::read_to_string(format!("/proc/{leader}/status")).unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored: Option<u64> = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    fs::File::open("/dev/tty").is_ok()
        && ignored.is_none_or(|mask| mask >> (libc::SIGTTOU - 1) & 1 == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `TERMINAL=1` stands for an interactive shell.
    fn launcher(text: &str) -> Launcher {
        let pairs = text.split_whitespace().map(|pair| pair.split_once('=').unwrap());
        let variables = pairs.map(|(name, value)| (name.into(), value.into())).collect();
        Launcher::new(variables, || text.contains("TERMINAL=1"))
    }

    #[test]
    fn only_processes_that_should_have_company_are_refused() {
        let verdict = |text, size| launcher(text).check(size, String::new());
        for text in [
            "",
            "SLURM_NTASKS=8 SLURM_PROCID=0",
            "SLURM_STEP_NUM_TASKS=1",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 TERMINAL=1",
            "SLURM_STEP_NUM_TASKS=4 OMPI_COMM_WORLD_SIZE=1",
        ] {
            assert_eq!(verdict(text, 1), Ok(()));
        }
        assert_eq!(verdict("SLURM_STEP_NUM_TASKS=2 OMPI_COMM_WORLD_SIZE=8", 8), Ok(()));
        for text in ["PMI_SIZE=3", "OMPI_COMM_WORLD_SIZE=3"] {
            assert!(matches!(verdict(text, 1), Err(ClusterError::ForeignLauncher { .. })));
        }
        for text in [
            "SLURM_STEP_NUM_TASKS=3",
            "SLURM_STEP_NUM_TASKS=3 SLURM_PTY_PORT=1",
            "SLURM_STEP_NUM_TASKS=3 PMI_SIZE=3",
        ] {
            assert!(matches!(verdict(text, 1), Err(ClusterError::UnconnectedTasks { .. })));
        }
    }

    #[test]
    fn slurms_connection_is_used_by_the_tasks_of_its_current_step_only() {
        let shell = "SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1 TERMINAL=1";
        for connection in ["PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.9.2", "PMI_FD=7 PMI_JOBID=9.2"] {
            let connects = |step: &str| launcher(&format!("{connection} {step}")).connects();
            assert!(connects("SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1"));
            assert!(connects(&format!("{shell} OMPI_COMM_WORLD_SIZE=2")));
            assert!(!connects(shell) && !connects("SLURM_STEP_ID=2 SLURM_STEP_NUM_TASKS=1"));
            assert!(!connects("SLURM_STEP_ID=3 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1"));
        }
    }

    #[test]
    fn a_bundled_mpi_runs_alone_and_on_its_own_plugins() {
        let bundled = |text| launcher(text).with_bundle("/wheel");
        let refusal: Option<ClusterError> = bundled("OMPI_COMM_WORLD_SIZE=2").err();
        assert_eq!(refusal, Some(ClusterError::Bundled { processes: 2 }));
        let alone =
            bundled("OMPI_COMM_WORLD_SIZE=1 OMPI_MCA_pml=ucx OPAL_PKGDATADIR=/usr").unwrap();
        assert!(alone.settings().contains(&("OMPI_MCA_pml", "ob1")));
        assert!(alone.settings().contains(&("OPAL_PKGDATADIR", "/wheel")));
    }

    #[test]
    fn the_transport_is_chosen_for_lone_processes_only() {
        let forced = |text| launcher(text).settings().contains(&("OMPI_MCA_pml", "ob1"));
        assert!(forced("") && forced("SLURM_NTASKS=8"));
        let others =
            ["OMPI_COMM_WORLD_SIZE=1", "PMIX_RANK=0", "SLURM_STEP_NUM_TASKS=2", "OMPI_MCA_pml=ucx"];
        assert!(!others.into_iter().any(forced));
    }
}
