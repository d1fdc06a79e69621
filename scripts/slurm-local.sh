#!/usr/bin/env bash
# Tries the scripts in jobs/ on a real one-node Slurm, in a network namespace of its own.
# Jobs that are signalled, by scancel and by Slurm before their time limit, must requeue themselves
# and end with the bound of an unbroken run. A preempted job must requeue itself too, and a job must
# refuse another problem's result. PARABOLT_MPI names srun's MPI plugin.
# Needs root and two cores. PARABOLT names the program; by default it is built.
set -euo pipefail
script=$(realpath "${BASH_SOURCE[0]}")
# shellcheck source=scripts/common.sh
source "$(dirname "$script")/common.sh"

patience=600

prepare() {
    ((EUID == 0)) || fail "Slurm's daemons and the network namespace need root"
    if ! { have slurmctld && have slurmd && have sbatch && have munged && have ip && have script; }; then
        apt_install slurmctld slurmd slurm-client munge iproute2 bsdutils || fail "cannot install Slurm"
    fi
    if [[ -z ${PARABOLT:-} ]]; then
        bash scripts/setup.sh
        cargo build --release --locked
    fi
    PARABOLT=$(realpath "${PARABOLT:-${CARGO_TARGET_DIR:-target}/release/parabolt}")
    export PARABOLT
}

# Waits until a command succeeds; $1 says for what.
await() {
    local deadline=$((SECONDS + patience))
    until "${@:2}" 2>/dev/null; do
        ((SECONDS < deadline)) || fail "gave up waiting for $1"
        sleep 0.1
    done
}

start_slurm() {
    ip link set lo up
    # With 127.0.0.1 alone, Slurm's name look-up fails.
    ip address add 127.0.0.2/8 dev lo
    mkdir state spool
    (umask 077 && head -c 1024 /dev/urandom >munge.key)
    cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$PWD/munge.sock
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
NodeName=localhost CPUs=2 CoresPerSocket=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=main Nodes=ALL Default=YES GraceTime=60
PartitionName=urgent Nodes=ALL PriorityTier=2
END
    export SLURM_CONF=$PWD/slurm.conf
    munged --foreground --force --key-file="$PWD/munge.key" --socket="$PWD/munge.sock" \
        --pid-file="$PWD/munged.pid" --seed-file="$PWD/munge.seed" &>munged.out &
    daemons+=($!)
    await munged test -S munge.sock
    slurmctld -D -c &>slurmctld.out &
    daemons+=($!)
    slurmd -D -N localhost &>slurmd.out &
    daemons+=($!)
    await "the node" node_is_idle
}

stop_slurm() {
    local status=$?
    timeout 10 scancel --partition=main 2>/dev/null || true
    # A job that outlives the controller keeps slurmd from ending.
    for _ in {1..100}; do if queue_is_empty 2>/dev/null; then break; else sleep 0.3; fi; done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status == 0)); then rm -rf "$scratch"; else echo "the logs are in $scratch" >&2; fi
}

