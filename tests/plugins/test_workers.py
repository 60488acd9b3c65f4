"""Users' code on a real Ray, and on workers that lack something."""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, TINY, assert_same_trials, call, environment, raw, tiny

from mmpgd.runner.packed_plan import PackedPlan
from mmpgd.runner.plan import Plan
from mmpgd.sweep.run import Run

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
TWIN = """
    import numpy as np
    SWEEPS = 1
    def reweighted(problem):
        S, scores = problem.pool.pilots, np.ones(problem.pool.n_devices)
        for _ in range(SWEEPS):
            covariance = (S * scores) @ S.conj().T + problem.noise_variance * np.eye(len(S))
            channels = (S * scores).conj().T @ np.linalg.solve(covariance, problem.received)
            scores = np.sqrt(np.mean(abs(channels) ** 2, axis=1))
        return scores
"""
JOB = f"""
    import shutil, sys
    from pathlib import Path
    import numpy as np, mmpgd
    from mmpgd.runner.driver import Placement, compute
    from mmpgd.sweep.run import Run
    sys.path.append("code")
    import twin
    twin.SWEEPS = 7
    def python(problem):
        import twin
        return twin.reweighted(problem)
    def noisy(problem):
        return np.random.rand(24)
    detectors = [mmpgd.detector("code/my_detector.m:sweeps=7"), mmpgd.detector("code/dice.m"), python, noisy]
    sweep = mmpgd.Sweep(name="s", axis={{"snr_db": [0, 10]}}, fixed={TINY}, detectors=detectors, trials=4)
    shutil.rmtree("code")
    for folder, placement in (("serial", Placement(serial=True)), ("ray", Placement(workers=2, time_limit=200))):
        assert not compute([Run.of(sweep)], Path(folder).resolve(), placement).failed
"""


def test_the_example_equals_its_python_twin_on_workers_that_cannot_see_the_files(project):
    example = (ROOT / "examples" / "my_detector.m").read_bytes()
    project.write({"job.py": JOB, "code/twin.py": TWIN, "code/my_detector.m": example})
    project.write({"code/dice.m": "function s = dice(p)\ns = rand(24, 1) + randn(24, 1);"})
    call(sys.executable, "job.py")
    assert_same_trials("ray", "serial")
    rows = raw("ray").set_index("detector")
    matlab, python = rows.loc["my_detector:sweeps=7"], rows.loc["python"]
    assert matlab.misses.tolist() == python.misses.tolist()
    assert np.stack(matlab.scores) == pytest.approx(np.stack(python.scores), rel=1e-6)


def test_a_worker_without_octave_refuses_before_any_trial(project):
    project.write({"mine.m": "function s = mine(p)\ns = 1:24;"})
    Path("plan").write_bytes(pickle.dumps(PackedPlan.of(Plan([Run.of(tiny(detectors=["somp", "mine.m"]))])).data))
    worker = "import pickle; from mmpgd.runner.packed_plan import *"
    worker += "; print(work(code_version(), '', pickle.load(open('plan', 'rb')), 0, 0, 0))"
    said = call(sys.executable, "-c", worker, env=environment(PATH=str(Path(sys.executable).parent)))
    assert "needs GNU Octave" in said
    assert "install octave`" in said
