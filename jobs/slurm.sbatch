#!/bin/bash
# Runs "mmpgd run ARGUMENTS" on any number of nodes. Submit it with the environment active, on a shared file system:
#
#   sbatch --nodes=4 --time=2:00:00 jobs/slurm.sbatch exp8 --batch auto
#
# Before the time limit it saves and stops. Submit it again to resume.
#SBATCH --job-name=mmpgd --ntasks-per-node=1 --exclusive --signal=B:TERM@60
set -u
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 GRPC_ENABLE_FORK_SUPPORT=0
others=$(scontrol show hostnames | grep -vxF "$SLURMD_NODENAME")
# Prints a node's address on the network that Slurm itself uses. It is a loopback address only if there is no other.
address_of() {
    getent ahostsv4 "$(scontrol show node "$1" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')" |
        awk '!found || found ~ /^127\./ { found = $1 } END { print found }'
}
# Prints the address from which this node reaches another. Nothing is sent.
address_towards() {
    python3 -c 'import socket, sys
probe = socket.socket(type=socket.SOCK_DGRAM); probe.connect((sys.argv[1], 9)); print(probe.getsockname()[0])' "$1"
}
address=$(address_of "$SLURMD_NODENAME") port=${MMPGD_PORT:-6379} log=slurm-$SLURM_JOB_ID-ray.log
if [[ ${address:-127.} == 127.* ]]; then  # Debian's /etc/hosts maps a host's own name to 127.0.1.1
    peer=$(for node in $others; do address_of "$node"; done | grep -m 1 .)
    found=$({ [ -n "$peer" ] && address_towards "$peer"; } || hostname -I | tr ' ' '\n' | grep -m 1 -F .)
    address=${found:-${address:-127.0.0.1}}
fi

: > "$log"
mmpgd head --node-ip-address "$address" --port "$port" --dashboard-port $((port + 1)) >> "$log" 2>&1 &
head=$!
trap 'kill $(jobs -p) 2> /dev/null; wait' EXIT
until grep -q Ctrl-C "$log"; do
    kill -0 $head 2> /dev/null || { echo "The Ray head did not start:"; cat "$log"; exit 1; }
    sleep 1
done

for node in $others; do
    srun --nodes=1 --ntasks=1 --nodelist="$node" --cpu-bind=none bash -c \
        'ulimit -Sn 65536 2> /dev/null || ulimit -Sn hard
        exec ray start --block --address "$0" --node-ip-address "$1" --num-cpus "$SLURM_CPUS_ON_NODE"' \
        "$address:$port" "$(address_of "$node")" >> "$log" 2>&1 &
done

mmpgd run "${@:-all}" --address "$address:$port" &
driver=$!
trap 'kill $driver' TERM
while kill -0 $driver 2> /dev/null; do wait $driver; done  # a signal interrupts "wait"
wait $driver
