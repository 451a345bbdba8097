#!/bin/sh
# The controller as a small job, which submits a job for each worker. The study has `cluster: {kind: slurm}`.
#
#   sbatch jobs/controller.sbatch STUDY.yaml [OPTIONS OF rsdist run]
#
# Before its wall time it lets running simulations finish and requeues itself, until the study ends.
# Every requeue repeats the options, so leave --fresh to `rsdist submit`, which applies it once.

#SBATCH --job-name=rsdist
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Load modules or activate an environment here, if the shell that you submit from has not.
exec rsdist run "$@" --requeue
