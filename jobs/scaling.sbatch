#!/usr/bin/env bash
# Solves one problem on 1, 2, 4, ... ranks, up to the size of the allocation.
#
#   sbatch --account=... --partition=... jobs/scaling.sbatch PROBLEM.toml FOLDER [flags of solve]
#
# The times go to FOLDER/scaling.csv, and each rank's work, traffic and memory to
# FOLDER/ranks-N.json. PARABOLT names the program, and PARABOLT_MPI srun's MPI plugin.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=parabolt-scaling
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
#SBATCH --output=parabolt-%j.log
set -euo pipefail

problem=${1:?give the problem file and a folder for the results}
folder=${2:?give a folder for the results after the problem file}
threads=${SLURM_CPUS_PER_TASK:-1}

# Prints the number that the JSON file $2 has under the name $1.
field() {
    grep -o "\"$1\":[^,}]*" "$2" | cut -d: -f2
}

mkdir -p "$folder"
echo "ranks,threads,seconds,groups,error_bound" | tee "$folder/scaling.csv"
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    summary=$folder/ranks-$ranks.json
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    srun --mpi="${PARABOLT_MPI:-pmix}" --nodes="$nodes" --ntasks="$ranks" --cpus-per-task="$threads" \
        "${PARABOLT:-parabolt}" solve "$problem" --output "$folder/result.h5" --force \
        --threads "$threads" --quiet --json "${@:3}" >"$summary"
    # The first `groups` is the whole solution's.
    groups=$(field groups "$summary" | sed -n 1p)
    echo "$ranks,$threads,$(field seconds "$summary"),$groups,$(field error_bound "$summary")" |
        tee -a "$folder/scaling.csv"
done
