#!/usr/bin/env bash
# Runs a Ray job on three nodes, each in a network namespace with its own address and no route outside.
# The checkout and the results are hidden from the two workers. Needs root, and the environment on PATH.
set -euo pipefail
if [ -z "${MMPGD_INSIDE:-}" ]; then
    # A private network, mount table and process tree: when this script ends, so does all that it started.
    MMPGD_INSIDE=1 exec unshare --net --mount --pid --fork --mount-proc --kill-child bash "$0" "$@"
fi
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d /tmp/mmpgd-nodes.XXXX)
trap 'rm -rf "$scratch"' EXIT
export HOME=$scratch RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
echo '{}' > "$scratch/ray_bootstrap_config.yaml"
mkdir -p /run/netns "$scratch/head"
mount -t tmpfs none /run/netns

ip link add switch type bridge && ip link set switch up
for n in 1 2 3; do
    ip netns add "node$n"
    ip link add "port$n" type veth peer name eth0 netns "node$n"
    ip link set "port$n" master switch up
    ip -n "node$n" address add "192.0.2.$n/24" dev eth0
    ip -n "node$n" link set eth0 up && ip -n "node$n" link set lo up
    printf '192.0.2.%s node%s\n' "$n" "$n" >> "$scratch/hosts"
done
echo '127.0.0.1 localhost' >> "$scratch/hosts" && mount --bind "$scratch/hosts" /etc/hosts
on() { ip netns exec "node$1" unshare --uts --mount bash -c "hostname node$1; $2"; }

on 1 "cd '$checkout' && mmpgd head --workers 1 --node-ip-address 192.0.2.1" > "$scratch/head.log" 2>&1 &
until grep -qs Ctrl-C "$scratch/head.log"; do kill -0 $! || { cat "$scratch/head.log"; exit 1; }; sleep 1; done
for n in 2 3; do
    on $n "mount -t tmpfs none '$checkout/mmpgd' && mount -t tmpfs none '$checkout/jobs' && mount -t tmpfs none '$scratch/head' \
        && for d in /tmp/mmpgd-*/home; do mount -t tmpfs none \$(dirname \$d); done && cd / \
        && ! python -c 'import mmpgd.problem' 2> /dev/null && echo 'node$n cannot import mmpgd' \
        && ray start --block --address 192.0.2.1:6379 --node-ip-address 192.0.2.$n --num-cpus 1 > '$scratch/node$n.log' 2>&1" &
done
until [ "$(cat "$scratch"/node?.log 2> /dev/null | grep -c 'runtime started')" = 2 ]; do sleep 1; done

options="--trials 40 --detectors cwo,cl-mp --no-mlflow"
on 1 "cd '$checkout' && ray job submit -- jobs/exp8_device_count.py $options --results '$scratch/head/ray'" | grep -E 'Ray has|Job|rror'
mmpgd run exp8 $options --serial --results "$scratch/head/serial" > /dev/null 2>&1
python - "$scratch/head" <<'END'
import sys, mmpgd
ray, serial = (mmpgd.Results(f"{sys.argv[1]}/{name}").trials("exp8") for name in ("ray", "serial"))
print("Trials per node:", ray.query("detector == 'cwo'")["host"].value_counts().sort_index().to_dict())
assert ray["host"].nunique() == 3 and ray["misses"].equals(serial["misses"])
print("The misses equal a serial run's.")
END
