"""jobs/slurm.sbatch under a real slurmctld and two slurmd, with a key, a socket and a configuration of their own."""

import re

from support import ROOT, assert_same_trials, raw, wait_for

import mmpgd

CONFIGURATION = """
ClusterName=lab
SlurmctldHost=laptop
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node[1-2] CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
SWEEP = "exp8 --detectors cl-mp --set n_devices=100,200 --no-mlflow"


def test_a_job_saves_at_its_time_limit_and_resumes(lab):
    laptop, nodes = lab.laptop, [lab.add(name, shared=True, as_debian=True) for name in ("node1", "node2")]
    (lab.folder / "slurm.conf").write_text(CONFIGURATION.format(folder=lab.folder))
    slurm, results = {"SLURM_CONF": str(lab.folder / "slurm.conf")}, laptop.home / "results"
    files = " ".join(f"--{kind}-file=/run/munge.{kind}" for kind in ("key", "pid", "seed", "log"))
    munge = f"mungekey --create --keyfile=/run/munge.key; exec munged -F --force {files} -S {lab.folder}/munge.socket"
    laptop.start(munge, "munge.log").until((lab.folder / "munge.socket").exists)
    laptop.start("mkdir /run/slurm-state; exec slurmctld -D", "slurmctld.log", **slurm)
    for node in nodes:
        node.start("mkdir /run/slurm-spool; exec slurmd -D", "slurmd.log", **slurm)

    def logs():
        paths = [*lab.folder.glob("*/slurm*.log"), *laptop.home.glob("slurm-*.out")]
        return "\n".join(f"{path}\n{path.read_text()[-2000:]}" for path in paths)

    def submit(options, arguments, **variables):
        command = f"sbatch --parsable {options} {ROOT}/jobs/slurm.sbatch {SWEEP} {arguments}"
        return laptop.call(command, **slurm, **variables).split()[-1]

    def end_of(job):
        def state():
            return re.search(r"JobState=(\w+)", laptop.call(f"sleep 1; scontrol show job {job}", **slurm))[1]

        wait_for(lambda: state() not in ("PENDING", "RUNNING", "COMPLETING"), logs, 400)
        return state(), (laptop.home / f"slurm-{job}.out").read_text()

    wait_for(lambda: laptop.call("sleep 1; sinfo -h -o '%D %t' || true", **slurm).strip() == "2 idle", logs, 60)

    state, output = end_of(submit("--nodes=2", "", MMPGD_PORT="70000"))
    assert state == "FAILED"
    assert "The Ray head did not start" in output
    assert "port 70000" in output

    job = submit("--nodes=2 --time=30", "--trials 1000000")
    wait_for(lambda: any(results.glob("trials/*/*.parquet")) and hosts(results) == {"node1", "node2"}, logs, 400)
    laptop.call(f"scontrol update JobId={job} TimeLimit=1", **slurm)  # the start's length depends on the machine
    state, output = end_of(job)
    assert "Ray has 2 nodes, 2 cores" in output  # Slurm gave each node one of the machine's cores
    assert "Finished trials are saved" in output, output
    assert not [process for node in nodes for process in node.processes("/ray/")]

    saved = raw(results)
    trials = int(saved["trial"].max()) + 10
    state, output = end_of(submit("--nodes=1", f"--trials {trials}"))
    assert state == "COMPLETED", output
    assert f"Computing {4 * trials - len(saved)} trials at 4 points" in output
    laptop.call(f"mmpgd run {SWEEP} --trials {trials} --serial --results serial")
    assert_same_trials(results, laptop.home / "serial")


def hosts(results):
    return set(mmpgd.Results(results).trials("exp8")["host"])
