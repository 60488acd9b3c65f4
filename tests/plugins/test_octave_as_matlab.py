"""Where Octave is not MATLAB. Each expected value follows from MATLAB's documentation, or is computed by NumPy."""

import shutil
import signal
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.io
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, alive, store, tiny, wait_for

import mmpgd
from mmpgd.plugins.faults import DetectorError, KilledError, MachineFaultError
from mmpgd.plugins.octave import differences, session
from mmpgd.plugins.octave.translation import translated

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
NAN = np.nan
X = np.random.default_rng(0).normal(size=(2, 3, 4))
P = np.random.default_rng(1).normal(size=(3, 3, 4, 2)).view(complex)[..., 0]
GIVEN = {"X": X, "P": P, "a": -5 + 1e-16j, "b": -1 + 1e-16j, "z": np.array([-3 + 1j, 2j, 1 - 1j]), "v": [1, NAN, 3, 2]}
PAGES = P.transpose(2, 0, 1)

COMPARISONS = {
    "[a < b, a <= b, a > b, a >= b]": [1, 1, 0, 0],
    "[a<b a<=b a>b a>=b]": [1, 1, 0, 0],
    "[a < 0, 0 > a, a < -2, 1i < 0.5, 2i <= 0, 2i >= 0, 2i > 0]": [1, 1, 1, 1, 1, 1, 0],
    "z < 0.5": [1, 1, 0],
    "z' > z": [[0, 0, 0], [1, 0, 0], [1, 1, 0]],
    "z(z(1:end) > z(end - 1))": 1 - 1j,
    "[3 -b > a]": [3, 1],
    "[3 - b > 5, 7 (a) < b, a' 'x' < b]": [0, 7, 1, -5 - 1e-16j, 0],
    "[a < b & b < a, a < b | b < a, a < b && b > a, ~a < b, a < b == 1, a < b < 1i]": [0, 1, 1, 0, 1, 0],
    "a * 2.' ^ 2 < ... a < b\n % why\n b - 1./b": 1,
    "[a < b % it's a note\n b < a]": [[1], [0]],
    "cellfun(@(f) f(a), {@(x) x < b, @(x)x>b})": [1, 0],
    "[lt(a, b), le(a, b), gt(a, b), ge(a, b), bsxfun(@lt, a, b), feval(@ge, a, b)]": [1, 1, 0, 0, 1, 0],
    "[eval('a < b'), feval(str2func('@(x) x'' < 0'), a)]": [1, 1],
    "double(['a<b' \"<\"])": [97, 60, 98, 60],
    "[int8(3) < 4, 'a' < 'b', true > false, full(sparse(a) < b), abs(a) < abs(b)]": [1, 1, 1, 1, 0],
    "[sqrt(-4) < 1, (-4) ^ 0.5 < 1, -4 ^ 0.5 < 1]": [1, 1, 1],
}
ORDER = {
    "[max([1 1i -1 -1i]), min([1 1i -1 -1i]), max(a, b), min(z)]": [-1, -1j, -5 + 1e-16j, 1 - 1j],
    "sort([1 1i -1 -1i 0.5])": [0.5, -1j, 1, 1j, -1],
    "[max(z, [], 'ComparisonMethod', 'real'), min(z, [], ComparisonMethod=\"real\")]": [1 - 1j, -3 + 1j],
    "max([-3 2], [], 'ComparisonMethod', 'abs')": -3,
    "max(z, 0.5, 'ComparisonMethod', 'real')": [0.5, 0.5, 1 - 1j],
    "sort(z, 'descend', 'ComparisonMethod', 'real')": [1 - 1j, 2j, -3 + 1j],
    "sort(v, 'descend', 'MissingPlacement', 'last')": [3, 2, 1, NAN],
    "sort(X, 3, 'ComparisonMethod', 'abs')": np.take_along_axis(X, np.argsort(abs(X), 2), 2),
    "sortrows([1 5; 2 4; 2 6], 'descend')": [[2, 6], [2, 4], [1, 5]],
    "sortrows([1 5; 2 4; 2 6], [1 2], {'descend', 'ascend'})": [[2, 4], [2, 6], [1, 5]],
    "[maxk(v, 2), mink(v, 9), nthargout(2, @maxk, v, 4)]": [3, 2, 1, 2, 3, NAN, 3, 4, 1, 2],
    "[nthargout(2, @maxk, [1; 5; 5; 5], 2); nthargout(2, @mink, [5; 1; 1], 1); maxk(3, 0)(:)]": [[2], [3], [2]],
    "maxk(X, 2, 3)": -np.sort(-X, 2)[..., :2],
    "mink(X, 1)": X.min(0, keepdims=True),
    "[maxk(z, 1), maxk(z, 1, 'ComparisonMethod', 'real')]": [-3 + 1j, 1 - 1j],
}
REDUCTIONS = {
    **{
        f"{name}(X{between}, {axes})": function(X, axis=axis, keepdims=True, **more)
        for name, between, function, more in [
            *((name, "", getattr(np, name), {}) for name in ("sum", "prod", "mean", "median", "any", "all")),
            *((name, ", []", getattr(np, name), {}) for name in ("max", "min")),
            ("std", ", 0", np.std, {"ddof": 1}),
            ("var", ", 1", np.var, {}),
        ]
        for axes, axis in {
            "'all'": None,
            '"ALL"': None,
            "[1 2]": (0, 1),
            "[3, 1]": (0, 2),
            "2:4": (1, 2),
            "1 + 1": 1,
        }.items()
    },
    "[any(X > 9, 'all'), all(X < 9, [1 2 3]), sum(X > -9, 'all'), mode([1 2; 2 3], 'all')]": [0, 1, 24, 2],
    "[sum([], 'all'), mean([], 'all'), all([], 'all'), sum(sparse([1 2; 3 4]), 'all')(1) + 0 * a]": [0, NAN, 1, 10],
    "[sum(v, 'omitnan'), mean(v, 2, 'omitnan'), std(v, 'omitnan'), median(v, 'all', 'omitnan')]": [6, 2, 1, 2],
    "[sum(NaN, 'omitnan'), mean(NaN, 'omitnan'), sum(v, 'includenan'), sum(v > 0, 'double')]": [0, NAN, NAN, 3],
    "[max(v, [], 'all'), max(v, [], 'includenan'), min(v, [], 2, 'omitnan')]": [3, NAN, 1],
    "max(v, 2, 'omitnan')": [2, 2, 3, 2],
    "cumsum(1:3, 'reverse')": [6, 5, 3],
    "[cumsum(v, 2, 'omitnan'), cummax([1 3 2], 'reverse')]": [1, 1, 4, 6, 3, 3, 2],
    "sum(real(X) > min(X, [], 'all'), 'all')": 23,
    "sum(max(X, [], [1 2]) > 9, 'all')": 0,
}
FUNCTIONS = {
    "subplus([-1 2])": [0, 2],
    "[round(1.2345, 2), round(1250, -2), round(0.012345, 2, 'significant'), round(0, 2, 'significant')]": [
        *(1.23, 1300, 0.012, 0)
    ],
    "[db2pow(20), pow2db(100), db2mag(20), mag2db(100), rms([3i 4 0 0]), sumsqr([1 2; 3 NaN])]": [
        100,
        20,
        10,
        40,
        2.5,
        14,
    ],
    "[qfunc(1), qfuncinv(0.1)]": [scipy.stats.norm.sf(1), scipy.stats.norm.isf(0.1)],
    "[wrapToPi([-pi pi 1.5 * pi]), wrapTo2Pi([0 2 * pi -pi])] / pi": [-1, 1, -0.5, 0, 2, 1],
    "[clip(v, 2, 2.5), anynan(v), allfinite(v), gather(7)]": [2, NAN, 2.5, 2, 1, 0, 7],
    "[contains('abc', 'bc'), contains({'a', 'B'}, 'b', 'IgnoreCase', true), strlength('abc')]": [1, 0, 1, 3],
    "[nthargout(2, @() ismember([3 7 1], [3 1 3 1])), nthargout(2, @() ismember('b', {'b', 'a', 'b'}))]": [1, 0, 2, 1],
    "[cov([1 2 3], [1 5 9]), [cov([1 2 3], 1); cov([1 2 3], 0 + 0)]]": [[1, 4, 2 / 3], [4, 16, 1]],
    "[eigs(diag(-20:9), 2, 'largestabs'), eigs(diag(-20:9), 2, 'largestreal'), eigs(diag(1:30), 2, 'smallestabs')]": [
        *([-20, 9, 1], [-19, 8, 2])
    ],
    "[normalize(v), normalize(v, 'range'), normalize([3 4], 'norm')]": [-1, NAN, 1, 0, 0, NAN, 1, 0.5, 0.6, 0.8],
    "dftmtx(2)": [[1, 1], [1, -1]],
    "lsqminnorm([1 1], 2)": [[1], [1]],
    "pagemtimes(X, P)": (X.transpose(2, 0, 1) @ PAGES).transpose(1, 2, 0),
    "pagemtimes(P, 'ctranspose', z, 'transpose')": (PAGES.conj().mT @ GIVEN["z"][:, None]).transpose(1, 2, 0),
    "size(pagemtimes(P, ones(3, 1, 1, 5)))": [3, 1, 4, 5],
    "pageinv(P)": np.linalg.inv(PAGES).transpose(1, 2, 0),
    "[pagemldivide(P, P), pagemrdivide(P, P)]": np.tile(np.eye(3)[..., None], (1, 2, 4)),
    "pagenorm(P, 'fro')": np.linalg.norm(PAGES, axis=(1, 2)),
    "[norm(P, 'fro'), norm(2 * (z < b) / 2, 'fro')]": [np.linalg.norm(P), 1],
    "size(qr(ones(5, 2), 'econ'))": [2, 2],
    "[round(var(randn(1e5, 1, 'like', a)), 1), isa(eye(2, 'like', single(1)), 'single')]": [1, 1],
}
QPSK = "[1+1i, -1+1i, -1-1i, 1-1i]"
GRAY_16 = [complex(real, imaginary) for real in (-3, -1, 3, 1) for imaginary in (3, 1, -3, -1)]
SMALL_DIFFERENCES = {
    f"nthargout(2, @ismember, [{QPSK}; 1, NaN, 1i, 1+1i], [{QPSK}, 1+1i, NaN])": [[1, 2, 3, 4], [0, 0, 0, 1]],
    f"[ismember({QPSK}, [-1-1i, 1+1i]), ismember(1i, []), ismember(-1, [1i, -1, 1])]": [1, 0, 1, 0, 0, 1],
    "nthargout(2, @ismember, [1 2; 3 1i; 0 0], [3 1i; 1 2; 3 1i; 1 2], 'rows')": [[2], [1], [0]],
    "[nthargout(2, @ismember, 'ab', ['ab'; 'ab'], 'rows'), nthargout(2, @ismember, 3, [3 3], 'legacy')]": [1, 2],
    "[size(mean(zeros(0, 3))), size(std(zeros(0, 3))), median([]), mean([]), mode(v), var(z')]": [
        *(1, 3, 1, 3, NAN, NAN, 1, GIVEN["z"].var(ddof=1))
    ],
    "corrcoef(P(:, :, 1))": np.corrcoef(P[..., 0].T).conj(),
    "[size(nthargout(3, @svd, ones(2, 5), 0)), size(nthargout(1, 3, @svd, ones(5, 2), 0))]": [5, 5, 5, 2],
    "[db(10), db(-10i, 100), db(100, 'power'), db(10, 'voltage', 10), feature('numCores')]": [20, 0, 20, 10, 1],
    "[physconst('LightSpeed'), physconst('boltzmann') * 1e23]": [299792458, 1.380649],
    "qammod(0:15, 16)": GRAY_16,
    "qammod(0:15, 16, UnitAveragePower=true)": np.divide(GRAY_16, 10**0.5),
    "[qammod(0:3, 16, 'bin'), qammod([0 1], 2), qammod(4, 8), qammod(0, 4, [1 0 2 3])]": [
        *(-3 + 3j, -3 + 1j, -3 - 1j, -3 - 3j, -1, 1, 3 + 1j, -1 - 1j)
    ],
    "qammod([0 0 1 0 1 0 0 0]', 16, 'InputType', 'bit')": [[GRAY_16[2]], [GRAY_16[8]]],
    "qamdemod(qammod(0:63, 64, 'UnitAveragePower', 1) + 0.1, 64, 'UnitAveragePower', 1)": np.arange(64),
    "qamdemod([-3-3i; 3+3i], 16, 'OutputType', 'bit')'": [0, 0, 1, 0, 1, 0, 0, 0],
    """['cd' == "cd" "ml" ~= lower('MMLE'), 'ab' == "ac" | "" == 'a', {'a', 'cd'} == "cd"]""": [1, 1, 0, 0, 1],
    "[feval('sum', X, [1 2 3]), feval(@max, X, [], 'all'), feval(['me' 'an'], X, [1 2 3]), feval('lt', a, b)]": [
        *(X.sum(), X.max(), X.mean(), 1)
    ],
    "[str2func('sum')(X, [1 2 3]), str2func(lower('LT'))(a, b), strcmp(func2str(@max), 'max')]": [X.sum(), 1, 1],
    "[cellfun(@max, {v, 7}), nthargout(2, @cellfun, @ismember, {3}, {[3 3]}), feval(lower('COUNTED'), 4)]": [
        *(3, 7, 1, 4)
    ],
}
EIGENVALUES = {
    f"eigs({matrix.format(n)}, 3{sigma}).'": sorted(np.arange(-4, n - 4) * 2.0 - 3.5, key=key)[:3]
    for n in (8, 30)
    for matrix in ("diag(2 * (0:{} - 1) - 11.5)", "sparse(hermitian({}))", "hermitian({}, 1)")
    for sigma, key in {
        "": lambda x: -abs(x),
        ", 'sm'": abs,
        ", 'SA'": float,
        ", 'la', struct('tol', 1e-15)": np.negative,
        ", 'smallestabs', 'Tolerance', 1e-15": abs,
        ", 1.2": lambda x: abs(x - 1.2),
    }.items()
} | {
    "eigs(diag(1:30), 3, 'bothendsreal').'": [1, 29, 30],
    "eigs(diag(1:30), 2 * eye(30), 2, 'sm').'": [0.5, 1],
    "eigs(@(x) (1:30)' .* x, 30, 2, 'largestreal', 'IsFunctionSymmetric', true).'": [30, 29],
    "abs(nthargout(1, 3, @eigs, diag(1:30), 2, 'sm'))(1:2, :)": np.eye(2),
}
HERMITIAN = """
function a = hermitian(n, is_triangular)
a = diag(2 * (0:n - 1) - 11.5);
if nargin > 1, a(1, 2) = 1; else, a = fft(eye(n)) * a * ifft(eye(n)); a = (a + a') / 2; end
"""
STATEMENTS = {
    "f = @sum; y = f(X, [1 2 3]);": X.sum(),
    "y = shaped([1; 2i], 1:2, 7, 0.5, 'text', Weights=[1 2]);": [1, 2j, 2, 1, 7, 7, 7, 1, 4, 2, 1],
    "y = shaped([], 1, 1:3, 0, 'a');": [1, 1, 1, 2, 3, 0, 1, 3, 1],
    "try, shaped(eye(2), 1, 1, 1, 'a'); catch e, y = contains(e.message, 'row has the size [2 2]'); end": 1,
    **{
        f"s = rng; y = {call}; rng(7); x = {call}; rng(7, 'philox'); x(2) = {call}; rng(s); "
        f"y = [y, x(1)] == [{call}, x(2)];": [
            1,
            1,
        ]
        for call in ("rand", "randn", "rande", "randg(2)", "randp(1e9)", "randi(1e9)")
    },
    "rng default; x = rande; rng(0); s = rng(5); t = rng; rng(s); y = [x == rande, s.Seed, t.Seed];": [1, 0, 5],
    "if a < b y = 1; else y = 0; end": 1,
    "y = 0; while a + y < b, y = y + 1; end": 4,
    "s.f = {a, b}; s.end = 1; y = s.('f'){1} < s.f{s.end + 1};": 1,
    "disp a<b\ny = a < b; warning off, y = y + (a < b);": 2,
    "%{\nit's ( a\n%{\n%}\n[\n%}\ny = a < b;": 1,
    "switch a < b, case {true}, y = 1; otherwise, y = 0; end": 1,
    "y = 1; y += a < b;": 2,
    "real = [7 8]; y = (a < b) * real(2);": 8,
    "[max, sum] = deal(X); k = 2; y = max(1, k, k) + sum(1, k);": X[0, 1, 1] + X[0, 1, 0],
    "a_script; k = 2; y = [mean(1, k), from_script];": [8, 1],
    "load('given.mat'); y = sum(X, [1 2 3]) * (a < b);": X.sum(),
    "[top, y] = max(X, [], 'all', 'linear');": X.ravel("F").argmax() + 1,
    "[~, y] = min([4 1; 2 3], [], 2, 'linear');": [[3], [2]],
    "[~, y] = max([4 1; 2 3], [], 1 + 1);": [[1], [2]],
    "[low, high] = bounds(X, 'all'); y = [low, high];": [X.min(), X.max()],
    "[q, r, p] = qr(X(:, :, 1)', 'econ'); y = q * r * p';": X[..., 0].T,
    "if ~isempty(k = find(v > 2)), y = k + struct(n=1).n; end": 4,
    "[u, i, j] = unique([3 1 3 2], 'stable'); y = [u, i', j'];": [3, 1, 2, 1, 2, 4, 1, 2, 1, 3],
    "y = [declared(1), declared(1, 5), declared(1, 5, Scale=2), declared(1, 5, 'sca', 3, 'shift', 1)];": [2, 6, 12, 19],
    "y = counted(1, Name=a < b);": 3,
}
DECLARED = """
function y = declared(x, n, options)
arguments
    x (1, :) double {mustBeReal}
    n double = 1i < 0.5  % it's optional
    options.Scale (1, 1) ...
        double = 1;
    options.shift = 0
    options.unused
end
y = (x + n) * options.Scale + options.shift;
end
"""
SHAPED = """
function y = shaped(row, column, three, flag, name, options)
arguments
    row (1, :) double
    column (:, 1) int8
    three (1, 3)
    flag logical
    name (1, 1) string
    options.Weights (:, 1) = 1:3
    options.absent (1, 1) double
end
y = [row, size(column) * isa(column, 'int8'), three, flag, numel(name), size(options.Weights)];
end
"""


