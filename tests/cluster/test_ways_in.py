"""Drivers on the head of a cluster whose only worker cannot see the package."""

import re

from support import ROOT, assert_same_trials, raw

PROGRAM = """
import dataclasses, sys, mmpgd
from fault_job import SWEEP
sweep = dataclasses.replace(SWEEP, trials=3)
mmpgd.run(sweep, results="laptop", workers=1, mlflow=False)
mmpgd.run(sweep, results="joined", address=sys.argv[1], mlflow=False)
import ray
ray.init(address=sys.argv[1])
mmpgd.run(sweep, results="callers", mlflow=False, batch=2)
assert ray.get(ray.remote(lambda: "still mine").remote()) == "still mine"
"""


def test_every_driver_ships_the_package_and_survives_its_head(lab):
    head, node = lab.add("head", shared=True), lab.add("node1", shared=True)
    job, home, address = lab.fault_job(3, 0), head.home, f"{head.address}:6379"
    server = head.start(f"exec mmpgd head --workers 0 --node-ip-address {head.address}", "head.log")
    server.until_it_says("Ctrl-C")
    node.call(f"mount -t tmpfs none {ROOT}/mmpgd; ! python -c 'import mmpgd.problem'")
    node.start(
        f"cd /; exec ray start --block --address {address} --node-ip-address {node.address} --num-cpus 1",
        "node.log",
        FAULTS="/home/researcher",
    )

    (home / "program.py").write_text(PROGRAM)
    head.call(f"python program.py {address}")
    for results in ("laptop", "joined", "callers"):
        assert_same_trials(home / results, home / "serial")

    # The line that the head prints, beside a second Ray, for a job that ships modules of its own.
    (home / "slow").write_text("0.1")
    other = head.start(f"exec {job} --trials 9999 --workers 1 --results other", "other.log")
    other.until_it_says("Ray has")
    (home / "mine").mkdir()
    (home / "mine" / "__init__.py").touch()
    submit = server.line(r"In another terminal:  (ray job submit .*) jobs/\S+")[1]
    head.call(f"""{submit} --runtime-env-json '{{"py_modules": ["mine"]}}' -- {job} --results job""")
    assert_same_trials(home / "job", home / "serial")
    for process in head.processes("--results other"):
        process.terminate()

    (home / "finished").unlink()
    driver = head.start(f"exec {job} --trials 9999 --address {address}", "driver.log")
    driver.until(lambda: (home / "finished").exists() and (home / "finished").read_text().count("\n") > 10)
    other.process.wait()
    for process in [*head.processes("gcs_server"), *head.processes("raylet/raylet")]:
        process.kill()
    driver.finish(2)
    assert re.search(r"error: the Ray head.* is lost", driver.output), driver.output
    rows = raw(home / "results")
    assert len(rows) >= 2 * 9  # less than a flush's worth, so they were saved because the head was lost
    assert rows["error"].isna().all()


def test_the_memory_monitor_stops_the_run_and_blames_no_detector(lab):
    job = lab.fault_job(3, 2)
    variables = {"RAY_memory_usage_threshold": "0.01", "FAULTS": "/home/researcher"}
    output = lab.laptop.call(f"{job} --workers 2", status=2, **variables)
    assert "at most 1 at a time" in output
    assert "runs out of memory" in output
    assert not list(lab.laptop.home.glob("results/trials/*/failed-*"))
