"""Scenarios in MATLAB's language, in the real Octave."""

import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import mmpgd
from mmpgd.cli import main
from mmpgd.plugins.octave import session
from mmpgd.plugins.octave.program import Program
from mmpgd.plugins.octave.usage import FieldUse, reached_files
from mmpgd.sweep.scenario_choice import scenario_with

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
QUIET = {"serial": True, "mlflow": False}
WORLD = """
N = 12; L = 6; M = 3;
t.S = exp(2i * pi * rand(L, N)); t.active = randperm(N, 2); t.sigma2 = 0.5; t.g = ones(N, 1);
t.Y = t.S(:, t.active) * complex(randn(2, M), randn(2, M)) + 0.5 * complex(randn(L, M), randn(L, M));
"""
MATCHED = "function s = mine(p)\ns = sum(abs(p.S' * p.Y) .^ 2, 2);\n"


def world(after="", before="", name="world"):
    return f"function t = {name}(f)\n{before}{WORLD}{after}\nend\n"


def cases(project, lines, *, before=False):
    """Write one file for each line, so that one Octave serves them all."""
    texts = [world(*(("", line) if before else (line,)), name=f"w{n}") for n, line in enumerate(lines)]
    project.write({f"w{n}.m": text for n, text in enumerate(texts)})
    return {line: f"w{n}.m" for n, line in enumerate(lines)}


def sweep(**arguments):
    return mmpgd.Sweep(**{"name": "mine", "scenario": "world.m", "detectors": ["cwo"], "trials": 3} | arguments)


def test_every_part_of_a_trial_arrives_with_pythons_axes_and_indices(project):
    parts = """
    t.active = [12; 1]; t.K = int32(2); t.g = 1:12; t.hbar = single(reshape(1:36, 12, 3)); t.activity_rate = [];
    t.factors = 1i * reshape(1:36, 12, 3); t.signatures = cat(3, t.S, 2 * t.S); t.sends = 'one';
    t.signature = [2, zeros(1, 10), 1]; t.link_gains = repmat([0.5 1 1.5], 12, 1);
    t.channels = sparse([1 12], [2 3], [5 7i], 12, 3);
    t.extras = struct('d', 1:3, 'one', 4, 'far', [true; false], 'cube', reshape(1:24, 2, 3, 2, 2), 'none', []);
    t.oracle.place = uint8([1 2; 3 4]);
    """
    project.write({"world.m": world(parts)})
    drawn = scenario_with(Path("world.m"), {}).draw(seed=0, trial=0)
    problem, pool, matrix = drawn.problem, drawn.problem.pool, np.arange(1, 37).reshape(3, 12).T
    assert np.flatnonzero(drawn.active).tolist() == [0, 11]
    assert (problem.n_active, problem.activity_rate, problem.noise_variance) == (2, None, 0.5)
    assert pool.isotropic.tolist() == list(range(1, 13))
    assert np.array_equal(pool.mean, matrix)
    assert np.array_equal(pool.factors, 1j * matrix[:, :, None])
    assert np.array_equal(pool.signatures[:, :, 1], 2 * pool.pilots)
    assert pool.link_gains[5].tolist() == [0.5, 1, 1.5]
    assert drawn.signature.tolist() == [1, *[-1] * 10, 0]
    assert (drawn.channels[0, 1], drawn.channels[11, 2]) == (5, 7j)
    extras = problem.extras
    assert [extras["d"].tolist(), extras["one"], extras["none"].shape] == [[1, 2, 3], 4, (0,)]
    assert extras["far"].dtype == bool
    assert np.array_equal(extras["cube"], np.arange(1, 25).reshape(2, 3, 2, 2, order="F"))
    assert "place" not in extras
    assert drawn.extras["place"].tolist() == [[1, 2], [3, 4]]
    assert drawn.extras["one"] == 4