def function(body, name="mine"):
    return f"function s = {name}(p)\ns = 1:24;\n{body}\nend\n"


@pytest.mark.parametrize(
    "table", [COMPARISONS, ORDER, REDUCTIONS, FUNCTIONS, SMALL_DIFFERENCES, EIGENVALUES, STATEMENTS]
)
def test_code_gives_matlabs_values(project, problem, table):
    to, names = Path("../found.mat").resolve(), ", ".join(GIVEN)
    bodies = list(table) if table is STATEMENTS else [f"y = {expression};" for expression in table]
    cases = [f"function y = f{n}({names})\n{body}\nend\n" for n, body in enumerate(bodies)]
    calls = [f"found.y{n} = full(double(f{n}({', '.join(f'd.{name}' for name in GIVEN)})));" for n in range(len(cases))]
    main = function("\n".join(["d = load('given.mat');", *calls, f"save('-v6', '{to}', '-struct', 'found');"]))
    project.write({"mine.m": main + "".join(cases), "a_script.m": "mean = [7 8];\nfrom_script = a < b;"})
    project.write({"lib/counted.m": "function n = counted(varargin)\nn = nargin * varargin{end};\n"})
    project.write({"declared.m": DECLARED, "shaped.m": SHAPED, "hermitian.m": HERMITIAN})
    scipy.io.savemat("given.mat", GIVEN)
    mmpgd.detector("mine.m").detect(problem)
    found = scipy.io.loadmat(to)
    for n, (code, expected) in enumerate(table.items()):
        shape = np.atleast_2d(expected).shape
        assert found[f"y{n}"].shape == shape[: 2 + (shape[-1] != 1)] or "pagenorm" in code, code
        np.testing.assert_allclose(found[f"y{n}"].ravel(), np.ravel(expected), atol=1e-12, err_msg=code)


