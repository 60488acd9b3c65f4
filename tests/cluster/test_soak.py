"""Thousands of trials, while workers, nodes and the driver are killed at seeded random moments."""

import contextlib
import itertools
import random

import psutil
from support import assert_same_trials, raw, wait_for

TRIALS = 4000


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def test_the_rows_are_the_serial_ones_whatever_is_killed(lab):
    head, nodes = lab.add("head", shared=True), [lab.add(name, shared=True) for name in ("node1", "node2")]
    job, home, chance = lab.fault_job(TRIALS // 2, 0.02), head.home, random.Random(0)
    variables = {"FAULTS": "/home/researcher", "RAY_AUTH_MODE": "token", "RAY_health_check_period_ms": "1000"}
    server = head.start(f"exec mmpgd head --workers 0 --node-ip-address {head.address}", "head.log", **variables)
    server.until_it_says("Ctrl-C")
    batches = itertools.cycle(["1", "auto", "7"])

    def join(node):
        command = f"exec ray start --block --address {head.address}:6379 --node-ip-address {node.address} --num-cpus 2"
        node.start(command, "node.log", **variables)

    def drive():
        return head.start(f"exec {job} --address {head.address}:6379 --batch {next(batches)}", "driver.log")

    def finished():
        return (home / "finished").read_text().count("\n") if (home / "finished").exists() else 0

    def workers():
        return [process for node in nodes for process in node.processes("ray::run")]

    for node in nodes:
        join(node)
    driver, victims = drive(), ["worker"] * 8 + ["node"] * 3 + ["driver"] * 3
    chance.shuffle(victims)
    for victim, moment in zip(victims, sorted(chance.sample(range(TRIALS * 3 // 4), len(victims))), strict=True):
        driver.until(lambda moment=moment: finished() > moment)
        if victim == "worker":
            wait_for(lambda: (found := workers()) and not kill([found[int(chance.random() * len(found))]]))
        elif victim == "node":
            node = chance.choice(nodes)
            kill(set(node.processes()) - {node.init})
            join(node)
        else:
            assert driver.process.poll() is None, driver.output
            kill(head.processes("python fault_job.py"))
            driver.process.wait()
            driver = drive()
    driver.finish()
    assert_same_trials(home / "results", home / "serial")
    rows = raw(home / "results")
    assert len(rows) == 2 * TRIALS
    assert set(rows["host"]) == {"node1", "node2"}
