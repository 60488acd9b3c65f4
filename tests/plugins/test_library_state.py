"""A library's global state is each call's own."""

import decimal
import logging
import os
import random
import sys
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import threadpoolctl
from support import TINY, Matched, call

import mmpgd
from mmpgd.plugins.isolation import seeded
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.point import Point
from mmpgd.sweep.trial import run_trial

torch = pytest.importorskip("torch")


def state():
    settings = torch.is_grad_enabled(), torch.get_default_dtype(), torch.get_num_threads(), torch.empty(1).device
    return *settings, torch.is_autocast_enabled("cpu"), decimal.getcontext().prec


def meddle():
    torch.set_grad_enabled(False)
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(3)
    torch.set_default_device("meta")
    torch.set_autocast_enabled("cpu", True)
    decimal.getcontext().prec = 3


def test_settings_reach_the_later_slots_of_their_detector_and_nobody_else():
    class Lasting:
        def start(self):
            meddle()
            return lambda problem: np.full(24, torch.is_grad_enabled() + torch.get_num_threads())

    def fails(problem):
        meddle()
        raise ArithmeticError

    before = state()

    def looks(problem):
        assert state() == before
        return Matched().detect(problem)

    entries = [Entry.of(one) for one in (Lasting(), fails, looks)]
    lasting, _, last = run_trial(Point(mmpgd.Scenario(**TINY, n_slots=2), 0), 0, entries).outcomes
    assert (set(lasting.scores), last.error, state()) == ({3}, None, before)


def entered(block):
    block.__enter__()
    left_open.append(block)


left_open = []
STATES = {
    "new variable": (lambda: os.environ.get("MINE"), lambda: os.environ.update(MINE="1")),
    "removed variable": (lambda: os.environ.get("PATH"), lambda: os.environ.pop("PATH")),
    "folder": (os.getcwd, lambda: os.chdir("..")),
    "errors": (np.geterr, lambda: np.seterr(all="raise")),
    "error handler": (np.geterrcall, lambda: np.seterrcall(print)),
    "printing": (lambda: str(np.array([1 / 3])), lambda: np.set_printoptions(precision=1)),
    "NumPy's seed": (lambda: np.random.get_state()[1].tolist(), lambda: np.random.seed(5)),  # noqa: NPY002
    "NumPy's generator": (np.random.get_bit_generator, lambda: np.random.set_bit_generator(np.random.PCG64())),
    "Python's seed": (random.getstate, lambda: random.seed(5)),
    "warnings": (lambda: list(warnings.filters), lambda: warnings.simplefilter("ignore", BytesWarning)),
    "logging": (lambda: logging.getLogger("mmpgd").isEnabledFor(logging.ERROR), logging.disable),
    "recursion": (sys.getrecursionlimit, lambda: sys.setrecursionlimit(12345)),
    "rcParams": (lambda: matplotlib.rcParams["font.size"], lambda: matplotlib.rc("font", size=33)),
    "BLAS": (threadpoolctl.threadpool_info, lambda: threadpoolctl.threadpool_limits(3, "blas")),
    "inference": (lambda: torch.ones(1).is_inference(), lambda: entered(torch.inference_mode())),
    "determinism": (
        torch.is_deterministic_algorithms_warn_only_enabled,
        lambda: torch.use_deterministic_algorithms(True, warn_only=True),
    ),
    "cuDNN": (lambda: torch.backends.cudnn.benchmark, lambda: setattr(torch.backends.cudnn, "benchmark", True)),
    "denormals": (lambda: np.float64(1e-308) * 1e-2 > 0, lambda: torch.set_flush_denormal(True)),
}


@pytest.mark.parametrize(("read", "change"), STATES.values(), ids=STATES)
def test_a_call_leaves_the_process_as_it_was(read, change):
    before = read()
    with seeded(0, 0, "detector"):
        change()
        changed = read()
    after = read()
    left_open.clear()
    assert after == before != changed


def test_a_variable_that_a_module_sets_on_import_is_there_for_its_later_calls(monkeypatch):
    Path("sets_variable.py").write_text("import os\nos.environ['ITS_OWN'] = 'set'\n")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setenv("ITS_OWN", "unset")
    with seeded(0, 0, "detector"):
        os.environ["MINE"] = __import__("sets_variable").__name__
    assert (os.environ["ITS_OWN"], os.environ.get("MINE")) == ("set", None)


def test_fit_seeds_the_gpus_too(monkeypatch):
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    monkeypatch.setattr(torch.mps, "manual_seed", seeds.append)
    for seed in (0, 0, 1):
        with seeded(seed, 0, "fit"):
            assert seeds[-2:] == [torch.initial_seed()] * 2
    assert seeds[0] == seeds[2] != seeds[4]


def test_a_library_that_is_first_imported_inside_a_call_is_seeded_and_has_one_thread():
    Path("job.py").write_text("""
from mmpgd.plugins.isolation import seeded
for _ in range(2):
    with seeded(0, 0, "fit"):
        import torch
        print(torch.get_num_threads(), torch.is_grad_enabled(), torch.rand(1).item())
        torch.set_grad_enabled(False)
""")
    first, second = call("env", "OMP_NUM_THREADS=2", sys.executable, "job.py").splitlines()
    assert first == second
    assert first.startswith("1 True")
