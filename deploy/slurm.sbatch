#!/bin/bash
# Runs one study on a Slurm allocation. It needs cellfree on the PATH, and a home folder that all
# nodes share:
#
#     sbatch --nodes=4 deploy/slurm.sbatch city-1024 --frames 10000 --replicas 2
#
# The arguments are those of "cellfree run". A job that is requeued resumes from its checkpoint.
#SBATCH --job-name=cellfree
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --requeue
set -euo pipefail

# Slurm runs this script on the first node, which becomes the head.
port=$((20000 + SLURM_JOB_ID % 10000))
head=$SLURMD_NODENAME:$port
folder=runs/slurm-$SLURM_JOB_ID

# The job gets a token of its own, which the other nodes read from the shared home folder.
mkdir -p "$HOME/.cellfree"
RAY_AUTH_TOKEN_PATH=$(mktemp "$HOME/.cellfree/token-XXXXXX")
export RAY_AUTH_TOKEN_PATH
od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$RAY_AUTH_TOKEN_PATH"

# Start one host on each node, and end them all when the run ends.
hosts=()
trap 'kill "${hosts[@]}"; wait; rm -f "$RAY_AUTH_TOKEN_PATH"' EXIT
cellfree host --listen "$SLURMD_NODENAME" --port "$port" &
hosts+=($!)
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    if [ "$node" != "$SLURMD_NODENAME" ]; then
        srun --nodes=1 --ntasks=1 --nodelist="$node" --cpu-bind=none cellfree host --join "$head" &
        hosts+=($!)
    fi
done

cellfree run "$@" --address "$head" --hosts "$SLURM_JOB_NUM_NODES" --out "$folder" --resume
