//! What the environment says of how this process was started.

use std::collections::BTreeMap;

use super::ClusterError;

/// Variables in which MPI launchers give the number of processes.
const SIZES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"];
/// Set by srun alone, whereas a batch script sees `SLURM_NTASKS` too.
const SRUN_SIZE: &str = "SLURM_STEP_NUM_TASKS";
/// Other signs of a launcher that connects its processes.
const CONNECTIONS: [&str; 7] =
    ["PMIX_RANK", "PMI_RANK", "PMI_FD", "PMI_PORT", "ALPS_APP_PE", "PALS_RANKID", "FLUX_TASK_RANK"];

/// The environment as it was before MPI started.
pub struct Launcher {
    variables: BTreeMap<String, String>,
}

impl Launcher {
    pub fn from_environment() -> Launcher {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned())
        };
        Launcher { variables: std::env::vars_os().map(text).collect() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.variables.contains_key(name)
    }

    /// Whether something stands ready to connect this process with others.
    pub fn connects(&self) -> bool {
        SIZES.iter().chain(&CONNECTIONS).any(|name| self.has(name))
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
        settings.retain(|(name, _)| !self.has(name));
        settings
    }

    /// A variable to hide while MPI starts, with its value. In a Slurm step that has no PMI, an
    /// interactive shell included, Open MPI would die in `MPI_Init` instead of starting alone.
    pub fn misleading(&self) -> Option<(&String, &String)> {
        self.variables.get_key_value("SLURM_STEP_ID").filter(|_| !self.connects())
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
        // What is typed into the shell of `srun --pty` runs once, however many tasks the step has.
        let srun: Option<&str> = (!self.has("SLURM_PTY_PORT")).then_some(SRUN_SIZE);
        let number = |name: &'static str| Some((name, self.variables.get(name)?.parse().ok()?));
        SIZES.into_iter().chain(srun).find_map(number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launcher(text: &str) -> Launcher {
        let pairs = text.split_whitespace().map(|pair| pair.split_once('=').unwrap());
        Launcher { variables: pairs.map(|(name, value)| (name.into(), value.into())).collect() }
    }

    #[test]
    fn only_processes_that_should_have_company_are_refused() {
        let verdict = |text, size| launcher(text).check(size, String::new());
        for text in [
            "",
            "SLURM_NTASKS=8 SLURM_PROCID=0",
            "SLURM_STEP_NUM_TASKS=1",
            "SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1",
            "SLURM_STEP_NUM_TASKS=4 OMPI_COMM_WORLD_SIZE=1",
        ] {
            assert_eq!(verdict(text, 1), Ok(()));
        }
        assert_eq!(verdict("SLURM_STEP_NUM_TASKS=2 OMPI_COMM_WORLD_SIZE=8", 8), Ok(()));
        for text in ["PMI_SIZE=3", "OMPI_COMM_WORLD_SIZE=3"] {
            assert!(matches!(verdict(text, 1), Err(ClusterError::ForeignLauncher { .. })));
        }
        for text in ["SLURM_STEP_NUM_TASKS=3", "SLURM_STEP_NUM_TASKS=3 PMI_SIZE=3"] {
            assert!(matches!(verdict(text, 1), Err(ClusterError::UnconnectedTasks { .. })));
        }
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
