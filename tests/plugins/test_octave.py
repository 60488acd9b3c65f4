"""Detectors in the MATLAB language, in the real Octave."""

import io
import os
import re
import shutil
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support import MMPGD, ROOT, TINY_FLAGS, Background, Matched, alive, store, tiny, wait_for

import mmpgd
from mmpgd.plugins import child
from mmpgd.plugins.faults import DetectorError, MachineFaultError
from mmpgd.plugins.octave import program, session
from mmpgd.plugins.octave.language import decoded, without_comments
from mmpgd.sweep.calling import Caller, detect
from mmpgd.sweep.detector_text import detector
from mmpgd.sweep.entry import Entry
from mmpgd.sweep.unique_labels import entries_of

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
ONES = "s = ones(size(p.S, 2), 1);"


def function(body, name="mine", inputs="p, o"):
    return f"function s = {name}({inputs})\n{body}\nend\n"


def scores(text, problem, **key):
    return detect(Entry.of(text), problem, **key).scores


def octaves():
    return [process for process in psutil.Process().children() if "octave" in process.name() and alive(process)]


def mat(**values):
    scipy.io.savemat(file := io.BytesIO(), values)
    return file.getvalue()


def test_data_crosses_exactly_and_what_is_unknown_is_empty(project, problem):
    body = "save('-v6', o.to, '-struct', 'p');"
    body += "s = struct('scores', p.g.', 'channels', p.hbar, 'threshold', 0.5, 'iterations', 3);"
    project.write({"mine.m": function(body), "bare.m": function(f"save('-v6', o.to, '-struct', 'p'); {ONES}", "bare")})
    found, pool = detector("mine.m", to=Path("../p.mat").resolve()).detect(problem), problem.pool
    seen = scipy.io.loadmat("../p.mat")
    expected = {"Y": problem.received, "S": pool.pilots, "g": pool.isotropic[:, None], "hbar": pool.mean}
    for name, value in (expected | {"factors": pool.factors, "K": [[5]], "sigma2": [[problem.noise_variance]]}).items():
        assert np.array_equal(seen[name], value), name
    assert np.array_equal(found.scores, pool.isotropic)
    assert np.array_equal(found.channels, pool.mean)
    assert (found.threshold, found.iterations) == (0.5, 3)
    bare = mmpgd.Problem(pool=mmpgd.Pool(pilots=[[1, 2j]]), received=[[1j]], noise_variance=1)
    detector("bare.m", to=Path("../p.mat").resolve()).detect(bare)
    seen = scipy.io.loadmat("../p.mat")
    assert [seen[name].size for name in ("K", "g", "hbar", "factors", "S")] == [0, 0, 0, 0, 2]


def test_the_how_tos_wrapper_turns_a_one_based_support_into_scores(project, problem):
    (wrapper,) = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs" / "your-matlab-detector.md").read_text(), re.S)
    theirs = "[~, order] = sort(sum(abs(A' * Y) .^ 2, 2), 'descend'); s = order(1:K);"
    project.write({"wrapped.m": wrapper, "their_method.m": function(theirs, "their_method", "A, Y, K")})
    assert set(np.flatnonzero(scores("wrapped.m", problem))) == set(Matched().detect(problem).top(5))


def test_paths_and_options_stay_data(project, problem):
    hostile = "'); system('touch /nowhere'); %é 名 $HOME \"x\" a:b"
    body = f"""
        assert(isequal(uint8(o.note), uint8({list(hostile.encode())})));
        assert(isequal(o.w, [1 -2.5]) && isempty(o.e) && islogical(o.on) && strcmp(o.mode, 'Rayleigh'));
        assert(isa(o.maxIter, 'double') && o.maxIter == 1000 && strcmp(o.digits, '12') && o.step_size == -1e-3);
        {ONES}"""
    path = 'it\'s "my" códe, 名: %d [1]/my detector (2).m'
    project.write({path: function(body)})
    text = f"{path}:note={hostile}:w=[1, -2.5]:e=[]:on=TRUE:mode=Rayleigh:MAXITER=1e3:digits='12':step-size=-1e-3"
    assert scores(text, problem).sum() == 24
    assert Entry.of(text).identity.label.startswith("my detector (2):digits='12':e=none:maxIter=1000:mode=Rayleigh:")


