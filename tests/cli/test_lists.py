from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmpgd import InputError
from mmpgd.cli.lists import detector_names, file_names


@pytest.mark.parametrize("text", ["cwo,somp", "cwo, somp,", "[cwo somp]", "['cwo', 'somp']", "cwo somp"])
def test_detectors_in_many_spellings(text):
    assert detector_names([text], []) == ["cwo", "somp"]


@pytest.mark.parametrize(
    "name", ["my code/My_det.m:sweeps=15", "a, b/x.m", "[old] cwo/x.m:tag=a b", "cwo somp.m", "x.m:w=[1,2]:s='a,b'"]
)
def test_a_matlab_file_stays_whole(name):
    path = Path(name.partition(":")[0])
    path.parent.mkdir(exist_ok=True)
    path.touch()
    assert detector_names([f"cwo,{name},somp", name], []) == ["cwo", name, "somp", name]


def test_a_scripts_own_labels_stay_whole_and_hide_no_built_in():
    labels = ["CWO", "[mine]", "cwo somp", "mine:w=1,2"]
    assert detector_names(["cwo,CWO", "[mine]", "cwo somp,MINE:w=1,2"], labels) == ["cwo", *labels]
    assert detector_names(["mm-pgd : iterations = 5"], []) == ["mm-pgd : iterations = 5"]


@pytest.mark.parametrize("name", ["a b.npz", "a,b.npz", "[a].npz", "0:5:10", "(1)"])
def test_a_files_name_stays_whole(name):
    Path(name).touch()
    assert file_names(name) == [name]
    assert file_names(f"{name}, other.npy,") == file_names(f"[{name},other.npy]") == [name, "other.npy"]


@given(st.text() | st.text("cwo.m:=, []'~/\0"))
def test_any_text_gives_names_or_an_input_error(text):
    try:
        assert all(name in text for name in detector_names([text], []))
    except InputError as error:
        assert "empty" in str(error)
