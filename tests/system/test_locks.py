import errno
import fcntl
import os
import socket
import subprocess
from pathlib import Path

import pytest
from support import raw, store, tiny

from mmpgd import InputError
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