def test_the_code_on_the_how_to_page(project):
    whole, shared = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs" / "your-matlab-scenario.md").read_text(), re.S)
    project.write({"world.m": whole, "lasting.m": re.sub(r"(?m)^trial\.S = .*\n", shared, whole)})
    for file, same_pilots in ("world.m", False), ("lasting.m", True):
        first, second = (sweep(scenario=file, fixed={"snr_db": 0}).points[0].draw(trial) for trial in (0, 1))
        assert np.array_equal(first.problem.pool.pilots, second.problem.pool.pilots) == same_pilots
        assert first.checksum != second.checksum
        assert set(mmpgd.detector("cwo").detect(first.problem).top(5)) == set(np.flatnonzero(first.active))


def test_every_form_of_active(project):
    forms = {
        "t.active = [];": [],
        "t.active = find(false(N, 1));": [],
        "t.active = zeros(N, 1);": [],
        "t.active = 1;": [0],
        "t.active = N:-1:1;": list(range(12)),
        "t.active = ones(1, N);": list(range(12)),
        "t.active = (1:N)' == 3;": [2],
        "t.active = double((1:N) <= 2);": [0, 1],
        "t.active = uint8([4 2]);": [1, 3],
    }
    for line, file in cases(project, forms).items():
        assert np.flatnonzero(scenario_with(file, {}).draw().active).tolist() == forms[line], line


def test_a_wrong_trial_is_refused_with_its_cause_when_the_sweep_is_made(project):
    wrong = {
        "t.Y = t.Y.';": r"trial.Y must be L × M \(with L = 6 from trial.S\), but is a 3 × 6 array",
        "t.g = 1;": r"trial.g must be a vector of length N \(with N = 12 from trial.S\)",
        "t.hbar = ones(M, N);": r"trial.hbar must be N × M \(with N = 12 from trial.S and M = 3 from trial.Y\)",
        "t.factors = ones(N, M, 2, 2);": "trial.factors must be N × M × r",
        "t.sigma2 = [1 2];": "trial.sigma2 must be one number",
        "t.sigma2 = 0;": "trial.sigma2 must be positive",
        "t.S = [];": "trial.S must be L × N, but is a 0 × 0 array",
        "t.S(:, 3) = 0;": "trial.S: the pilot of device 3 is all zero",
        "t.Y(2, 3) = NaN;": r"trial.Y holds NaN or infinity, first at index \(2, 3\)",
        "t.K = 13;": "trial.K is 13, but the pool has only 12",
        "t.Y = {1};": "trial.Y must be a number or an array of numbers, but is a cell",
        "t.g = struct('a', 1);": "trial.g must not be a struct",
        "t.active = t.active - 1;": "1-based indices from 1 to N = 12.* one is 0",
        "t.active = [2 13];": "one is 13",
        "t.active = 1.5;": "one is 1.5",
        "t.active = [5 2 5];": "repeated index 5",
        "t.active = true(5, 1);": "mask of the N = 12 devices, but is a 5 × 1 logical array",
        "t.active = [1 2; 3 4];": "must be a vector of indices",
        "t.channels = ones(N, M);": "trial.channels must have a row of zeros",
        "t.link_gains = 2 * ones(N, 3);": r"g = mean\(B, 2\)",
        "t.extras.note = 'far';": "trial.extras.note must be a number or an array of numbers, but is text",
        "t.extras = 5;": "trial.extras must be one struct",
        "t = rmfield(t, {'sigma2', 'active'});": "lacks the field sigma2 and active. It has: S, g, Y",
        "t.Hbar = ones(N, M);": "Did you mean hbar",
        "t.n_active = 2;": "Did you mean K",
        "t = t.Y;": "must return one struct with the fields Y, S, sigma2, active, but returns a 6 × 3 array",
        "t = [t, t];": "Set the field n_slots",
        "disp('so far'); error('my:own', 'no such cell');": r"project/w\d+.m, line 6: no such cell",
        "x = f.snr_db + f.gain;": "reads the field gain and snr_db, which is not given",
        "g = f; x = g.depth;": "reads the field depth, which is not given",
    }
    files = cases(project, wrong)
    project.write({"script.m": "N = 5;", "nothing.m": "function nothing(f)\n"})
    others = {"script.m": "is a script", "nothing.m": "returns nothing", "absent.m": "there is no file"}
    for file, cause in ({files[line]: cause for line, cause in wrong.items()} | others).items():
        with pytest.raises(mmpgd.InputError, match=cause):
            sweep(scenario=file)


