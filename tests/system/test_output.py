import io
import os
import sys

import numpy as np
import pytest
from support import raw, tiny

import mmpgd
from mmpgd.cli import main
from mmpgd.system.output import any_text_printable


def redirect(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [
        ("ascii", r"gamma <= -2 x e \u4e2d \udcf6"),
        ("cp1252", r"gamma <= -2 × é \u4e2d \udcf6"),
        ("utf-8", r"γ ≤ −2 × é 中 \udcf6"),
    ],
)
def test_what_an_encoding_lacks_is_spelled_out_and_the_stream_is_put_back(monkeypatch, encoding, printed):
    stream = redirect(monkeypatch, encoding)
    with any_text_printable():
        print("γ ≤ −2 × é 中", os.fsdecode(b"\xf6"), end="")
    assert stream.buffer.getvalue().decode(encoding) == printed
    assert stream.errors == "strict"


def test_commands_runs_and_detectors_print_to_a_windows_file(monkeypatch):
    def chatty(problem):
        print("γ = 1")
        return np.abs(problem.pool.pilots.conj().T @ problem.received).sum(1)

    stream = redirect(monkeypatch, "cp1252")
    assert main(["list"]) == 0
    mmpgd.run(tiny(detectors=[chatty], trials=1), serial=True, mlflow=False)
    assert raw("results")["error"].isna().all()
    assert all(text in stream.buffer.getvalue() for text in (b"exp8", b"gamma = 1", b"P_MD"))


def test_a_command_runs_with_its_output_closed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert main(["list"]) == 0