node_is_idle() { [[ $(sinfo --noheader --format=%T) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
job_shows() { [[ $(scontrol show job "$1") == *$2* ]]; }
bound() { grep -o '"error_bound":[^,]*' "$1"; }

# Submits jobs/solve.sbatch on two ranks with these arguments, and prints the job's number.
submit() {
    sbatch --parsable --ntasks=2 --cpus-per-task=1 --time="${minutes:-60}" "$project/jobs/solve.sbatch" "$@"
}

by_scancel() { scancel --signal=USR1 "$1"; }

# Holds the job's ranks still, until Slurm sends them CONT ahead of a signal.
hold() {
    local ranks=() process
    for process in $(scontrol listpids "$1.0" | awk 'NR > 1 { print $1 }'); do
        if [[ /proc/$process/exe -ef $PARABOLT ]]; then ranks+=("$process"); fi
    done
    ((${#ranks[@]} == 2)) || fail "cannot find the ranks of job $1"
    kill -STOP "${ranks[@]}"
}

# Slurm's signal comes within a minute of the job's start.
by_time_limit() { hold "$1"; }

# $1 is the function that gets the job signalled.
try_requeue() {
    local job
    job=$(submit "$problem" "$1.h5" --tree linear --max-memory=2G --checkpoint-every 10m --threads 1)
    await "the first iteration" grep -q '^iteration 1:' "parabolt-$job.log"
    "$1" "$job"
    await "the requeue" job_shows "$job" JobState=PENDING
    # Slurm would hold a requeued job back for two minutes, and refuses a start in the same second.
    sleep 3
    scontrol update JobId="$job" StartTime=now TimeLimit=60
    await "the restarted job" queue_is_empty
    cat "parabolt-$job.log"
    { job_shows "$job" JobState=COMPLETED && job_shows "$job" Restarts=1; } || fail "job $job did not complete"
    [[ $(grep -c '^iteration 1:' "parabolt-$job.log") == 1 ]] || fail "job $job began anew"
    [[ $(bound "$1.json") == "$(bound unbroken.json)" ]] || fail "the bounds differ"
    echo "ok: signalled $1, requeued, and finished with the unbroken run's $(bound "$1.json")"
}

is_claimed() { compgen -G '.parabolt-*-lock' >/dev/null; }

try_preemption() {
    local job
    # Its first iteration takes seconds.
    sed 's/^dimension.*/dimension = 1000/' "$project/benches/hard/tied-100.toml" >slow.toml
    job=$(submit slow.toml preempted.h5)
    await "the start of the run" is_claimed
    hold "$job"
    sbatch --quiet --partition=urgent --ntasks=2 --output=/dev/null --wrap=true
    await "the preemption" grep -q '^requeueing\|^error' "parabolt-$job.log"
    grep -q '"iterations":0,' preempted.json || fail "job $job was not preempted in its first iteration"
    await "the requeue" job_shows "$job" JobState=PENDING
    scancel "$job"
    await "the urgent job" queue_is_empty
    echo "ok: a job that is preempted in its first iteration is requeued"
}

# Types the lines $2 into the shell of an interactive step with two tasks and the MPI plugin $1.
type_into_step() {
    printf '%s\nexit\n' "$2" >typed.sh
    timeout "$patience" script --quiet --return /dev/null \
        --command "srun --mpi=$1 --ntasks=2 --pty bash --rcfile typed.sh" </dev/null >typed.log || true
}

try_interactive_steps() {
    local plugin solve="'$PARABOLT' solve '$project/examples/source.toml' --force --json --output"
    for plugin in none "${PARABOLT_MPI:-pmix}"; do
        rm -f typed-* copies.h5
        type_into_step "$plugin" "
            for run in 1 2 3; do $solve typed-\$run.h5 >typed-\$run.json; done
            srun --overlap --ntasks=2 --mpi=${PARABOLT_MPI:-pmix} $solve typed-4.h5 >typed-4.json </dev/null
            srun --overlap --ntasks=2 --mpi=none $solve copies.h5 2>typed-5.log </dev/null"
        [[ $(cat typed-{1,2,3}.json | grep -c '"mpi_ranks":1,') == 3 ]] || fail "lone runs failed under $plugin"
        grep -q '"mpi_ranks":2,' typed-4.json || fail "a step within the shell failed under $plugin"
        { grep -q 'each is alone' typed-5.log && [[ ! -e copies.h5 ]]; } || fail "unconnected copies ran"
        echo "ok: in a shell under --mpi=$plugin, lone runs and steps work, and unconnected copies are refused"
    done
}

try_endings() {
    local job
    job=$(submit missing.toml failed.h5)
    await "the failing job" queue_is_empty
    { job_shows "$job" ExitCode=2:0 && job_shows "$job" Restarts=0; } || fail "job $job did not fail"
    echo "ok: a job with bad input fails with status 2, and is not requeued"
    job=$(submit "$problem" unbroken.h5 --point 0.5)
    await "the refused job" queue_is_empty
    { job_shows "$job" ExitCode=2:0 && [[ ! -s unbroken.json ]]; } || fail "job $job took another run's result"
    echo "ok: a job refuses the result of another quantity"
    job=$(submit "$problem" cancelled.h5)
    await "the first iteration" grep -q '^iteration 1:' "parabolt-$job.log"
    scancel "$job"
    await "the cancelled job" queue_is_empty
    job_shows "$job" JobState=CANCELLED || fail "job $job was not cancelled"
    [[ $("$PARABOLT" info cancelled.h5 --json) == *'"status":"interrupted"'* ]] || fail "job $job did not save"
    echo "ok: a cancelled job saves, and is not requeued"
}

try_studies() {
    sbatch --quiet --array=2,4 --cpus-per-task=1 "$project/jobs/dimensions.sbatch" "$project/examples/source.toml" array
    sbatch --quiet --ntasks=2 "$project/jobs/scaling.sbatch" "$problem" scaling --tolerance 1e-1
    await "the studies" queue_is_empty
    [[ $(cat array/d{2,4}.json | grep -c '"status":"converged"') == 2 ]] || fail "the array did not converge"
    cat scaling/scaling.csv
    [[ $(bound scaling/ranks-1.json) == "$(bound scaling/ranks-2.json)" ]] || fail "the scaling study's bounds differ"
    sed 's/^final_time.*/final_time = 0.5/' "$project/examples/source.toml" >edited.toml
    sbatch --quiet --array=2 --cpus-per-task=1 "$project/jobs/dimensions.sbatch" edited.toml array
    await "the edited study" queue_is_empty
    grep -q 'another problem' parabolt-*-d2.log || fail "the array took another problem's result"
    echo "ok: the array over dimensions and the scaling study"
}

if [[ ${1:-} != --inside ]]; then
    prepare
    exec unshare --net bash "$script" --inside
fi
project=$PWD
problem=$project/examples/moving.toml
scratch=$(mktemp -d)
daemons=()
trap stop_slurm EXIT
cd "$scratch"
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo
start_slurm
"$PARABOLT" solve "$problem" --output unbroken.h5 --quiet --json >unbroken.json
try_interactive_steps
try_requeue by_scancel
minutes=3 try_requeue by_time_limit
try_preemption
try_endings
try_studies