def test_a_users_own_functions_and_classes_keep_their_meaning(project, problem):
    ordered = "classdef Odd < handle\nproperties (Access = public)\nx = 1;\nend\nmethods\n"
    ordered += "function y = lt(a, b)\ny = 7;\nend\nend\nend\n"
    project.write(
        {"Odd.m": ordered, "lib/median.m": "function y = median(a, b)\ny = 8;", "maxk.m": function("", "maxk")}
    )
    nested = "function s = mine(p)\nmin = 9 * ones(2, 2, 2); k = 2;\nfunction y = inner()\ny = min(k, k, k);\nend\n"
    project.write(
        {"mine.m": nested + "s = maxk(1); s(1:4) = [Odd() < Odd(), median(1, 'all'), inner(), -3i < 1];\nend\n"}
    )
    assert mmpgd.detector("mine.m").detect(problem).scores[:5].tolist() == [7, 8, 9, 1, 5]


def test_a_loaded_variable_is_never_taken_for_a_function(project, problem):
    scipy.io.savemat("w.mat", {"mean": np.ones((2, 2))})
    project.write({"mine.m": function("load w\nk = 2; s(1) = mean(1, k);")})
    with pytest.raises(DetectorError, match="line 4: the variable mean hides a function"):
        mmpgd.detector("mine.m").detect(problem)


