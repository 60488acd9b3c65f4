"""Open files, networks and solved problems as attributes: each is copied for a trial, and travels to a worker."""

import pickle

import h5py
import numpy as np
import pytest

from mmpgd.plugins import shipping
from mmpgd.plugins.isolation import variables_kept
from mmpgd.sweep.calling import detect
from mmpgd.sweep.entry import Entry

WEIGHTS = np.arange(24.0)


class Holds:
    def __init__(self, held, read):
        self.held, self.read = held, read

    def detect(self, problem):
        return self.read(self.held)


def npz():
    np.savez("w.npz", w=WEIGHTS)
    return np.load("w.npz"), lambda held: held["w"]


def hdf5():
    with h5py.File("w.h5", "w") as file:
        file["group/w"] = WEIGHTS
    return h5py.File("w.h5")["group/w"], lambda held: held[:]


def torchscript():
    torch = pytest.importorskip("torch")
    return torch.jit.trace(torch.nn.ReLU(), torch.ones(24)), lambda held: held(torch.tensor(WEIGHTS))


def computed_tensor():
    torch = pytest.importorskip("torch")
    return torch.tensor(WEIGHTS, requires_grad=True) * 1, lambda held: held.detach()


def solved_problem():
    cp = pytest.importorskip("cvxpy")
    seen, x = cp.Parameter(24, value=np.ones(24)), cp.Variable(24)
    (program := cp.Problem(cp.Minimize(cp.norm1(x - seen)))).solve()

    def read(held):
        held[0].value = WEIGHTS
        held[2].solve()
        return held[1].value

    return (seen, x, program), read


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("make", [npz, hdf5, torchscript, computed_tensor, solved_problem])
def test_it_works_in_every_trial_and_after_it_was_sent(problem, make):
    held, read = make()
    entry = Entry.of(Holds(held, read))
    sent = Entry.of(Holds(pickle.loads(shipping._dumps(held, [])), read))
    for one in (entry, entry, sent, sent):
        assert detect(one, problem).scores == pytest.approx(WEIGHTS, abs=1e-5)


def test_what_a_detector_keeps_while_the_driver_checks_it_does_not_travel(project, problem):
    script = project.run("""
        MODEL, TABLE = None, {}
        class Mine:
            model = None
            def detect(self, problem):
                global MODEL, LATE
                MODEL = LATE = TABLE["model"] = Mine.model = (n for n in range(3))
                return (MODEL, LATE) and energy(problem)
    """)
    entry = Entry.of(script.Mine())
    with variables_kept([entry.detector]):
        detect(entry, problem)
        assert script.TABLE
    assert (script.MODEL, script.TABLE, script.Mine.model, hasattr(script, "LATE")) == (None, {}, None, False)