def test_files_saved_on_windows_run_and_share_an_id(project, problem):
    ids = set()
    for encoding, note in {"utf-8-sig": "größe", "cp1252": "größe – é", "gbk": "活跃设备檢測", "utf-16": "名"}.items():
        text = f"% {note}\n" + function(f"s = (1:24)'; % {note}\ns = 2 * ... {note}\n s;")
        project.write({"mine.m": text.replace("\n", "\r\n").encode(encoding)})
        assert scores("mine.m", problem)[-1] == 48
        ids.add(Entry.of("mine.m").identity.id)
    assert len(ids) == 1


FOLDER = {
    "code/mine.m": function(
        "d = load('w.mat'); s = ones(1, 24) * (beside() + below() + hidden() + kit.part() + d.w + load('t.txt'));"
    ),
    "code/beside.m": function("s = 1;", "beside", ""),
    "code/old/beside.m": function("s = -1;", "beside", ""),
    "code/lib/deep/below.m": function("s = 10;", "below", ""),
    "code/private/hidden.m": function("s = 100;", "hidden", ""),
    "code/+kit/part.m": function("s = 1000;", "part", ""),
    "code/w.mat": mat(w=10000.0),
    "code/t.txt": "100000",
}


def test_the_files_around_it_are_found_and_make_its_id(project, problem):
    project.write(FOLDER)
    entry = Entry.of("code/mine.m")
    others = (
        "results/a.mat",
        "out/sweeps/a.m",
        "out/trials/a.mat",
        ".git/a.m",
        "env/pyvenv.cfg",
        "env/a.m",
        "notes.txt",
    )
    project.write(
        {f"code/{name}": "1" for name in others} | {"code/w.mat": b"MATLAB, later" + FOLDER["code/w.mat"][13:]}
    )
    assert Entry.of("code/mine.m").identity == entry.identity
    for name, text in FOLDER.items():
        project.write({name: mat(w=2.0) if name.endswith(".mat") else text + "\n1;"})
        assert Entry.of("code/mine.m").identity.id != entry.identity.id, name
        project.write({name: text})
    project.clear()
    assert detect(entry, problem).scores[0] == 111111


def test_large_data_stays_behind_unless_the_code_needs_it(project, monkeypatch):
    monkeypatch.setattr(program, "MOST_MEGABYTES", 0.01)
    project.write({"mine.m": function(ONES), "big.mat": bytes(20000), "small.mat": bytes(10)})
    assert [name for name, _ in Entry.of("mine.m").identity.files] == ["mine.m", "small.mat"]
    project.write({"mine.m": function("load big")})
    with pytest.raises(mmpgd.InputError, match=r"the largest is big\.mat"):
        Entry.of("mine.m")


def test_trials_are_independent(project, problem):
    body = """
        global G; G(end + 1) = 1;
        s = [rand, randn, randi(1e9), randperm(1e6, 1), numel(G), counted(), inner(), numel(path), numel(pwd)];
        state = warning('query', 'my:own'); s(24) = strcmp(state.state, 'on');
        s(10:11) = [exist('kept.mat'), load('w.txt')]; w = 9; save kept.mat w; save -ascii w.txt w; mkdir out;
        rand('seed', 1); addpath(matlabroot); cd('..'); warning('off', 'my:own'); fclose('all');
    """
    counter = "persistent n; n(end + 1) = 1; s = numel(n);"
    project.write(
        {
            "mine.m": function(body) + function(counter, "inner", ""),
            "private/counted.m": function(counter, "counted", ""),
        }
    )
    project.write({"w.txt": "5"})
    first, other, again = (scores("mine.m", problem, trial=trial) for trial in (0, 1, 0))
    assert np.array_equal(first, again)
    assert (first[:4] != other[:4]).all()
    assert other[4:7].tolist() == [1, 1, 1]
    assert other[9:11].tolist() == [0, 5]


