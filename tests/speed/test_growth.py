import re

from mmpgd.detectors import DETECTORS
from mmpgd.speed.growth import CASES, Case, growth


def test_a_case_is_measured_at_its_usual_size_and_at_ten_times_that():
    fields = {"n_devices": 30, "n_active": 3, "n_antennas": 4, "pilot_length": 8, "max_delay": 1}
    lines = list(growth(1, [Case("Delays", "rayleigh", fields, ["block-cd"], ["n_devices"])]))
    rows = [re.fullmatch(r"  block-cd +(.+?) +(\S+) s +\d+ +(\S+)x +(\d+) MB +(\S+)", line) for line in lines[2:]]
    assert [row[1] for row in rows] == ["usual size", "n_devices=300"]
    assert rows[0][3] == "1.0"
    assert all(1 <= float(row[5]) <= 2 for row in rows), lines


def test_every_size_of_every_case_is_valid():
    for case in CASES:
        usual, *large = case.sizes().values()
        for name, point in zip(case.grown, large, strict=True):
            assert point.fields[name] == 10 * usual.fields[name]
        assert set(case.detectors) <= set(DETECTORS)