def test_a_point_that_is_wrong_stops_the_command_before_anything_is_written(project, capsys):
    project.write({"world.m": world("t.g = ones(f.n, 1);")})
    assert main(["run", "mine", "--scenario", "world.m", "--axis", "n=12,13", "--results", "out"]) == 2
    assert "with n=13: trial.g must be" in capsys.readouterr().err
    assert not Path("out").exists()


def test_code_that_sets_its_own_seed_is_refused_unless_it_restores_the_generators(project):
    refused = {
        "rng(1);": "all its trials are equal",
        "rng('default');": "all its trials are equal",
        "rand('seed', 1); randn('seed', 2);": "all its trials are equal",
        "randn('state', 0);": "sets a fixed seed",
        "rand('twister', 5);": "sets a fixed seed",
        "rng('shuffle');": "does not repeat",
        "rand('seed', sum(1e6 * clock));": "does not repeat",
    }
    kept = [
        "saved = rng; rng(1); x = rand; rng(saved);",
        "saved = rand('seed'); rand('seed', 1); x = rand; rand('seed', saved);",
        "rng(randi(1e9));",
    ]
    for line, file in cases(project, [*refused, *kept], before=True).items():
        if line in refused:
            with pytest.raises(mmpgd.InputError, match=refused[line]):
                sweep(scenario=file)
        else:
            scenario = scenario_with(file, {})
            assert len({scenario.draw(trial=trial).problem.received[0, 0] for trial in (0, 1, 2, 1)}) == 3


def test_fields_arrive_as_matlab_values_under_the_codes_spelling(project):
    body = """
    assert(isequal(fieldnames(f)', {'SNR_dB', 'lambda', 'on', 'rule', 'w', 'A', 'nothing', 'seed', 'z'}));
    assert(isa(f.SNR_dB, 'double') && f.SNR_dB == 5 && f.lambda == 0.1 && islogical(f.on) && isempty(f.nothing));
    assert(strcmp(f.rule, 'größe''); exit; %') && isequal(f.w, [1 2]) && isequal(f.A, [1 2 3; 4 5 6]));
    assert(f.seed == 3 && f.z == 2i);
    """
    project.write({"world.m": world(body)})
    fixed = {"snr_db": 5, "lambda": 0.1, "on": True, "rule": "größe'); exit; %", "w": [1, 2]}
    fixed |= {"A": np.arange(1, 7).reshape(2, 3), "nothing": None, "seed": 3, "z": 2j}
    point = sweep(fixed=fixed).points[0]
    assert (point.fields["SNR_dB"], point.fields["scenario_seed"]) == (5, 3)
    assert sweep(fixed=fixed | {"snr_db": 5.0}).points[0].id == point.id
    assert pickle.loads(pickle.dumps(point)).draw(1).checksum == point.draw(1).checksum
    assert sweep(scenario=point.scenario).points[0].id == point.id
    for bad, cause in ({"my field": 1}, "ASCII letters"), ({"w": {}}, "must be a number"), ({"draw": 1}, "another"):
        with pytest.raises(mmpgd.InputError, match=cause):
            sweep(fixed=bad)


def test_a_field_that_the_code_never_reads(project, caplog):
    lines = [
        "if isfield(f, 'snr_db'), t.sigma2 = f.snr_db; end",
        "t.sigma2 = value_of(f, 'snr_db', 1);",
        "t.sigma2 = f.(sprintf('gain%d', 1));",
        "f.gain = 2; t.sigma2 = f.gain;",
        "",
    ]
    direct, by_helper, computed, overwriting, none = cases(project, lines).values()
    project.write({"value_of.m": "function v = value_of(s, n, v)\nif isfield(s, n), v = s.(n); end\n"})
    for file in direct, by_helper:
        with pytest.raises(mmpgd.InputError, match=r"never reads the field 'snr_bd'. Did you mean 'snr_db'"):
            sweep(scenario=file, fixed={"snr_bd": 2})
        assert sweep(scenario=file, fixed={"snr_db": 2}).points[0].draw(0).problem.noise_variance == 2
    assert sweep(scenario=computed, fixed={"gain1": 3}).points[0].draw(0).problem.noise_variance == 3
    assert not caplog.text
    sweep(scenario=none, fixed={"M": 2})
    assert "never reads the field M" in caplog.text
    mmpgd.run(sweep(scenario=overwriting, axis={"gain": [1, 3]}, trials=1), **QUIET)
    assert "the same trial 0 for every value of gain" in caplog.text


