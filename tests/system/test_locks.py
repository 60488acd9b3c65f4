import errno
import fcntl
import os
import socket
import subprocess
from pathlib import Path

import pytest
from support import raw, store, tiny

from mmpgd import InputError
from mmpgd.system import mounts
from mmpgd.system.locks import locked


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    return os.strerror(request.param)


def test_a_second_holder_is_told_of_the_first(tmp_path):
    with locked(tmp_path):
        with pytest.raises(InputError, match=f"in use by process {os.getpid()}"), locked(tmp_path):
            pass
        assert (tmp_path / "driver.txt").exists()
    assert not (tmp_path / "driver.txt").exists()


def test_without_locks_a_sweep_runs_and_a_second_one_is_still_kept_out(no_locks):
    store(tiny(detectors=["cl-mp"], trials=1))
    assert len(raw("results")) == 2
    with locked(Path("results")), pytest.raises(InputError, match=rf"process {os.getpid()} .*no locks \({no_locks}"):
        store(tiny(detectors=["cl-mp"], trials=2))


def test_without_locks_only_a_dead_process_of_this_machine_loses_its_claim(no_locks, tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    note = tmp_path / "driver.txt"
    note.write_text(f"process {ended.pid} on elsewhere, since then")
    with pytest.raises(InputError, match=f"delete {note}"), locked(tmp_path):
        pass
    note.write_text(f"process {ended.pid} on {socket.gethostname()}, since then")
    with locked(tmp_path):
        assert f"process {os.getpid()} " in note.read_text()


@pytest.mark.parametrize(
    ("system", "option"),
    [
        ("nfs server:/home rw,vers=3,nolock,local_lock=all", "local_lock=all"),
        ("nfs4 server:/home rw,local_lock=flock", "local_lock=flock"),
        ("lustre server:/home rw,localflock", "localflock"),
        ("fuse.sshfs server:/home rw", "fuse.sshfs"),
        ("nfs4 server:/home rw,local_lock=none", None),
    ],
)
def test_where_a_lock_holds_on_one_machine_only_another_machine_s_note_counts(system, option, tmp_path, monkeypatch):
    table = f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:9 / {tmp_path}/my\\040home rw shared:1 - {system}\n"
    Path("mountinfo").write_text(table)
    monkeypatch.setattr(mounts, "mounts", lambda read=mounts.mounts: read(tmp_path))
    note = tmp_path / "my home" / "results" / "driver.txt"
    note.parent.mkdir(parents=True)
    note.write_text("process 1 on elsewhere, since then")
    if option:
        with pytest.raises(InputError, match=rf"on elsewhere.* between machines \({option}\)"), locked(note.parent):
            pass
        note.write_text(f"process 1 on {socket.gethostname()}, since then")  # a killed driver's number, used again
    with locked(note.parent):
        assert f"process {os.getpid()} " in note.read_text()
