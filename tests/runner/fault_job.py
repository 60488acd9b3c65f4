"""A job whose detector and disk misbehave when files in $FAULTS say so."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mmpgd

FAULTS = Path(os.environ.get("FAULTS", "."))
QUOTA = 8


def take_one(folder):
    """Return the fault that a file "once-FAULT" names, to only one of the workers."""
    for path in sorted(folder.glob("once-*")):
        with contextlib.suppress(FileNotFoundError):
            path.unlink()
            return path.name.removeprefix("once-")
    return None


def keep_to_quota(folder, mark):
    """Let each worker make so many calls, and then wait until the file "quota" goes. No test then races with a run."""
    calls = folder / f"calls-{os.getpid()}"
    if calls.exists() and len(calls.read_text().split()) >= QUOTA:
        (folder / f"waiting-{os.getpid()}").touch()
        while (folder / "quota").exists():
            time.sleep(0.05)
    with calls.open("a") as file:
        file.write(f"{mark}\n")


class Probe:
    name = "probe"

    def detect(self, problem):
        folder = Path(os.environ.get("FAULTS", "."))
        mark = problem.received[0, 0].real
        if (folder / "slow").exists():
            time.sleep(float((folder / "slow").read_text() or 0.15))
            with (folder / "finished").open("a") as file:
                file.write(f"{os.getpid()} {mark}\n")
        if (folder / "raise").exists() and mark > 0:
            raise ArithmeticError("no luck")
        if (folder / "crash").exists() and np.isclose(mark, float((folder / "crash").read_text())):
            os.kill(os.getpid(), signal.SIGKILL)
        on_a_worker = "ray" in sys.modules
        if on_a_worker and (folder / "quota").exists():
            keep_to_quota(folder, mark)
        if on_a_worker and (fault := take_one(folder)):
            try:
                bytearray(2**57) if fault == "memory" else subprocess.run(["sh", "-c", f"kill -{fault} $PPID"])
                time.sleep(600)
            except MemoryError as error:
                raise RuntimeError("the solver failed") from error
            except BaseException:  # as code with a bare "except" does
                return np.zeros(problem.pool.n_devices)
        scores = np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)
        return mmpgd.Detection(scores, status=str(os.getppid()))


class Energy:
    def detect(self, problem):
        return mmpgd.Detection(np.abs(problem.pool.pilots.conj().T @ problem.received).sum(1))


def die_during(owner, method, when):
    original = getattr(owner, method)

    def fatal(self, *arguments, **keywords):
        if when(self, *arguments):
            os.kill(os.getpid(), signal.SIGKILL)
        return original(self, *arguments, **keywords)

    setattr(owner, method, fatal)


SIZES = {"n_devices": 24, "n_active": 5, "n_antennas": 6, "pilot_length": 6}
SWEEP = mmpgd.Sweep(name="faults", axis={"snr_db": [-5, 5]}, fixed=SIZES, detectors=[Probe(), Energy()], trials=40)

if __name__ == "__main__":
    if "--no-mlflow" in sys.argv:  # these runs need no figure either
        from mmpgd.publishing.publisher import Publisher

        Publisher.publish = lambda self, shown: print(shown.table(self.showing))
        Publisher.imports = lambda _: []
    if (FAULTS / "save-only-at-the-end").exists():
        import mmpgd.results.writer

        mmpgd.results.writer.FLUSH_SECONDS = float("inf")
    if (FAULTS / "die-in-write").exists():
        die_during(
            Path, "replace", lambda _, target: target.suffix == ".parquet" and any(target.parent.glob("*.parquet"))
        )
    if (FAULTS / "die-in-merge").exists():
        die_during(Path, "unlink", lambda path: path.suffix == ".parquet")
    mmpgd.job(SWEEP)