def test_points_use_common_random_numbers_and_trials_do_not(project):
    project.write({"world.m": world("t.Y = f.gain * t.Y; t.oracle.r = rand;")})
    project.write({"mine.m": "function s = mine(p)\ns = rand(12, 1);\n"})
    low, high = sweep(axis={"gain": [1, 2]}).points
    assert np.array_equal(2 * low.draw(4).problem.received, high.draw(4).problem.received)
    draws = [low.scenario.draw(seed=seed, trial=trial) for seed in (0, 1, 2**40) for trial in (0, 1, 1_234_567_891)]
    assert len({drawn.extras["r"] for drawn in draws}) == 9
    first_number = np.angle(draws[0].problem.pool.pilots[0, 0]) / (2 * np.pi) % 1
    assert mmpgd.detector("mine.m").detect(draws[0].problem).scores[0] != pytest.approx(first_number)


def test_rows_follow_the_files_that_it_reaches_and_no_others(project, tmp_path, capsys):
    outside = tmp_path / "gain.txt"
    outside.write_text("1")
    project.write({"code/world.m": world(f"t.Y = t.Y * helper() * load('{outside}') * f.x;"), "code/mine.m": MATCHED})
    project.write({"code/lib/helper.m": "function y = helper()\ny = 1;\n"})
    made = sweep(scenario="code/world.m", axis={"x": [1, 2]}, detectors=["cwo", "code/mine.m"])

    def parts_after(**arguments):
        assert mmpgd.run(made, **QUIET, **arguments).trials.tolist() == [made.trials] * 4
        return {path.parent.name for path in Path("results/trials").rglob("*.parquet")}

    first = parts_after()
    project.write({"code/mine.m": MATCHED + "s = 2 * s;", "code/lib/helper.m": "function y = helper() % one\ny = 1;\n"})
    made = replace(made, trials=4)
    assert parts_after() == first
    assert "world.m has" not in capsys.readouterr().err
    project.write({"code/lib/helper.m": "function y = helper()\ny = 2;\n"})
    assert len(parts_after()) == 4
    outside.write_text("3")
    assert len(parts_after()) == 6
    assert "world.m has changed" in capsys.readouterr().err
    assert len(parts_after(recompute="world.m")) == 8


def test_which_files_a_function_reaches(project):
    files = ["a.m", "sub/b.m", "+kit/c.m", "@double/d.m", "other.m", "named.mat", "rest.mat"]
    project.write(dict.fromkeys(files, "x = 1;") | {"a.m": "b; load('named.mat')"})
    for code, left_out in {
        "a(kit.c) % other": {"other.m", "rest.mat"},
        "load(f.file)": {"a.m", "sub/b.m", "+kit/c.m", "other.m"},
        "feval(f.model)": set(),
    }.items():
        project.write({"world.m": f"function t = world(f)\n{code}\n"})
        assert set(files) - set(reached_files(Program.read(project.folder / "world.m"), "world.m")) == left_out


@pytest.mark.parametrize(
    ("code", "read", "is_complete"),
    [
        ("x = [f.a' f.b(2)]; f.c = 1; if nargin < 1, f = struct(); end", ("a", "b"), True),
        ("x = g.f.a + numel('f.b') + isfield(f, \"c\");", ("c",), True),
        ("x = helper(f) + f.a;", ("a",), False),
        ("x = isfield(f, {'a', 'b'});", (), False),
        ("eval('x = f.a');", (), False),
    ],
)
def test_which_fields_a_function_reads(code, read, is_complete):
    use = FieldUse.of({"w.m": f"function t = w(f)\n{code}"}, "f")
    assert (use.read, use.is_complete) == (read, is_complete)