def test_plain_calls_are_left_as_they_are():
    text = function(
        "y = sum(x) + sum(x, 2) + max(x, y) + max(x, [], 2) + sort(x, 'descend') + (abs(x) > 1e-3 * norm(y));"
    )
    assert translated({"mine.m": text}).files == {"mine.m": text}


PIECES = [*"a<=>'\"%{}[](),;.@ \n1-", "...", "sum(", "eval('", "\nend\n", "function f(a)\narguments\n"]
PIECES += ["feval(", "str2func(", "=="]


@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_keeps_its_lines(pieces):
    code = translated({"a.m": (text := "".join(pieces))})
    assert code.files["a.m"].count("\n") == text.count("\n")
    assert all("a.m, line" in notice for notice in differences.notices({"a.m": (text, code.scopes["a.m"])}))


def test_code_outside_the_folder_gets_a_warning_if_it_compares(project, problem, caplog):
    project.write({"plain/one.m": function("", "one"), "other/two.m": function("s = s < p;", "two")})
    for folder, is_warned in ("plain", False), ("other", True):
        project.write({"code/mine.m": function(f"addpath('{Path(folder).resolve()}');")})
        mmpgd.detector("code/mine.m").detect(problem)
        assert ("complex numbers" in caplog.text) == is_warned
    assert "other/two.m" in caplog.text


