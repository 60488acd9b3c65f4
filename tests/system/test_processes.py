import resource

import pytest

from mmpgd.system.processes import limits_on_ray


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({resource.RLIMIT_AS: 6 * 10**9}, "address space of each process to 6.0 GB (ulimit -v)"),
        ({resource.RLIMIT_DATA: 2 * 10**9}, "2.0 GB (ulimit -d)"),
        ({resource.RLIMIT_NPROC: 256}, "256 (ulimit -u)"),
        ({resource.RLIMIT_NPROC: 60000}, ""),
    ],
)
def test_a_limit_that_troubles_ray_is_named(limits, words, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    assert words in limits_on_ray()
    assert ("--serial" in limits_on_ray()) == bool(words)
