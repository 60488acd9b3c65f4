"""A job whose detector and disk misbehave when files in $FAULTS say so."""

import os
import signal
import time
from pathlib import Path

import numpy as np

import mmpgd

FAULTS = Path(os.environ.get("FAULTS", "."))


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
    if (FAULTS / "die-in-write").exists():
        die_during(
            Path, "replace", lambda _, target: target.suffix == ".parquet" and any(target.parent.glob("*.parquet"))
        )
    if (FAULTS / "die-in-merge").exists():
        die_during(Path, "unlink", lambda path: path.suffix == ".parquet")
    mmpgd.job(SWEEP)