def has_package(name):
    command = ["octave", "--no-window-system", "--norc", "--no-history", "--eval", f"pkg load {name}"]
    return subprocess.run(command, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("package", "code", "expected"),
    [
        ("statistics", "chi2inv(0.9, 4)", scipy.stats.chi2.ppf(0.9, 4)),
        ("statistics", "sum(randsample(4, 4))", 10),
        ("communications", "imag(feval('pskmod', 1, 4))", 1),
        ("image", "padarray(5, 1)(2)", 5),
        ("image", "feval('padarray', 5, 1)(2)", 5),
        ("no-such", "0; pkg load no-such", None),
    ],
)
def test_a_toolbox_function_is_loaded_or_its_package_is_named(project, problem, package, code, expected, caplog):
    project.write({"mine.m": function(f"s(1) = {code};")})
    if has_package(package):
        assert [mmpgd.detector("mine.m").detect(problem).scores[0] for _ in range(2)] == pytest.approx([expected] * 2)
        assert caplog.text.count(f"from Octave's {package} package") == 1
    else:
        with pytest.raises(MachineFaultError, match=f"pkg install -forge {package}"):
            mmpgd.detector("mine.m").detect(problem)


def test_a_package_is_loaded_only_for_the_code_that_can_call_it(project, problem, caplog):
    if not has_package("statistics"):
        pytest.skip("needs Octave's statistics package")
    loaded = "s(1) = feval('sum', 0) + exist(lower('BINORND'));"
    project.write({"mine.m": function(loaded), "other.m": function("s(1) = draw();", "other")})
    project.write({"lib/draw.m": "function x = draw()\nx = binornd(1, 1) + chi2inv(1, 1);"})
    project.write({"lib/chi2inv.m": "function x = chi2inv(a, b)\nx = 7;"})
    assert mmpgd.detector("mine.m").detect(problem).scores[0] == 0
    assert not caplog.text
    assert [mmpgd.detector(name).detect(problem).scores[0] for name in ("other.m", "mine.m")] == [8, 0]


