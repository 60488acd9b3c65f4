"""A library's global state is each call's own."""

import decimal
import sys
from pathlib import Path

import numpy as np
import pytest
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
