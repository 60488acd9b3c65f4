#!/usr/bin/env bash
# Ends the Ray node that this script started on this server, if there is one, and no other process.
# Then, given a "ray start" command, starts a new node in the background. cluster.yaml calls it over SSH.
set -euo pipefail
record=~/mmpgd-env/node-$(hostname)  # servers may share a home

if [ -s "$record.pid" ] && pid=$(cat "$record.pid") && grep -qsa 'start.*--block' "/proc/$pid/cmdline"; then
    kill "$pid"
    while grep -qsa -- --block "/proc/$pid/cmdline"; do sleep 0.5; done
fi
rm -f "$record.pid"
[ $# -gt 0 ] || exit 0

export PATH=~/mmpgd-env/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_REPORT_URL=disabled PYTHONUNBUFFERED=1
export GRPC_ENABLE_FORK_SUPPORT=0  # else a ray:// connection can fail
ulimit -Sn 65536 2> /dev/null || ulimit -Sn hard  # Ray needs more open files than the usual 1024
read -r _ _ address _ <<< "${SSH_CONNECTION:?run this over SSH}"  # the address at which this server was reached
: > "$record.log"
setsid "$@" --block --node-ip-address="$address" --disable-usage-stats >> "$record.log" 2>&1 < /dev/null &
echo $! > "$record.pid"
until grep -q 'Ray runtime started' "$record.log"; do
    kill -0 $! 2> /dev/null || { cat "$record.log"; exit 1; }
    sleep 0.5
done
