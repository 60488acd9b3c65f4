"""The fault paths under a simulation of Windows and of macOS. Neither system itself has been run."""

import json
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import call, environment

import mmpgd
from mmpgd.system import atomic

HERE = Path(__file__).parent
EVERYWHERE = {
    "works": "done",
    "raises": "failed: .*Unknown error in the solver",
    "lacks_memory": "stopped: .*runs out of memory",
    "fills_the_disk": "stopped: .*a disk is full",
    "is_interrupted": "stopped: SIGINT",
    "describes_its_process": "failed: .*own group: True, threads: 1",
    "exits": "failed: .*exited with status 0",
    "hangs": "failed: .*time limit",
}
EXPECTED = {
    "windows": EVERYWHERE
    | {"crashes": r"failed: .*crashed \(status 0xC0000005\)", "is_interrupted_apart": "stopped: .*ended by Ctrl-C"},
    "macos": {name: EVERYWHERE[name] for name in list(EVERYWHERE)[:6]},
}
"""The other ways in which a process ends are the same on macOS as on Linux."""


@pytest.mark.parametrize("system", EXPECTED)
def test_a_fault_is_the_detectors_or_stops_the_run_as_on_linux(system):
    Path("site").mkdir()
    shutil.copy(HERE / "simulated.py", "site/sitecustomize.py")
    shutil.copy(HERE / "faults_on_any_system.py", "job.py")
    variables = environment(SIMULATED_SYSTEM=system, PYTHONPATH=str(Path("site").resolve()))
    call(sys.executable, "job.py", *EXPECTED[system], env=variables)
    found = json.loads(Path("outcomes.json").read_text())
    assert found.pop("platform") == {"windows": "win32", "macos": "darwin"}[system]
    assert {name: text for name, text in found.items() if not re.match(EXPECTED[system][name], text, re.S)} == {}


def test_windows_cannot_replace_a_file_that_another_program_has_open(monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    Path("table.csv").write_text("old")
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(mmpgd.InputError, match=r"table\.csv: Access is denied.*close it in other programs"):
        atomic.write_text(Path("table.csv"), "new")
    assert [file.read_text() for file in Path().glob("*") if file.is_file()] == ["old"]


def test_scores_leave_an_apple_gpu_before_they_become_float64():
    torch = pytest.importorskip("torch")

    class OnAppleGpu(torch.Tensor):
        def double(self):
            raise TypeError("the MPS framework doesn't support float64")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    scores = torch.arange(5.0).as_subclass(OnAppleGpu)
    detection = mmpgd.Detection(scores, threshold=scores.mean(), channels=scores[:, None].half())
    assert (detection.scores[4], detection.threshold, detection.channels[3, 0]) == (4, 2, 3)
