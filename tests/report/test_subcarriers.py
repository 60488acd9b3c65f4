from dataclasses import dataclass

import numpy as np
import pytest
from support import store

import mmpgd
from mmpgd.catalogue.summary_sources import ResultsSummaries
from mmpgd.report.tables import sweep_table


@dataclass(frozen=True)
class Mine:
    bands: int

    def draw(self, *, seed, trial):
        return built_in(self.bands).draw(seed=seed, trial=trial)


def built_in(P):
    return mmpgd.RayleighScenario(n_devices=12, n_active=2, n_antennas=2, pilot_length=4, n_subcarriers=P)


def stacked(problem):
    """It is written for one block, and sees the whole problem."""
    assert len(problem.received) == 4 * problem.pool.subcarriers
    channels = problem.pool.pilots.conj().T @ problem.received
    return mmpgd.Detection(np.linalg.norm(channels, axis=1), channels=channels)


@pytest.mark.parametrize("scenario", [built_in, Mine])
@pytest.mark.parametrize("P", [1, 3])
def test_the_table_names_the_detectors_whose_scores_are_added(scenario, P):
    store(mmpgd.Sweep(name="s", scenario=scenario(P), detectors=["cwo", "somp", "genie", stacked], trials=2))
    view = ResultsSummaries(mmpgd.Results()).view("s")
    assert not view.summary["failures"].any() and view.summary["nmse_db"].notna().all()
    assert ("SOMP runs on each subcarrier alone" in " ".join(sweep_table(view, 0.01).split())) == (P > 1)