def test_no_habit_hangs_or_spoils_the_next_trial(project, problem):
    harmless = [
        "x = rand(300), fprintf(2, 'no newline'); warning('careful'); inv(zeros(2));",
        "h = figure; subplot(2, 1, 1); semilogy(1:3); hold on; set(gca, 'FontSize', 9); drawnow; pause; close all; clc",
        "dbstop if error; fgetl(stdin); fclose all; clear all; p.S = 1:24;",
    ]
    failing = {
        "keyboard": r"mine.m, line \d+: keyboard waits for a person",
        "input('K? ')": "input waits for a person",
        "exit(0)": "exit was called",
        "builtin('exit', 3)": "exited with status 3",
        "kill(getpid(), 11); pause(5)": "Octave crashed",
        "while true, end": "time limit of 1 s",
        "faulty()": r"project/lib/faulty.m, line 3: größe 5%",
        "broken()": r"error near line 2\b.* file \S*project/broken.m",
        "s = 'text'; return": "must be numbers, not a char",
        "s = [3 7]; return": "2 scores for 24 devices",
        "s = nan(24, 1); return": "NaN",
        "return": "'s' undefined|mine gave no answer",  # Octave 10 names neither the output nor the line
    }
    cases = "\n".join(f"case {number}\n{line}" for number, line in enumerate([*harmless, *failing]))
    project.write({"mine.m": function(f"switch o.n\n{cases}\nend\n{ONES}"), "broken.m": function("s = (;", "broken")})
    project.write({"lib/faulty.m": function("\nerror('größe %d%%', 5);", "faulty")})
    for number, line in enumerate([*harmless, *failing]):
        entry = Entry.of(f"mine.m:n={number}").limited(1 if "while" in line else 60)
        if line in failing:
            with pytest.raises((DetectorError, mmpgd.InputError), match=failing[line]) as caught:
                detect(entry, problem)
            assert not isinstance(caught.value, MachineFaultError)
        else:
            detect(entry, problem)
        assert scores("mine.m:n=-1", problem).sum() == 24


def test_one_octave_lives_on_and_times_the_function_alone(project):
    session.close_all()
    timed = (
        "t = tic; pause(0.05); s = [getpid(), str2double(getenv('OPENBLAS_NUM_THREADS')), zeros(1, 22)]; s(3) = toc(t);"
    )
    project.write({"mine.m": function(timed), "other.m": function(timed, "other")})
    drawn = tiny().points[0].scenario.draw()
    callers = [Caller(Entry.of(name), 0, 0) for name in ("mine.m", "other.m")]
    answers = [(caller.detect(drawn), *caller.mean_times()) for caller in callers]
    assert {tuple(found.scores[:2]) for found, _, _ in answers} == {(process.pid, 1) for process in octaves()}
    assert all(seconds >= found.scores[2] > cpu_seconds for found, seconds, cpu_seconds in answers)


def test_a_kill_from_outside_is_no_failure_of_the_detector(project, problem, monkeypatch):
    mark = Path("../started").resolve()
    project.write({"mine.m": function(f"if ~exist(o.mark), fclose(fopen(o.mark, 'w')); pause(100); end; {ONES}")})
    session.close_all()

    def killed():
        mark.unlink(missing_ok=True)
        threading.Thread(target=lambda: (wait_for(mark.exists), octaves()[0].kill())).start()
        return detector("mine.m", mark=mark).detect(problem)

    assert killed().scores.sum() == 24
    monkeypatch.setattr(child, "_memory_kills", iter(range(9)).__next__)
    with pytest.raises(MachineFaultError, match="lack of memory"):
        killed()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_octave_outlives_its_driver(project, tmp_path, number):
    project.write({"mine.m": function("fclose(fopen(o.mark, 'w')); while true, end")})
    mark, temporary = tmp_path / "started", tmp_path / "temporary"
    temporary.mkdir()
    command = [*MMPGD, "run", "s", "--axis=snr_db=0", *TINY_FLAGS, f"--detectors=mine.m:mark={mark}", "--serial"]
    with Background(*command, "--no-mlflow", log="../log", env=os.environ | {"TMPDIR": str(temporary)}) as driver:
        driver.until(mark.exists)
        assert any("octave" in process.name() for process in driver.family())
        driver.process.send_signal(number)
        wait_for(lambda: not driver.family(), seconds=60)
    wait_for(lambda: not list(temporary.glob("mmpgd-code-*")), seconds=60)


