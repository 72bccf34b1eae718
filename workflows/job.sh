#!/bin/bash
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:00:00
# One node, as a SLURM job:  sbatch workflows/job.sh run day.mp4 day.zarr
# The command plans for the job's cores and memory. At the time limit it stops and keeps
# what is done, so submit the same line again until `densescale verify` passes.
exec densescale "$@" --resume
