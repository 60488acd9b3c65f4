"""Real drivers, workers and signals on one machine."""

import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import (
    MMPGD,
    TINY,
    TINY_FLAGS,
    Background,
    assert_same_trials,
    call,
    environment,
    free_port,
    raw,
    tiny,
    wait_for,
)

import mmpgd
from mmpgd.runner import cluster
from mmpgd.system.errors import ClusterError


def trials_finished(workers):
    """Count the trials that these workers have returned. The last that each has called the detector for may be open."""
    calls = [Path(f"calls-{worker}").read_text().split() for worker in workers]
    return len({mark for marks in calls for mark in marks if mark != marks[-1]})


def trials_stored():
    return mmpgd.Results().summary("faults").query("detector == 'probe'")["trials"].sum()


def test_serial_one_worker_and_two_store_the_same(tmp_path):
    """All three in one process, as in a notebook. The serial run must do without Ray."""
    script = (
        "import sys; sys.modules['ray'] = None\n"
        "import mmpgd, mmpgd.publishing.publisher\n"
        "mmpgd.publishing.publisher.Publisher.publish = lambda *_: None\n"
        f"sweep = mmpgd.Sweep(name='tiny', axis={{'snr_db': [0, 5]}}, fixed={TINY}, trials=3)\n"
        "mmpgd.run(sweep, results='serial', serial=True, mlflow=False)\n"
        "del sys.modules['ray']\n"
        "for workers in (1, 2): "
        "mmpgd.run(sweep, results=str(workers), workers=workers, batch=[1, 'auto'][workers - 1], mlflow=False)"
    )
    output = call(sys.executable, "-c", script, env=environment(HOME=str(tmp_path / "home")))
    for workers in (1, 2):
        assert f"Ray has 1 node, {workers} core" in output
        assert_same_trials(str(workers), "serial")
    assert not (tmp_path / "home" / "ray_bootstrap_config.yaml").exists()


@pytest.mark.skipif(shutil.which("strace") is None, reason="needs strace")
def test_a_laptop_run_addresses_only_loopback(job):
    bare = {name: value for name, value in environment().items() if not name.startswith(("RAY_", "MLFLOW_"))}
    if len(psutil.net_if_addrs()) > 1:
        pytest.skip("runs without the suite's own switches, so only in a network namespace, as in .ci/run")
    calls = "trace=connect,sendto,sendmsg,sendmmsg"
    output = call("strace", "-f", "--seccomp-bpf", "-qq", "-e", calls, "-o", "trace", *job[:2], "--trials=2", env=bare)
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', Path("trace").read_text()))
    assert "MLflow: experiment faults" in output
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_killed_worker_and_ctrl_c_lose_nothing(job, serial, waiting):
    Path("save-only-at-the-end").touch()
    with Background(*job, "--workers=2", log="log") as driver:
        driver.until(lambda: len(waiting()) == 2)
        first = waiting()
        os.kill(first[0], signal.SIGKILL)
        driver.until(lambda: len(waiting()) == 3)
        assert len(driver.family()) > 4
        os.killpg(driver.process.pid, signal.SIGINT)
        driver.finish(130)
        wait_for(lambda: not driver.family(), driver.family)
    assert "the same command resumes" in driver.output
    assert "Traceback" not in driver.output
    assert 0 < trials_finished(first) <= trials_stored() < 80
    assert raw("results")["error"].isna().all()
    call(*job, "--serial")
    assert_same_trials("results", serial)


def test_a_killed_driver_leaves_no_worker_and_no_lock(job, serial, waiting):
    with Background(*job, "--workers=1", log="log") as driver:
        driver.until(waiting)
        assert f"in use by process {driver.process.pid}" in call(*job, "--serial", status=2)
        driver.until(lambda: any(Path("results").glob("trials/*/*.parquet")))
        driver.until(lambda: trials_stored() >= trials_finished(waiting()) > 0)  # it saves while it waits
        assert len(driver.family()) > 4
        driver.process.kill()
        wait_for(lambda: not driver.family(), driver.family)
    call(*job, "--serial")
    assert_same_trials("results", serial)


