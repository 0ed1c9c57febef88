#!/usr/bin/env bash
# sbatch replay.slurm /shared/alps/quakesift.toml
# If the time runs out, submit it again: the replay goes on from where it was.
#SBATCH --job-name=quakesift
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=24:00:00
# With GPUs, also ask for --gpus-per-task=1, and give the workers --resources GPU=1.
set -euo pipefail

scheduler="tcp://$(hostname):8786"
trap 'kill $(jobs -p)' EXIT

dask scheduler --host "$scheduler" --no-dashboard &
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" dask worker "$scheduler" --nthreads 1 --memory-limit 0 --no-dashboard &
quakesift replay "$1" --scheduler "$scheduler"