def test_without_octave_nothing_starts_and_another_interpreter_can_be_named(project, problem, monkeypatch):
    project.write({"mine.m": function(ONES), "my tools/matlab": f'#!/bin/sh\nexec {shutil.which("octave")} "$@"\n'})
    project.write({"broken": "#!/bin/sh\necho no licence\nexit 1\n"})
    for name in ("my tools/matlab", "broken"):
        Path(name).chmod(0o755)
    entry = Entry.of("mine.m")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    with pytest.raises(mmpgd.InputError, match=r"install octave"):
        tiny(detectors=["cwo", "mine.m"])
    with pytest.raises(MachineFaultError, match=r"install octave"):
        detect(entry, problem)
    monkeypatch.setenv("MMPGD_MATLAB", "./broken")
    with pytest.raises(MachineFaultError, match=r"(?s)does not start.*no licence"):
        store(tiny(detectors=["mine.m"]))
    monkeypatch.setenv("MMPGD_MATLAB", "my tools/matlab")
    assert detect(entry, problem).scores.sum() == 24


def test_labels_and_refusals(project, caplog):
    project.write({"a/det.m": function(ONES), "b/det.m": function("s = 1;", inputs="p"), "sbl.m": function(ONES)})
    project.write({"script.m": "x = 1;"})
    entries = entries_of(["a/det.m", "a/det.m:z=1:y=2.0", "b/det.m", Path("sbl.m"), "sbl"])
    assert [entry.identity.label for entry in entries] == ["det (a)", "det (a):y=2:z=1", "det (b)", "sbl.m", "sbl"]
    assert "does not mention the option z" in caplog.text
    for text, message in {
        "script.m": "must begin with a function",
        "absent.m": "there is no file absent.m",
        "b/det.m:n=1": "takes no options",
        "a/det.m:5": "cannot read the options",
    }.items():
        with pytest.raises(mmpgd.InputError, match=message):
            detector(text)


def test_a_python_wrapper_changes_id_with_the_file_that_it_holds(project):
    ids = []
    for body in ("s = 1;", "s = 1; % why", "s = 2;"):
        project.write({"a.m": function(body)})
        ids.append(Entry.of(project.run("d = mmpgd.detector('a.m')\nmine = lambda p: d.detect(p)").mine).identity.id)
    assert ids[0] == ids[1] != ids[2]


def test_a_python_wrapper_is_computed_again_when_the_file_that_it_reads_changes(project):
    misses = []
    for sign, results in ("+", "../kept"), ("-", "../kept"), ("-", "../fresh"):
        project.write({"a.m": function(f"s = {sign}sum(abs(p.S' * p.Y) .^ 2, 2);")})
        sweep = tiny(detectors=[project.run("mine = lambda p: mmpgd.detector('a.m').detect(p)").mine])
        misses.append(mmpgd.run(sweep, results=results, serial=True, mlflow=False).misses.tolist())
    assert misses[0] != misses[1] == misses[2]


@pytest.mark.parametrize(
    "line",
    [
        "x = a' * b'; s = '%d';",
        "x = a ' * f('%d');",
        "x = [a' '%d' b.'];",
        "x = {a '%d''%'};",
        'x = "it\'s \\" %d";',
        "case'%d'",
        "x = a(end)'; y = '#d';",
    ],
)
def test_no_code_is_taken_for_a_comment(line):
    assert without_comments(f"% note\n  {line}\n") == line


@given(st.binary(max_size=40) | st.text("a'\"%#{}[](). \n\\", max_size=40).map(str.encode))
def test_any_file_can_be_read(data):
    assert len(without_comments(decoded(data)).encode()) <= 3 * len(data)
