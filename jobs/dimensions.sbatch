#!/usr/bin/env bash
# Solves one problem in several dimensions: each task of the array takes its number as the dimension.
#
#   sbatch --account=... --partition=... jobs/dimensions.sbatch PROBLEM.toml FOLDER [flags of solve]
#
# The problem must hold no list with one entry per dimension. Results go to FOLDER/dN.h5 and
# FOLDER/dN.json; submitted again, the job resumes those that are unfinished, and refuses those
# of another problem. PARABOLT names the program.
#
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION
#SBATCH --job-name=parabolt-dimensions
#SBATCH --array=2,4,8,16,32,64,128,256
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@120
#SBATCH --output=parabolt-%A-d%a.log
set -euo pipefail

problem=${1:?give the problem file and a folder for the results}
folder=${2:?give a folder for the results after the problem file}
stem=$folder/d$SLURM_ARRAY_TASK_ID
line='^[[:space:]]*dimension[[:space:]]*=.*'

if ! grep -q "$line" "$problem"; then
    echo "error: $problem has no line that starts with 'dimension ='" >&2
    exit 2
fi
mkdir -p "$folder"
sed "s/$line/dimension = $SLURM_ARRAY_TASK_ID/" "$problem" >"$stem.toml"

export RAYON_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
# In the script's place, the program gets the signal that comes before the time limit.
exec "${PARABOLT:-parabolt}" solve "$stem.toml" --output "$stem.h5" --resume "${@:3}" --json >"$stem.json"
