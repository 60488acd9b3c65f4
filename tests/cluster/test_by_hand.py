"""A head, a worker that was set up as the docs say, and a laptop that is no node of the cluster."""

import shutil

from lab import UID, documented
from support import ROOT, TINY, TINY_FLAGS, assert_same_trials, raw

NOTEBOOK = f"""
import sys, mmpgd
sweep = mmpgd.Sweep(name="tiny", axis={{"snr_db": [0, 5]}}, fixed={TINY}, detectors=["somp", "cl-mp"], trials=5)
mmpgd.run(sweep, results="first", workers=1, mlflow=False)
mmpgd.run(sweep, results="second", address=sys.argv[1], mlflow=False)
"""
IMPORT_ALL = """
import importlib, pkgutil, mmpgd.runner.worker
for part in ("detectors", "likelihood", "plugins", "scenarios", "sweep"):
    for module in pkgutil.walk_packages(importlib.import_module(f"mmpgd.{part}").__path__, f"mmpgd.{part}."):
        importlib.import_module(module.name)
"""


def test_a_worker_as_documented_serves_a_laptop_until_the_head_is_lost(lab):
    laptop, head, worker = lab.laptop, lab.add("head", shared=True), lab.add("node1")
    (head.home / "mmpgd").mkdir()
    shutil.copy(ROOT / "constraints.txt", head.home / "mmpgd")
    head.serve_ssh(lab.folder)
    server = head.start(
        f"mkdir $TMPDIR; exec mmpgd head --workers 0 --node-ip-address {head.address}", "head.log", TMPDIR="/run/only"
    )
    server.until_it_says("Ctrl-C")
    head.call(f"chown -R {UID} .ray")  # the head runs as root, and its SSH user does not
    worker.call(f"install -D -m 600 -o {UID} {lab.folder}/user .ssh/id_ed25519; chown {UID} .ssh", root=True)
    worker.call("ssh-keyscan head > .ssh/known_hosts")
    node = worker.start(documented("Joining nodes by hand"), "node.log", PYTHONUNBUFFERED="1")

    client = f"ray://{head.address}:10001"
    assert client in server.output
    assert "ray://HOST:10001" in laptop.call(f"mmpgd run exp8 --address {head.address}:6379", status=2)
    assert "auth_token" in laptop.call(f"mmpgd run exp8 --address {client}", status=2, RAY_AUTH_TOKEN="another")
    node.until_it_says("Ray runtime started")
    shutil.rmtree(head.home / "mmpgd")  # the laptop shares this home, and would import that folder

    (laptop.home / "notebook.py").write_text(NOTEBOOK)
    laptop.call(f"python notebook.py {client}")
    assert_same_trials(laptop.home / "second", laptop.home / "first")
    assert set(raw(laptop.home / "second")["host"]) == {"node1"}
    worker.call(f"cd .cache/mmpgd/*/; ~/env/bin/python -c '{IMPORT_ALL}'; ! ~/env/bin/pip show --quiet tqdm mmpgd")

    results = laptop.home / "results"
    command = documented("From a laptop").splitlines()[-1] + " --detectors cl-mp --no-mlflow " + " ".join(TINY_FLAGS)
    driver = laptop.start(f"exec {command} --trials 1000000", "driver.log")
    driver.until(lambda: any(results.glob("trials/*/*.parquet")))
    head.switch_off()
    driver.finish(2)
    assert f"the Ray head at {head.address}:10001 is lost" in driver.output
    assert "Finished trials are saved" in driver.output
    assert raw(results)["error"].isna().all()
