#!/bin/bash
# An experiment on a Slurm allocation. With alf-ray's environment active, and on a file system that all nodes share:
#   sbatch --nodes 8 --time 2:00:00 conf/slurm.sh sweep.yaml --out results/sweep
# The arguments are those of `alf-ray run`. If time runs out, the same command goes on from there.
#SBATCH --job-name=alf-ray
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --signal=B:TERM@30
set -euo pipefail

head_ip=${HEAD_IP:-$(hostname --ip-address | cut -d ' ' -f 1)}  # set HEAD_IP if nodes meet on another network
address=$head_ip:${HEAD_PORT:-6379}
scratch=$(mktemp -d /tmp/alf-XXXXXX)  # short, because Ray keeps sockets in it
export RAY_USAGE_STATS_ENABLED=0 RAY_AUTH_MODE=token
RAY_AUTH_TOKEN=$(od -A n -N 32 -t x1 /dev/urandom | tr -d ' \n')  # keeps other users off this Ray
export RAY_AUTH_TOKEN
# A silent node is given up after about 20 s, where Ray's defaults take a minute.
export RAY_health_check_period_ms=1000 RAY_health_check_timeout_ms=3000 RAY_health_check_failure_threshold=5

# Only what this script started is ended: `ray stop` would also end your other jobs on the node.
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT

# Two of this node's cores are left to the driver and to the writer for MLflow.
ray start --head --block --node-ip-address "$head_ip" --port "${address##*:}" --temp-dir "$scratch" \
  --num-cpus $((SLURM_CPUS_ON_NODE > 2 ? SLURM_CPUS_ON_NODE - 2 : 1)) --include-dashboard false >&2 &
started+=($!)
until [[ -s $scratch/ray_current_cluster ]]; do
  kill -0 "${started[0]}"  # fails the job if the head has ended
  sleep 1
done

if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes "$others" --ntasks "$others" --ntasks-per-node 1 --cpu-bind none --exclude "$SLURMD_NODENAME" \
    ray start --address "$address" --block >&2 &
  started+=($!)
fi

alf-ray run "$@" --address "$address" &
driver=$!
trap 'kill "$driver"' TERM INT
wait "$driver" || wait "$driver"  # a signal ends the first wait, and the second gives the driver's exit code