def test_a_known_difference_gets_a_warning_also_if_the_code_then_fails(project, problem, caplog):
    listing = 'function n = listing()\nn = ["cd", "ml"];'
    project.write({"mine.m": function("listing();"), "lib/listing.m": listing, "unused.m": function('"a" + 1;')})
    project.write({"fails.m": function("listing(); RandStream.setGlobalStream(1);", "fails")})
    mmpgd.detector("mine.m").detect(problem)
    assert [message.partition(": ")[0] for message in caplog.messages] == [
        'mine.m may not compute what MATLAB would (lib/listing.m, line 2). A list of strings, such as `["cd", "ml"]`'
    ]
    with pytest.raises(DetectorError, match=r"fails\.m, line 3: .*mmpgd seeds the generators") as caught:
        mmpgd.detector("fails.m").detect(problem)
    assert "lib/listing.m, line 2" in str(caught.value.__cause__)


def test_a_loop_over_an_empty_k_is_named_in_a_sweep(project, capsys, caplog):
    project.write({"loop.m": function("for k = 1:p.K, s(k) = 99; end")})
    store(tiny(detectors=["loop.m"], fixed=TINY | {"activity": "bernoulli"}))
    assert (capsys.readouterr().err + caplog.text).count("never tests whether K is given") == 1


