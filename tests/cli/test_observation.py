import json
import re
from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
import scipy.io
from saved import CLEAN, DRAWN, NOISE, PAPER, POOL, WRITERS, Y, octave

import mmpgd
from mmpgd import scenarios
from mmpgd.cli import main


def answers(capsys, *arguments):
    assert main(["detect", *arguments, "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_gives_an_answer_each(capsys, axis):
    np.savez("a.npz", **CLEAN | {"received": np.stack([Y, Y], axis), "n_active": [3, 1]})
    first, second = answers(capsys, "a.npz")
    assert first["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert len(second["active"]) == 1


def test_without_k_a_threshold_decides(capsys):
    np.savez("a.npz", **{name: value for name, value in CLEAN.items() if name != "n_active"})
    assert answers(capsys, "a.npz", "--detector", "amp-map")[0]["active"] == np.flatnonzero(DRAWN.active).tolist()
    assert answers(capsys, "a.npz", "--threshold", "2")[0]["active"] == []
    assert main(["detect", "a.npz"]) == 0
    assert "Indices start at 0" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["sample.npz", "sample.mat"])
def test_the_sample_file_is_detected_and_never_overwritten(capsys, name):
    assert main(["sample", name, "--observations", "2"]) == 0
    truth = [list(map(int, line.split())) for line in capsys.readouterr().out.splitlines()[-2:]]
    assert [found["active"] for found in answers(capsys, name, "--detector=amp-map")] == truth
    assert main(["sample", name]) == 2


def test_unequal_powers_get_a_warning_that_names_a_detector_that_does_better(capsys):
    random = np.random.default_rng(0)
    gains, pilots = 10 ** random.uniform(0, 4, 200), np.exp(2j * np.pi * random.random((24, 200)))
    received = pilots[:, :15] @ (gains[:15, None] ** 0.5 * dense.gaussian(random, 15, 16))
    np.savez("a.npz", Y=received + dense.gaussian(random, 24, 16), S=pilots, g=gains, sigma2=1, K=15)
    assert main(["detect", "a.npz", "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["active"] != list(range(15))
    assert "powers span 40 dB" in output.err
    for better in re.search(r"--detector (\S+), or (\w+)", output.err).groups():
        assert main(["detect", "a.npz", "--json", "--detector", better.upper()]) == 0
        output = capsys.readouterr()
        assert (json.loads(output.out)["active"], output.err) == (list(range(15)), "")


def test_the_sample_gets_no_warning(capsys):
    assert main(["sample", "a.npz", "--observations", "3"]) == main(["detect", "a.npz"]) == 0
    assert capsys.readouterr().err == ""


def test_a_file_without_statistics_is_told_a_detector_that_needs_none(capsys):
    np.savez("a.npz", Y=Y, S=POOL.pilots, sigma2=NOISE, K=3)
    assert main(["detect", "a.npz"]) == 2
    assert "--detector cwo" in capsys.readouterr().err
    assert answers(capsys, "a.npz", "--detector=cwo")[0]["active"] == np.flatnonzero(DRAWN.active).tolist()


def test_layouts_add_up(capsys):
    np.savez("a.npz", **PAPER | {"Y": Y.T})
    (found,) = answers(capsys, "a.npz", "--layout", "y=ml, hbar=MN", "--layout", "S=LN")
    assert found["active"] == np.flatnonzero(DRAWN.active).tolist()


def test_a_matlab_detector(capsys):
    octave("1;")
    np.savez("a.npz", **PAPER)
    Path("my code").mkdir()
    Path("my code/mine.m").write_text("function s = mine(p, o)\n  s = o.sign * (1:size(p.S, 2));\nend\n")
    assert answers(capsys, "a.npz", "--detector", "my code/mine.m:sign=-1")[0]["active"] == [0, 1, 2]
    Path("my code/mine.m").write_text("function s = mine(p)\n  error('no luck');\nend\n")
    assert main(["detect", "a.npz", "--detector", "my code/mine.m"]) == 2
    assert "no luck" in capsys.readouterr().err


SMALL = {"n_devices": 20, "n_active": 3, "pilot_length": 12, "n_antennas": 8, "snr_db": 15}
TRIALS = {
    "delays and data": ("rayleigh", SMALL | {"max_delay": 2, "data_bits": 1, "n_slots": 2}),
    "offsets": ("mixed-field", SMALL | {"max_frequency_offset": 0.5, "activity": "bernoulli"}),
    "taps": ("rayleigh", SMALL | {"n_taps": 3}),
    "access points": ("cell-free", {"n_devices": 20, "n_active": 3, "pilot_length": 12, "n_access_points": 20}),
    "equal sizes": ("mixed-field", SMALL | {"statistics": "none", "warmup_slots": 10, "n_slots": 2, "load_swing": 1}),
    "one antenna": ("rayleigh", SMALL | {"n_antennas": 1, "n_slots": 3}),
}


def sampled(capsys, file, name, fields):
    flags = [f"--set={field}={value}" for field, value in fields.items()]
    assert main(["sample", file, "--scenario", name, "--seed=3", "--trial=2", *flags]) == 0
    capsys.readouterr()
    return list(scenarios.build(name, **fields).slots(seed=3, trial=2))


def assert_same_but_for_units(problems, slots):
    """Each device's signatures times its channel's size, over the noise's, are free of units."""

    def free_of_units(problem):
        pool, noise = problem.pool, problem.noise_variance**0.5
        sent = pool.pilots[..., None] if pool.signatures is None else pool.signatures
        size = pool.channel_power**0.5 / noise if pool.channel_power.any() else 1 / np.linalg.norm(pool.pilots, axis=0)
        return problem.received / noise, sent * size[:, None], 1 if pool.link_gains is None else pool.link_gains

    for read, drawn in zip(problems, (slot.problem for slot in slots), strict=True):
        assert (read.n_active, read.activity_rate) == (drawn.n_active, drawn.activity_rate)
        assert read.pool.sends == drawn.pool.sends
        for found, expected in zip(free_of_units(read), free_of_units(drawn), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-10, strict=True)


@pytest.mark.parametrize("file", ["a.npz", "a.mat"])
@pytest.mark.parametrize("trial", TRIALS)
def test_a_sample_is_a_trial_of_the_scenario_with_its_answers(capsys, caplog, file, trial):
    slots = sampled(capsys, file, *TRIALS[trial])
    assert_same_but_for_units(mmpgd.load_problems(file), slots)
    assert not caplog.text
    stored = dict(np.load(file)) if file == "a.npz" else scipy.io.loadmat(file)
    for name in ("active", "signature") if slots[0].signature is not None else ("active",):
        assert np.array_equal(stored[name].reshape(len(slots), -1), [getattr(slot, name) for slot in slots])


def test_a_sample_can_be_saved_again_in_every_format(capsys):
    slots = sampled(capsys, "a.mat", *TRIALS["taps"])
    octave("load a.mat; save text.mat; save -zip zip.mat; save -v7 v7.mat; s = load('a.mat'); save -v6 struct.mat s")
    arrays = {name: value for name, value in scipy.io.loadmat("a.mat").items() if name[0] != "_"}
    WRITERS["v73.mat"]("v73.mat", arrays | {"sends": "all"})
    with h5py.File("plain.h5", "w") as file:
        file.update(arrays | {"sends": "ALL"})
    for name in ("text.mat", "zip.mat", "v7.mat", "struct.mat", "v73.mat", "plain.h5"):
        assert_same_but_for_units(mmpgd.load_problems(name), slots)


def test_each_devices_signature_is_reported(capsys):
    slots = sampled(capsys, "a.npz", *TRIALS["delays and data"])
    for found, slot in zip(answers(capsys, "a.npz", "--detector=block-cd"), slots, strict=True):
        assert found["active"] == np.flatnonzero(slot.active).tolist()
        assert np.array_equal(np.array(found["signature"])[slot.active], slot.signature[slot.active])
    assert main(["detect", "a.npz", "--detector=block-cd"]) == 0
    assert capsys.readouterr().out.endswith(f"signatures: {' '.join(map(str, slot.signature[slot.active]))}\n")


def test_a_receiver_gets_the_slots_in_order_and_on_one_scale(capsys):
    fields = SMALL | {"statistics": "none", "n_slots": 6, "load_swing": 0.5}
    sampled(capsys, "a.npz", "mixed-field", fields)
    problems, receiver = mmpgd.load_problems("a.npz", as_slots=True), mmpgd.detector("amp-online").start()
    assert len({problem.noise_variance for problem in problems}) == 1
    assert len({problem.noise_variance for problem in mmpgd.load_problems("a.npz")}) == 6
    for found, problem in zip(answers(capsys, "a.npz", "--detector=amp-online"), problems, strict=True):
        expected = receiver.detect(problem)
        np.testing.assert_allclose(found["scores"], expected.scores, rtol=1e-6, atol=1e-6)
        assert found["active"] == sorted(expected.decide())
    assert not np.allclose(found["scores"], mmpgd.detector("amp-online").detect(problem).scores, rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set=snr_db=0,5"], "one value of each field"),
        (["--set=n_slots=3", "--observations=2"], "give one of them"),
        (["--observations=1e9"], "size limit"),
        (["--set=max_dealy=1"], "max_delay"),
    ],
)
def test_a_sample_that_makes_no_sense_is_refused(capsys, flags, message):
    assert main(["sample", "a.npz", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not Path("a.npz").exists()
