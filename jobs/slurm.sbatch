#!/bin/bash
# Runs "mmpgd run ARGUMENTS" on any number of nodes. Submit it with the environment active, on a shared file system:
#
#   sbatch --nodes=4 --time=2:00:00 jobs/slurm.sbatch exp8 --batch auto
#
# Before the time limit it saves and stops. Submit it again to resume.
#SBATCH --job-name=mmpgd --ntasks-per-node=1 --exclusive --signal=B:TERM@60
set -u
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Prints a node's address on the network that Slurm itself uses.
address_of() {
    getent ahostsv4 "$(scontrol show node "$1" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')" | awk '{ print $1; exit }'
}
address=$(address_of "$SLURMD_NODENAME") port=${MMPGD_PORT:-6379} log=slurm-$SLURM_JOB_ID-ray.log

: > "$log"
mmpgd head --node-ip-address "$address" --port "$port" --dashboard-port $((port + 1)) >> "$log" 2>&1 &
head=$!
trap 'kill $(jobs -p) 2> /dev/null; wait' EXIT
until grep -q Ctrl-C "$log"; do
    kill -0 $head 2> /dev/null || { echo "The Ray head did not start:"; cat "$log"; exit 1; }
    sleep 1
done

for node in $(scontrol show hostnames | grep -vxF "$SLURMD_NODENAME"); do
    srun --nodes=1 --ntasks=1 --nodelist="$node" --cpu-bind=none bash -c \
        'exec ray start --block --address "$0" --node-ip-address "$1" --num-cpus "$SLURM_CPUS_ON_NODE"' \
        "$address:$port" "$(address_of "$node")" >> "$log" 2>&1 &
done

mmpgd run "${@:-all}" --address "$address:$port" &
driver=$!
trap 'kill $driver' TERM
while kill -0 $driver 2> /dev/null; do wait $driver; done  # a signal interrupts "wait"
wait $driver