def test_an_empty_k_is_named(project, problem, caplog):
    project.write({"mine.m": function("s = zeros(24, 1); s(1:p.K) = 1;"), "top.m": function("maxk(s, p.K);", "top")})
    mmpgd.detector("mine.m").detect(problem)
    assert not caplog.text
    for _ in range(2):
        mmpgd.detector("mine.m").detect(replace(problem, n_active=None))
    assert caplog.text.count("same score. The cause may be that problem.K is empty") == 1
    with pytest.raises(DetectorError, match=r"whole number k.*problem\.K is empty"):
        mmpgd.detector("top.m").detect(replace(problem, n_active=None))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_from_outside_is_tried_again_and_never_scored(project, problem, number):
    mark = Path("../started").resolve()
    waiting = f"if ~exist('{mark}'), fclose(fopen('{mark}', 'w')); try, while true, end; end; end"
    project.write({"mine.m": function(waiting), "always.m": function(f"kill(getpid(), {number}); while true, end")})
    session.close_all()

    def send():
        wait_for(mark.exists)
        next(one for one in psutil.Process().children() if "octave" in one.name() and alive(one)).send_signal(number)

    threading.Thread(target=send).start()
    assert mmpgd.detector("mine.m").detect(problem).scores[-1] == 24
    with pytest.raises(KilledError):
        mmpgd.detector("always.m").detect(problem)


def test_signatures_cross_and_come_back_counted_from_one(project):
    random = np.random.default_rng(0)
    signatures, gains = random.normal(size=(4, 3, 5, 2)).view(complex)[..., 0], [[0.5, 1.5], [1, 1], [2, 0]]
    pool = mmpgd.Pool(pilots=signatures[..., 0], signatures=signatures, isotropic=np.ones(3), link_gains=gains)
    problem = mmpgd.Problem(pool=replace(pool, sends="all"), received=np.ones((4, 6)), noise_variance=1)
    body = "save('-v6', o.to, '-struct', 'p'); s = struct('scores', 1:3, 'signature', o.q);"
    project.write({"mine.m": f"function s = mine(p, o)\n{body}"})
    to = Path("../p.mat").resolve()
    assert mmpgd.detector("mine.m", to=to, q=[5, 0, 1]).detect(problem).signature.tolist() == [4, -1, 0]
    seen = scipy.io.loadmat(to)
    assert np.array_equal(seen["signatures"], signatures)
    assert (seen["link_gains"].tolist(), seen["sends"].tolist()) == (gains, ["all"])
    for wrong in [6, 1, 1], [1.5, 1, 1], [-1, 1, 1], [1, 1]:
        with pytest.raises(mmpgd.InputError, match="3 indices from 1 to 5"):
            mmpgd.detector("mine.m", to=to, q=wrong).detect(problem)
