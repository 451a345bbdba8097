#!/bin/sh
# The whole study inside one allocation, for sites that forbid sbatch from a job.
# The study has `cluster: {kind: slurm, launcher: srun}`.
#
#   sbatch --ntasks=16 jobs/allocation.sbatch STUDY.yaml [OPTIONS OF rsdist run]
#
# Give it the study's workers times ranks as --ntasks, and its cores as --cpus-per-task.
# Before its wall time it lets running simulations finish and requeues itself, until the study ends.

#SBATCH --job-name=rsdist
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Load modules or activate an environment here, if the shell that you submit from has not.
exec rsdist run "$@" --requeue
