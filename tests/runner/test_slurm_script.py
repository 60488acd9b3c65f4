"""The addresses that jobs/slurm.sbatch chooses, with stand-ins for Slurm, the resolver and Ray.

tests/cluster/test_slurm.py runs it under a real Slurm.
"""

import os
from pathlib import Path

import pytest
from support import ROOT, call, environment

STAND_INS = {
    "scontrol": 'if [ "$2" = hostnames ]; then printf "%s\\n" $NODES; else echo "NodeAddr=$3 NodeHostName=$3"; fi',
    "getent": 'for found in $([ "$2" = node1 ] && echo $OWN || echo 192.0.2.22); do echo "$found STREAM $2"; done',
    "hostname": "echo 2001:db8::1 $INTERFACES",
    "python3": '[ "$3" = 192.0.2.22 ] && echo 192.0.2.21',
    "mmpgd": 'echo "$@" >> calls; echo Ctrl-C; until [ "$1" = run -a -e joined ]; do sleep 0.05; done',
    "srun": 'while [ "$1" != bash ]; do shift; done; ulimit -Sn 256; exec "$@"',
    "ray": 'echo "$@" files=$(ulimit -Sn) fork=$GRPC_ENABLE_FORK_SUPPORT >> calls; touch joined',
}


@pytest.mark.parametrize(
    ("nodes", "own", "interfaces", "chosen"),
    [
        ("node1 node2", "192.0.2.11", "198.51.100.1", "192.0.2.11"),
        ("node1 node2", "127.0.1.1 192.0.2.11", "198.51.100.1", "192.0.2.11"),
        ("node1 node2", "127.0.1.1", "198.51.100.1", "192.0.2.21"),
        ("node1 node2", "", "198.51.100.1", "192.0.2.21"),
        ("node1", "127.0.1.1", "198.51.100.1", "198.51.100.1"),
        ("node1", "127.0.1.1", "", "127.0.1.1"),
    ],
)
def test_the_head_takes_an_address_that_the_other_nodes_reach(tmp_path, nodes, own, interfaces, chosen):
    for name, script in STAND_INS.items():
        Path(name).write_text(f"#!/bin/bash\n{script}\n")
        Path(name).chmod(0o755)
    if nodes == "node1":
        Path("joined").touch()
    slurm = {"SLURMD_NODENAME": "node1", "SLURM_JOB_ID": "1", "SLURM_CPUS_ON_NODE": "1", "GRPC_ENABLE_FORK_SUPPORT": ""}
    path = f"{tmp_path}:{os.environ['PATH']}"
    variables = environment(PATH=path, NODES=nodes, OWN=own, INTERFACES=interfaces, **slurm)
    call("bash", ROOT / "jobs" / "slurm.sbatch", "exp8", env=variables)
    calls = Path("calls").read_text()
    assert f"head --node-ip-address {chosen} " in calls
    assert f"run exp8 --address {chosen}:6379" in calls
    if nodes != "node1":
        assert f"--address {chosen}:6379 --node-ip-address 192.0.2.22 " in calls
        assert int(calls.split("files=")[1].split()[0]) > 256
        assert "fork=0" in calls
