import numpy as np
import pytest
from support import store, tiny


class Derived:
    def __init__(self, *, follows):
        self.order, self.follows = 2, follows
        self.norms = {"order": self.order}

    def detect(self, problem):
        order = self.order if self.follows else self.norms["order"]
        return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, order, axis=1)


@pytest.mark.parametrize("follows", [False, True])
def test_only_an_option_that_changes_no_result_is_named(follows, capsys):
    store(tiny(axis={"Derived.order": [1, 2]}, detectors=[Derived(follows=follows)], trials=2))
    assert ("every value of Derived.order gives the same results" in capsys.readouterr().err) != follows
