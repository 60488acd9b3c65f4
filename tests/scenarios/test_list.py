"""A scenario is one entry of a list, and no other part needs to hear of it."""

import ast
from dataclasses import dataclass
from pathlib import Path

from support import store

import mmpgd
from mmpgd import scenarios
from mmpgd.cli import main


def test_nothing_above_the_scenarios_names_their_classes():
    """The papers' experiments choose their scenario, and the package exports them."""
    package, classes = Path(mmpgd.__file__).parent, {kind.__name__ for kind in scenarios.SCENARIOS.values()}
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] not in ("scenarios", "experiments", "__init__.py"):
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
            named = {getattr(node, key, None) for node in nodes for key in ("id", "attr", "name")}
            assert not named & classes, path


def test_a_listed_scenario_reaches_the_command_line_and_has_ids_of_its_own(monkeypatch, capsys):
    @dataclass(frozen=True, kw_only=True)
    class Newer(mmpgd.RayleighScenario):
        """A scenario of a later release."""

        doppler_hz: float = 0.0

    monkeypatch.setitem(scenarios.SCENARIOS, "newer", Newer)
    assert main(["list"]) == 0
    assert "doppler_hz=0.0" in capsys.readouterr().out
    sweeps = [
        mmpgd.Sweep(name=name, scenario=name, detectors=["somp"], trials=1)
        for name in ("newer", "rayleigh", "mixed-field")
    ]
    assert store(*sweeps).computed == 3
    assert mmpgd.Results().summary("newer")["doppler_hz"].tolist() == [0]
