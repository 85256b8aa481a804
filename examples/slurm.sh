#!/bin/bash
# A study as a job array:  sbatch examples/slurm.sh
# Submit it again to finish shards that were cut short. When all are done:  hdmc merge big
#SBATCH --array=1-20
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
hdmc run ahx-table4 --replications 1e6 --out big --jobs "$SLURM_CPUS_PER_TASK" --shard "$SLURM_ARRAY_TASK_ID/20"