def test_a_full_disk_and_a_driver_killed_at_the_worst_moments_leave_results_whole(job, serial):
    call(*job, "--serial", "--trials=2")
    before = raw("results")
    output = call(
        *job, "--serial", status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
    )
    assert re.search(r"cannot write .*parquet: File too large. Earlier results are whole", output)
    assert raw("results")["seconds"].equals(before["seconds"])
    for moment, trials in (("die-in-write", 2), ("die-in-merge", 40)):
        Path(moment).touch()
        call(*job, "--serial", status=-signal.SIGKILL)
        assert mmpgd.Results().summary("faults")["trials"].tolist() == [trials] * 4
        Path(moment).unlink()
    call(*job, "--serial")
    assert_same_trials("results", serial)
    assert not list(Path("results").rglob("*.unfinished"))


def test_a_detector_that_kills_its_worker_fails_alone(job):
    sizes = {"n_devices": 24, "n_active": 5, "n_antennas": 6, "pilot_length": 6}
    Path("crash").write_text(str(mmpgd.Scenario(**sizes, snr_db=5).draw(trial=1).problem.received[0, 0].real))
    assert "worker died in each of 4 attempts" in call(*job, "--trials=3", "--workers=2", status=1)
    rows = raw("results")
    assert len(rows) == 12
    assert rows[rows["error"].notna()][["detector", "trial"]].to_numpy().tolist() == [["probe", 1]]


def test_a_failure_is_shown_counted_and_replayed(job):
    Path("raise").touch()
    output = call(*job, "--serial", "--trials=5", status=1)
    assert 'raise ArithmeticError("no luck")' in output
    assert re.search(r"^probe +[\d.]+! +[\d.]+! ", output, re.M)
    assert "! marks the values with failed trials." in output
    replay = shlex.split(output.split("Replay that trial with:\n")[1].splitlines()[0])
    assert "ArithmeticError: no luck" in call(*replay, status=1)
    Path("raise").unlink()
    assert "It missed" in call(*replay)


def test_an_edit_during_a_run_does_not_reach_its_workers(job, own_copy, serial, waiting):
    with Background(*job, "--workers=1", log="log", env=own_copy) as driver:
        driver.until(waiting)
        Path("copy/mmpgd/problem.py").write_text("raise SystemExit\n")
        os.kill(waiting()[0], signal.SIGKILL)
        Path("quota").unlink()
        driver.finish()
    assert_same_trials("results", serial)
    assert raw("results")["code_version"].nunique() == 1


def read_only(folder, command):
    """Return a command that sees this folder read-only. Root ignores permissions, so it gets a mount."""
    if os.geteuid() != 0:
        call("chmod", "-R", "a-w", folder)
        return command
    if subprocess.run(["unshare", "--mount", "true"], check=False).returncode:
        pytest.skip("root cannot make a mount namespace here")
    return ["unshare", "--mount", "sh", "-c", f'mount --bind -o ro {folder} {folder} && exec "$@"', "sh", *command]


def test_a_read_only_folder_is_refused_and_still_read(job, serial):
    shutil.copytree(serial, "results")
    assert "cannot write" in call(*read_only("results", [*job, "--serial", "--trials=50"]), status=2)
    call(*read_only("results", [*MMPGD, "export", "faults", "--formats=csv", "--output=out"]))
    assert_same_trials("results", serial)


def test_compiled_loops_work_on_a_worker_with_a_read_only_package(own_copy):
    command = [*MMPGD, "run", "exp8", "--trials=2", *TINY_FLAGS, "--detectors=somp", "--no-mlflow", "--workers=1"]
    call(*read_only("copy", command), env=own_copy | {"XDG_CACHE_HOME": str(Path("copy/cache").resolve())})
    assert raw("results")["misses"].notna().sum() == 4
    assert not list(Path("copy").rglob("*.nbi"))


def test_ray_starts_though_its_agents_never_do(job, tmp_path):
    """As on a machine so busy that their imports take longer than the 15 s which Ray would wait for their ports."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import os, sys, time\n"
        "if any(word.endswith(('dashboard/agent.py', 'agent/main.py')) for word in sys.orig_argv[:3]):\n"
        f"    open({str(tmp_path / 'held')!r}, 'a').close()\n"
        "    parent = os.getppid()\n"
        "    while os.getppid() == parent: time.sleep(0.2)\n"
        "    os._exit(0)\n"
    )
    call(*job, "--workers=1", "--trials=1", env=environment(PYTHONPATH=str(tmp_path / "site")))
    assert Path("held").exists()
    assert len(raw("results")) == 4


def test_an_address_without_a_head_fails_at_once(monkeypatch):
    monkeypatch.setattr(cluster, "caller_has_ray", lambda: False)
    with pytest.raises(ClusterError, match="no Ray head answers"):
        mmpgd.run(tiny(), address=f"127.0.0.1:{free_port()}", mlflow=False)
