"""Unsourced access: the tree code against its definition, and frames from the draw to the summary."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MORE_DATA, store

import mmpgd
from mmpgd import InputError, scenarios
from mmpgd.scenarios.tree_code import TreeCode

SMALL = {"n_devices": 64, "n_active": 6, "n_antennas": 16, "pilot_length": 12, "n_slots": 6, "message_bits": 12}
SMALL |= {"parity_slots": 2, "extra_columns": 3, "ebn0_db": 3}


def plain_columns(code, message):
    """Each parity bit by itself, as the XOR of the marked bits."""
    columns = []
    for slot, bits in enumerate(code.data_bits):
        p = code.index_bits - bits
        ones = [sum(int(message[t] & code.masks[slot, k, t]).bit_count() for t in range(slot + 1)) for k in range(p)]
        columns.append((message[slot] << p) + sum(count % 2 << k for k, count in enumerate(ones)))
    return columns


def plain_decode(code, lists):
    every = itertools.product(*(range(1 << bits) for bits in code.data_bits))
    return [one for one in every if all(c in listed for c, listed in zip(plain_columns(code, one), lists, strict=True))]


@settings(max_examples=25)
@given(st.integers(0, 2**31), st.lists(st.integers(0, 2), min_size=0, max_size=3), st.integers(0, 8))
def test_the_decoder_finds_what_a_search_of_all_messages_finds(seed, later_bits, listed):
    random, bits = np.random.default_rng(seed), np.array([3, *later_bits])
    code = TreeCode(3, bits, random.integers(0, 2**bits, (len(bits), 3, len(bits))))
    messages = random.integers(0, 2**bits, (4, len(bits)))
    assert code.encode(messages).tolist() == [plain_columns(code, message) for message in messages]
    lists = [random.permutation(8)[:listed] for _ in bits]
    assert sorted(map(tuple, code.decode(lists).tolist())) == plain_decode(code, lists)
    assert code.decode([np.arange(8)] * len(bits), most_paths=7) is None


@pytest.mark.skipif(MORE_DATA is None, reason="MMPGD_TEST_DATA is not set")
def test_the_columns_the_list_and_the_powers_are_the_authors():
    peer = np.load(MORE_DATA / "three-papers" / "unsourced.npz")
    code = TreeCode(8, peer["data_bits"], peer["parity_masks"])
    np.testing.assert_array_equal(code.encode(peer["messages"]), peer["columns"])
    decoded = code.decode([np.flatnonzero(gamma > 0.25) for gamma in peer["ml_gamma"]])
    assert sorted(decoded.tolist()) == sorted(peer["decoded"].tolist())
    sizes = {"n_devices": 256, "pilot_length": 24, "n_slots": 8, "message_bits": 23, "parity_slots": 2}
    np.testing.assert_allclose(scenarios.build("unsourced", **sizes, ebn0_db=1).powers_by_slot(), peer["slot_power"])


def test_the_default_frame_is_the_papers():
    scenario = scenarios.build("unsourced")
    assert scenario.data_bits_by_slot().tolist() == [12, *[3] * 28, 0, 0, 0]
    powers = scenario.powers_by_slot()
    assert 100 * powers.sum() / 96 == pytest.approx(10**-0.4)
    assert powers[20] > powers[21] == powers[31]


def test_a_device_keeps_its_channel_and_two_may_send_one_column():
    scenario = scenarios.build("unsourced", **SMALL | {"n_active": 20})
    slots = list(scenario.slots(seed=1, trial=2))
    frame, gains = slots[0].frame, 12 * scenario.powers_by_slot()
    noise = [slot.problem.received - slot.problem.pool.pilots @ slot.channels for slot in slots]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1, abs=0.1) and not np.allclose(noise[0], noise[1])
    for slot, columns, gain in zip(slots, frame.code.encode(frame.messages).T, gains, strict=True):
        assert set(np.flatnonzero(slot.active)) == set(columns)
        np.testing.assert_allclose(slot.channels.sum(0) / gain**0.5, slots[0].channels.sum(0) / gains[0] ** 0.5)
        np.testing.assert_allclose(slot.problem.pool.isotropic, gain)
        assert slot.problem.n_active is None
    assert min(slot.active.sum() for slot in slots) < 20
    assert next(scenario.slots(seed=1, trial=2, start=4)).checksum == slots[4].checksum
    first, second = (replace(scenario, deployment=0).draw(trial=trial) for trial in (0, 1))
    assert np.array_equal(first.problem.pool.pilots, second.problem.pool.pilots) and first.checksum != second.checksum


def matched_filter(problem):
    return np.linalg.norm(problem.pool.pilots.conj().T @ problem.received, axis=1)


def test_any_detector_gives_the_error_rate_of_its_lists():
    fields = SMALL | {"n_slots": 4, "message_bits": 8, "parity_slots": 1, "ebn0_db": 0}
    sweep = mmpgd.Sweep(name="s", scenario="unsourced", fixed=fields, detectors=["cwo", matched_filter], trials=3)
    store(sweep)
    rules = {
        ("cwo", "p_message"): lambda problem: mmpgd.detector("cwo").detect(problem).top(9),
        ("cwo", "threshold_p_message"): lambda problem: mmpgd.detector("cwo").detect(problem).decide(),
        ("matched_filter", "p_message"): lambda problem: np.argsort(-matched_filter(problem))[:9],
    }
    summary = mmpgd.Results().summary("s").set_index("detector")
    for (detector, metric), rule in rules.items():
        rates = []
        for trial in range(3):
            slots = list(sweep.points[0].scenario.slots(seed=0, trial=trial))
            decoded = plain_decode(slots[0].frame.code, [rule(slot.problem) for slot in slots])
            sent = list(map(tuple, slots[0].frame.messages))
            false = np.mean([one not in sent for one in decoded] or 0)
            rates.append(np.mean([one not in decoded for one in sent]) + false)
        row = summary.loc[detector]
        assert row[f"{metric}_low"] < row[metric] == pytest.approx(np.mean(rates)) and np.mean(rates) > 0
        assert row[f"{metric}_se"] == pytest.approx(np.std(rates, ddof=1) / 3**0.5)
    assert np.isnan(summary.loc["matched_filter", "threshold_p_message"])
    (paired,) = mmpgd.Results().paired("s", "matched_filter", "cwo", metric="p_message")["difference"]
    assert paired == pytest.approx(summary["p_message"]["matched_filter"] - summary["p_message"]["cwo"])


def test_a_decoder_that_gives_up_says_so(capsys):
    fields = SMALL | {"extra_columns": 58, "message_bits": 13, "statistics": "none"}
    store(mmpgd.Sweep(name="s", scenario="unsourced", fixed=fields, detectors=["true-genie"], trials=2))
    assert capsys.readouterr().err.count("true-genie lists so many columns that the tree decoder has given up") == 1
    assert mmpgd.Results().summary("s")[["p_message", "failures"]].values.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"n_devices": 100}, "power of 2"),
        ({"message_bits": 25}, "between 6 and 24, not 25"),
        ({"parity_slots": 6}, "leaves none of 6 slots"),
        ({"persistence": 0.5}, "does not take persistence"),
        ({"warmup_slots": 1}, "does not take warmup_slots"),
    ],
)
def test_a_frame_that_cannot_be_sent_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        scenarios.build("unsourced", **SMALL | fields)