def test_equal_scores_gain_nothing_from_low_indices(project):
    project.write({"world.m": world("t.active = 1:2;")})
    summary = mmpgd.run(sweep(detectors=[lambda problem: np.zeros(12)], trials=40), **QUIET)
    assert summary.p_md[0] == pytest.approx(10 / 12, abs=0.15)


def test_a_struct_array_is_a_cell_that_lasts(project):
    slots = "t = repmat(t, 1, f.warmup_slots + f.n_slots); for k = 1:numel(t), t(k).Y += k; t(k).extras.k = k; end"
    project.write({"world.m": world(slots), "one.m": world("x = f.n_slots;", name="one")})
    fields = {"warmup_slots": 2, "n_slots": 3}

    class Counting:
        seen = 0

        def start(self):
            return self

        def detect(self, problem):
            self.seen += 1
            assert problem.extras["k"] == self.seen
            return np.abs(problem.pool.pilots.conj().T @ problem.received).sum(1)

    assert mmpgd.run(sweep(fixed=fields, detectors=[Counting()]), **QUIET).active_total[0] == 3 * 3 * 2
    assert scenario_with("world.m", fields).draw().extras["k"] == 3
    mmpgd.check_scenario("world.m", fields=fields)
    assert main(["sample", "s.npz", "--scenario", "world.m", "--set", "warmup_slots=1", "--observations", "3"]) == 0
    assert len(mmpgd.load_problems("s.npz")) == 4
    with pytest.raises(mmpgd.InputError, match="= 2 slots, but returns 1"):
        sweep(scenario="one.m", fixed={"n_slots": 2})


def test_checks_and_training_take_a_file(project):
    project.write({"world.m": world("t.K = f.K;"), "mine.m": MATCHED})
    with pytest.raises(mmpgd.InputError, match="has 2 active devices, but n_active is 3"):
        mmpgd.check_scenario("world.m", fields={"K": 3})
    mmpgd.check_detector("mine.m", scenario="world.m", fields={"K": 2})

    class Trained:
        def fit(self, draws):
            self.scores = next(draws).active * 1.0

        def detect(self, problem):
            return self.scores

    assert mmpgd.run(sweep(fixed={"K": 2}, detectors=[Trained()], trials=10), **QUIET).p_md[0] > 0.5


def test_the_command_keeps_words_as_text_and_replays(project, capsys):
    words = "assert(strcmp(f.fading, 'rayleigh') && strcmp(f.control, 'none') && strcmp(f.tag, '12') && f.top == Inf);"
    project.write({"world.m": world(words), "mine.m": "function s = mine(p)\nerror('always');\n"})
    command = ["run", "mine", "--scenario", "world.m", "--detectors", "cwo,mine.m", "--trials=1", "--serial"]
    command += ["--no-mlflow", "--set=fading=rayleigh", "--set=control=none", "--set=tag='12'", "--set=top=inf"]
    assert main(command) == 1
    failed = capsys.readouterr().err.split("--replay ")[1].split()[0]
    assert main([*command, "--replay", failed.replace("mine", "cwo")]) == 0
    assert "on world.m(fading='rayleigh'" in capsys.readouterr().out


def test_the_example_on_ray_needs_no_shared_folder_and_agrees_with_a_serial_run(project):
    shutil.copytree(ROOT / "examples", "code", ignore=shutil.ignore_patterns("*.py", "__pycache__"))

    def shadowing(realization, detection):
        return float(realization.extras["shadowing"].sum() + realization.problem.extras["distances"].sum())

    made = sweep(
        scenario="code/my_scenario.m",
        axis={"snr_db": [-15, 10]},
        detectors=["cwo", "code/my_detector.m"],
        metrics={"shadowing": shadowing},
        trials=4,
    )
    serial = mmpgd.run(made, results="serial", **QUIET)
    assert serial.p_md[0] > serial.p_md.iloc[-1]
    on_ray = mmpgd.run(made, results="ray", workers=1, mlflow=False)
    assert on_ray[["misses", "shadowing"]].equals(serial[["misses", "shadowing"]])
    sent = pickle.dumps(made.points[0])
    checksum = made.points[0].draw(2).checksum
    session.close_all()
    shutil.rmtree("code")
    assert pickle.loads(sent).draw(2).checksum == checksum
