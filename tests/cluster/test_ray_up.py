"""``ray up cluster.yaml`` on three SSH servers with empty homes."""

import re
import shutil

from lab import ADDRESSES, USER, documented
from support import ROOT, assert_same_trials, raw, wait_for


def test_ray_up_and_the_job_give_the_serial_rows_on_three_nodes(lab):
    laptop, servers = lab.laptop, [lab.add(name) for name in ("head", "node1", "node2")]
    for server in servers:
        server.serve_ssh(lab.folder)
        assert not list(server.home.iterdir())
    checkout = laptop.home / "checkout"
    for folder in ("mmpgd", "jobs"):
        shutil.copytree(ROOT / folder, checkout / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("constraints.txt", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, checkout)
    edits = {"head_ip": ADDRESSES["head"], "worker_ips": "[{node1}, {node2}]".format(**ADDRESSES), "ssh_user": USER}
    edited = re.sub(
        r"(\w+): .* # edit", lambda line: f"{line[1]}: {edits[line[1]]}", (ROOT / "cluster.yaml").read_text()
    )
    (checkout / "cluster.yaml").write_text(edited)
    laptop.call(f"install -D -m 600 {lab.folder}/user .ssh/mmpgd_cluster")

    up, submit, fetch = documented("`cluster.yaml`").splitlines()
    laptop.call(f"cd checkout; {up}")
    logs = servers[0].folder / "tmp" / "ray"
    wait_for(
        lambda: all(server.processes("raylet/raylet") for server in servers),
        lambda: "\n".join(path.read_text()[-3000:] for path in logs.glob("session_2*/logs/monitor.*")),
        600,
    )
    assert "MLflow: experiment exp8" in laptop.call(f"cd checkout; {submit}")
    laptop.call(f"cd checkout; {fetch}")
    laptop.call("mmpgd run exp8 --trials 3 --serial --no-mlflow --results serial")
    assert_same_trials(checkout / "results", laptop.home / "serial")
    assert set(raw(checkout / "results")["host"]) == {"head", "node1", "node2"}

    for server in servers:
        server.call("bash mmpgd/jobs/node.sh")
        wait_for(lambda server=server: not server.processes("/ray/"), lambda server=server: server.processes(), 30)
