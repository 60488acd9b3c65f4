import re

from mmpgd.speed import large_sizes


def test_a_size_gives_times_and_a_memory_estimate_near_the_peak(monkeypatch):
    monkeypatch.setattr(large_sizes, "FIXED", ())
    lines = list(large_sizes.large_sizes(1, [large_sizes.SMALL]))
    rows = {found[1]: float(found[2]) for line in lines if (found := re.match(r"  (\S+) .* s .* MB +(\S+)$", line))}
    assert list(rows) == ["mm-pgd", "amp-map", "amp-robust"]
    assert all(1 <= estimate <= 2 for estimate in rows.values()), lines
