#!/bin/bash
# A run of any length, as a chain of Slurm jobs. Copy this file, edit three lines, and `sbatch` it.
# Options on sbatch's command line reach the first job alone, so put them all here.

# EDIT 1: the resources of one job, and --account or --partition if your site wants them.
#SBATCH --nodes=2 --ntasks-per-node=64 --time=12:00:00
#SBATCH --job-name=mpird --output=mpird-%j.log --open-mode=append

# EDIT 2: whatever puts MPI and mpird's Python on the PATH.
# shellcheck disable=SC1091
module load openmpi && source "$HOME/mpird-venv/bin/activate" || exit 2

# EDIT 3: the output folder, and the case with any --set.
out="output/run" arguments=("case.toml")

# Checkpoints are named by their step. A sweep has a folder of them for each member.
checkpoints() { find "$out/" -path '*/checkpoints/*.h5' 2>/dev/null | sort; }
before=$(checkpoints)

# mpird allows for its own checkpoint. The margin is for starting and ending the ranks.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$SLURM_JOB_ID" --format %e)
if [[ $end =~ ^[0-9]+$ ]]; then
    seconds=$(((end - $(date +%s)) * 99 / 100 - 30))
    arguments+=(--walltime "$((seconds > 1 ? seconds : 1))s")
fi

# A job inherits these from the one that submitted it, and srun refuses a mix. It keeps its memory.
unset "${!SLURM_MEM_PER_@}"

# Under --export=NONE, or a list, srun would keep EDIT 2's PATH from the ranks. See sbatch(1).
export SLURM_EXPORT_ENV=ALL

# scancel and a requeue also make mpird write a checkpoint and exit with 75, but must submit nothing.
cancelled=false
trap cancelled=true TERM INT
trap : USR1
# Without --wait, a rank that dies as MPI starts leaves the others waiting until the time limit.
# Some sites would kill the other ranks at the first one's 75, and srun's status would be theirs.
srun --wait=120 --kill-on-bad-exit=0 python -m mpird "${arguments[@]}" --out "$out" --resume
status=$?

if ((status != 75)) || $cancelled; then
    exit "$status"
elif [[ $(checkpoints) == "$before" ]]; then
    echo "Not resubmitting: this job wrote no new checkpoint. Give it more time." >&2
    exit 1
fi
# Slurm sets these only for a job that asks, so the next job would be left with this one's.
unset "${!SLURM_NTASKS@}" "${!SLURM_CPUS_PER_@}" SLURM_NPROCS SLURM_TRES_PER_TASK
sbatch "$0"
