"""``ray job submit`` on a real head, and nodes that come and go."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml
from support import (
    AS_BACKGROUND_JOB,
    MMPGD,
    PATIENCE,
    ROOT,
    TINY_FLAGS,
    Background,
    alive,
    assert_same_trials,
    call,
    environment,
    free_port,
    raw,
    wait_for,
)

pytestmark = pytest.mark.xdist_group("cluster")

NODES = """
import contextlib, sys
from mmpgd.runner.startup import patient_ray
(held := contextlib.ExitStack()).enter_context(patient_ray())
import ray.cluster_utils
cluster = ray.cluster_utils.Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
print(f"\\nThe nodes are at {cluster.address}", flush=True)
nodes = []
for line in sys.stdin:
    if line.strip() == "add":
        nodes.append(cluster.add_node(num_cpus=1, wait=False))
    else:
        cluster.remove_node(nodes.pop(0), allow_graceful=False)
cluster.shutdown()
"""


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    home, dashboard = tmp_path_factory.mktemp("home"), free_port()
    variables = environment(
        HOME=str(home), FAULTS=str(home), MMPGD_RESULTS="", RAY_API_SERVER_ADDRESS=f"http://127.0.0.1:{dashboard}"
    )
    variables["RAY_JOB_STOP_WAIT_TIME_S"] = str(PATIENCE)  # else a busy machine's job is killed before its last words
    command = [*MMPGD, "head", "--workers=2", f"--port={free_port()}", f"--dashboard-port={dashboard}"]
    command = ["bash", "-c", 'ulimit -Sn 1024; unset GRPC_ENABLE_FORK_SUPPORT; exec "$@"', "bash", *command]
    shutil.copytree(ROOT / "jobs", home / "checkout" / "jobs")
    shutil.copy(Path(__file__).with_name("fault_job.py"), home / "checkout")
    with Background(*AS_BACKGROUND_JOB, *command, log=home / "log", env=variables, cwd=home / "checkout") as process:
        process.until_it_says("Ctrl-C stops it")
        yield home, {"env": variables, "cwd": home / "checkout"}, process
        process.family()
        process.process.send_signal(signal.SIGHUP)  # its terminal is closed
        process.finish()
        wait_for(lambda: not process.family(), process.family)


def test_the_head_wants_its_token_and_listens_on_loopback_only(head, tmp_path):
    _, options, process = head
    stranger = options["env"] | {"HOME": str(tmp_path)}
    assert "uthentication" in call("ray", "job", "list", status=1, env=stranger)
    sockets = [found for own in process.each(psutil.Process.net_connections).values() for found in own]
    assert (
        set()
        < {found.laddr.ip for found in sockets if found.status == "LISTEN"}
        <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    )


def test_the_head_may_open_many_files_and_forks_without_grpc_s_handlers(head):
    servers = [member for member, name in head[2].each(psutil.Process.name).items() if name in ("raylet", "gcs_server")]
    assert len(servers) == 2
    for server in servers:
        soft, hard = server.rlimit(psutil.RLIMIT_NOFILE)
        assert soft >= min(hard, 65536)
        assert server.environ()["GRPC_ENABLE_FORK_SUPPORT"] == "0"


def test_a_laptop_s_run_gets_no_number_from_a_signal_or_a_lack_of_memory_on_a_worker(head, job, serial):
    home, options, process = head
    for fault in ("TERM", "memory"):
        (home / f"once-{fault}").touch()
    address = process.line(r"From a laptop .* --address (ray://[\d.]+:\d+)")[1]
    output = call(*job, "--batch=3", "--address", address, env=options["env"])
    assert not list(home.glob("once-*"))
    assert "A node ran out of memory" in output
    assert_same_trials("results", serial)


def test_the_literal_command_runs_and_ray_job_stop_saves_its_trials(head):
    home, options, process = head
    results = home / "checkout" / "results"
    with Background("ray", "job", "submit", "jobs/exp8_device_count.py", log="log", **options) as submit:
        submit.until(lambda: any(results.glob("trials/*/*.parquet")))
        job_id = submit.line(r".*Job '(raysubmit_\w+)' submitted successfully.*")[1]
        commands = process.each(lambda member: " ".join(member.cmdline()))
        drivers = [member for member, command in commands.items() if "exp8_device_count.py" in command]
        call("ray", "job", "stop", job_id, **options)
        submit.process.wait(PATIENCE)
    assert "Computing 10000 trials" in submit.output
    assert "Finished trials are saved" in submit.output
    assert drivers
    wait_for(lambda: not any(map(alive, drivers)))
    rows = raw(results)
    assert not rows.duplicated(["point", "detector", "trial"]).any()
    assert rows["detector"].value_counts().nunique() == 1
    shutil.copytree(results, "results")
    call(*MMPGD, "run", "exp8", "--serial", "--no-mlflow", "--trials=1", "--detectors=cwo", "--results=again")
    both = raw("results").merge(raw("again"), on=["point", "detector", "trial"])
    assert len(both) > 0
    assert both["misses_x"].equals(both["misses_y"])


def test_options_follow_two_dashes(head):
    home, options, _ = head
    flags = ["--trials=2", "--detectors=cl-mp", "--no-mlflow", *TINY_FLAGS, f"--results={home / 'options'}"]
    assert "Ray has 1 node, 2 cores" in call(
        "ray", "job", "submit", "--", "jobs/exp8_device_count.py", *flags, **options
    )
    assert len(raw(home / "options")) == 4


def test_a_working_directory_job_keeps_its_results_in_the_real_home(head, serial):
    home, options, _ = head
    output = call("ray", "job", "submit", "--working-dir", ".", "--", "python", "fault_job.py", **options)
    assert f"Results: {home / 'mmpgd-results'}" in output
    assert "MLflow: experiment faults" in output
    assert_same_trials(home / "mmpgd-results", serial)


def test_trials_follow_nodes_that_join_and_leave(job, serial, tmp_path, waiting):
    from mmpgd.runner import quiet

    variables = environment(
        FAULTS=str(tmp_path), RAY_AUTH_MODE="token", RAY_AUTH_TOKEN="test", **quiet.private_home(tmp_path / "home")
    )
    with Background(
        sys.executable, "-c", NODES, log="nodes", env=variables, stdin=subprocess.PIPE, cwd=tmp_path / "home"
    ) as nodes:

        def tell(command):
            print(command, file=nodes.process.stdin, flush=True)

        address = nodes.line(r"The nodes are at ([\d.]+:\d+)")[1]
        with Background(*job, "--address", address, log="log", env=variables) as driver:
            driver.until_it_says("Waiting for a node with cores")
            tell("add")
            driver.until(lambda: waiting() and "2 nodes, 1 core" in driver.output)
            tell("remove")
            driver.until(lambda: driver.output.count("1 node, 0 cores") == 2)
            tell("add")
            tell("add")
            driver.until(lambda: len(waiting()) >= 3)
            Path("quota").unlink()
            driver.finish()
        nodes.family()
        nodes.process.stdin.close()
        nodes.finish()
    assert_same_trials("results", serial)
    statuses = raw("results").query("detector == 'probe'")["status"]
    assert statuses.nunique() == 3


def test_cluster_yaml_fits_rays_schema_and_never_runs_ray_stop():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))
    validate_config(config)
    commands = [line for key, lines in config.items() if key.endswith("_commands") for line in lines]
    assert not [line for line in commands if "ray stop" in line]
    for line in commands:
        call("bash", "-n", "-c", line)
    assert all((ROOT / source).exists() for source in config["file_mounts"].values())
