"""Machines for the cluster tests: each has its own network, processes, mounts and name, and no route outside.

The laptop holds the switch. Ending a machine's first process, by its id, ends everything on that machine.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
from support import ROOT, Background, call, wait_for

from mmpgd.runner import quiet

ADDRESSES = {"laptop": "192.0.2.2", "head": "192.0.2.20", "node1": "192.0.2.21", "node2": "192.0.2.22"}
USER, UID = "researcher", 4242
WHEELS = Path(sys.prefix) / "wheels"
DOC = ROOT / "docs" / "cluster.md"
PYTHON = Path(sys.executable).resolve()
SYSTEM_PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
EVERYWHERE = (
    {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(WHEELS), "PIP_CONFIG_FILE": "/dev/null", "LANG": "C.UTF-8"}
    | {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    | quiet.SWITCHES
)


def documented(heading):
    """The commands under a heading of docs/cluster.md, with the lab's addresses."""
    block = re.search(rf"^## {re.escape(heading)}$.*?^```sh\n(.*?)^```", DOC.read_text(), re.MULTILINE | re.DOTALL)[1]
    return block.replace("10.0.0.1", ADDRESSES["head"]).replace("10.0.0.2", ADDRESSES["node1"])


class Machine:
    """It sees the system, Python and the wheels. Only with ``shared`` does it see the checkout and its environment."""

    def __init__(self, lab, name, shared, as_debian=False):
        self.name, self.address, self.shared = name, ADDRESSES[name], shared
        self.folder = lab.folder / name
        self.home = lab.folder / "shared" if shared else self.folder / "home"
        for folder in (self.home, self.folder / "tmp", self.folder / "stash"):
            folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "tmp").chmod(0o1777)
        if not shared:
            os.chown(self.home, UID, UID)
        hosts = {"localhost": "127.0.0.1"} | ADDRESSES | ({name: "127.0.1.1"} if as_debian else {})
        (self.folder / "hosts").write_text("".join(f"{address} {host}\n" for host, address in hosts.items()))
        seen = [sys.base_prefix, *([ROOT, sys.prefix] if shared else [WHEELS])]
        seen = [
            (path, self.folder / "stash" / str(n)) for n, path in enumerate(seen) if not str(path).startswith("/usr")
        ]
        steps = [["hostname", name], ["ip", "link", "set", "lo", "up"]]
        steps += [["mount", "--mkdir", "--rbind", path, stash] for path, stash in seen]
        hidden = [] if shared else [ROOT, sys.prefix]
        hidden += ["/root", "/home", "/run", "/dev/shm", "/etc/profile.d"]
        steps += [["mount", "--mkdir", "-t", "tmpfs", "none", path] for path in hidden]
        steps += [["mount", "--bind", self.folder / "tmp", "/tmp"], ["mkdir", "/run/sshd"]]
        steps += [["mount", "--mkdir", "--rbind", stash, path] for path, stash in seen]
        steps += [["mount", "--bind", lab.folder / file, f"/etc/{file}"] for file in ("passwd", "resolv.conf")]
        steps += [["mount", "--bind", self.folder / "hosts", "/etc/hosts"]]
        steps += [["mount", "--mkdir", "--bind", self.home, f"/home/{USER}"]]
        if not PYTHON.is_relative_to("/usr/local/bin"):
            steps += [["mount", "--bind", lab.folder / "bin", "/usr/local/bin"]]
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        self._keeper = Background(
            *["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child", "bash", "-c"],
            f"{script} && echo ready && while true; do sleep 3600 & wait; done",
            log=self.folder / "log",
            cwd="/",
        )
        self._keeper.line("ready")
        (self.init,) = psutil.Process(self._keeper.process.pid).children()

    def _command(self, script, variables):
        """The shared machines run commands as root, who owns the checkout, and the others as a plain user."""
        path = f"{Path(sys.executable).parent}:" * self.shared + SYSTEM_PATH
        variables = EVERYWHERE | {"HOME": f"/home/{USER}", "PATH": path} | variables
        root = variables.pop("root", self.shared)
        user = [] if root else [f"--setuid={UID}", f"--setgid={UID}"]
        enter = ["nsenter", f"--target={self.init.pid}", "--net", "--mount", "--uts", "--pid", *user]
        return [*enter, "env", "-i", *(f"{k}={v}" for k, v in variables.items()), "bash", "-ec", f"cd\n{script}"]

    def call(self, script, status=0, **variables):
        return call(*self._command(script, variables), status=status, timeout=900, stdin=subprocess.DEVNULL)

    def start(self, script, log, **variables):
        return Background(*self._command(script, variables), log=self.folder / log, stdin=subprocess.DEVNULL)

    def processes(self, text=""):
        """This machine's processes whose command line holds a text."""
        found, namespace = [], os.readlink(f"/proc/{self.init.pid}/ns/pid")
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if os.readlink(f"/proc/{process.pid}/ns/pid") == namespace and text in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def serve_ssh(self, keys):
        settings = [f"HostKey {keys}/host", f"AuthorizedKeysFile {keys}/user.pub", "StrictModes no", "UsePAM no"]
        settings += ["PidFile none", "Subsystem sftp internal-sftp", f"ListenAddress {self.address}"]
        settings += ["SetEnv " + " ".join(f'"{name}={value}"' for name, value in EVERYWHERE.items())]
        (self.folder / "sshd_config").write_text("\n".join(settings) + "\n")
        server = self.start(f"exec /usr/sbin/sshd -D -e -f {self.folder}/sshd_config", "sshd.log", root=True)
        server.until_it_says("Server listening")

    def switch_off(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.init.kill()
        self._keeper.process.wait()


class Lab:
    """A laptop on a switch, and the machines that are added. Its folder is visible to all, and is not in /tmp."""

    def __init__(self, folder):
        self.folder, self.machines = folder, []
        folder.chmod(0o755)
        (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        users = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("root:")]
        users += [f"{name}:*:{uid}:{uid}::/home/{USER}:/bin/bash" for name, uid in (("root", 0), (USER, UID))]
        (folder / "passwd").write_text("\n".join(users) + "\n")
        (folder / "bin").mkdir()
        (folder / "bin" / "python3").write_text(f'#!/bin/sh\nexec {PYTHON} "$@"\n')
        (folder / "bin" / "python3").chmod(0o755)
        for key in ("host", "user"):
            call("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
        self.laptop = Machine(self, "laptop", shared=True)
        self.machines.append(self.laptop)
        self.laptop.call(f"ip link add switch up type bridge; ip address add {self.laptop.address}/24 dev switch")

    def add(self, name, *, shared=False, as_debian=False):
        """With ``as_debian``, the machine finds its own name at 127.0.1.1."""
        machine = Machine(self, name, shared, as_debian)
        self.machines.append(machine)
        port = f"port{len(self.machines)}"
        cable = f"ip link add {port} up master switch type veth peer name eth0 netns {machine.init.pid}"
        call("nsenter", f"--target={self.laptop.init.pid}", "--net", *cable.split())
        machine.call(f"ip address add {machine.address}/24 dev eth0; ip link set eth0 up", root=True)
        assert "default" not in machine.call("ip route")
        return machine

    def fault_job(self, trials, seconds):
        """Return the command of a job that takes so long for each trial, and leave its undisturbed rows in "serial"."""
        shutil.copy(ROOT / "tests" / "runner" / "fault_job.py", self.laptop.home)
        command = f"python fault_job.py --no-mlflow --trials {trials}"
        self.laptop.call(f"{command} --serial --results serial")
        (self.laptop.home / "slow").write_text(str(seconds))
        return command

    def close(self):
        for machine in self.machines:
            machine.switch_off()
            wait_for(lambda machine=machine: not machine.init.is_running())
