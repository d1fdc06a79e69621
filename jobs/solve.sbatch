#!/usr/bin/env bash
# Solves one problem with MPI ranks and threads. Two minutes before the time limit the run saves,
# and the job requeues itself and resumes, until it converges or fails.
#
#   sbatch --account=... --partition=... jobs/solve.sbatch PROBLEM.toml RESULT.h5 [flags of solve]
#
# PARABOLT names the program, PARABOLT_MPI srun's MPI plugin, and PARABOLT_RESTARTS the most
# restarts. The summary goes to RESULT.json.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=parabolt
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=parabolt-%j.log
set -euo pipefail

problem=${1:?give the problem file and the result file}
result=${2:?give the result file after the problem file}
summary=${result%.h5}.json
restarts=${SLURM_RESTART_COUNT:-0}

stop() {
    echo "error: $*" >&2
    exit 1
}

iterations() {
    grep -so '"iterations":[0-9]*' "$summary" || echo '"iterations":0'
}

before=$(iterations)
echo "$(date '+%F %T') start $((restarts + 1)): parabolt solve $problem --output $result --resume ${*:3}"
status=0
srun --mpi="${PARABOLT_MPI:-pmix}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    "${PARABOLT:-parabolt}" solve "$problem" --output "$result" --resume "${@:3}" --json >"$summary" ||
    status=$?
cat "$summary"
((status == 75)) || exit "$status"

# scancel stops the run with status 75 too, but a cancelled job must stay cancelled.
[[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T) == RUNNING ]] || exit "$status"
# With three minutes or more left, it was not the time limit that stopped the run, but a preemption or a user.
if [[ $(iterations) == "$before" && $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%L) == [0-2]:?? ]]; then
    stop "no iteration was completed; ask for more time or more ranks"
fi
((restarts < ${PARABOLT_RESTARTS:-100})) || stop "$restarts restarts are used up; submit the job again"
echo "requeueing job $SLURM_JOB_ID"
scontrol requeue "$SLURM_JOB_ID"
