"""Every way to reach a helper: an edit gives a new id, a comment does not, and a worker runs what the driver would."""

import importlib
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from support import call, store, tiny

import mmpgd
from mmpgd.plugins import shipping
from mmpgd.plugins.identity import changes
from mmpgd.sweep.calling import detect
from mmpgd.sweep.detector_text import BUILT_IN
from mmpgd.sweep.entry import Entry

HELPER = "SIGN = 1\n\ndef other():\n    return 0\n\ndef score(x):\n    return SIGN * 2 * x\n"
REMARKED = '''"""A note."""
# and a comment
SIGN = (
    1  # why
)
def score(x):
    """Twice."""

    return SIGN * 2 * (
        x)
def other(): return 0
'''


def using(expression, top="", inside="pass"):
    return f"{top}\ndef mine(problem):\n    {inside}\n    return {expression}(energy(problem))\n"


EDITABLE = """
import importlib.util, os
class Finder:
    def find_spec(self, name, *_):
        if name == "helper":
            return importlib.util.spec_from_file_location(name, os.path.abspath("elsewhere/helper.py"))
sys.meta_path.append(Finder())
"""
BY_PATH = "spec = importlib.util.spec_from_file_location('h', 'lib/helper.py'); "
BY_PATH += "h = importlib.util.module_from_spec(spec); spec.loader.exec_module(h)"
PACKAGE = {"kit/__init__.py": ""}
WAYS = {  # the script, the helper's file, and other files
    "from import": (using("score", "from helper import score"),),
    "star import": (using("score", "from helper import *"),),
    "lazy import": (using("helper.score", inside="import helper"),),
    "lazy from a package": (using("helper.score", inside="from kit import helper"), "kit/helper.py", PACKAGE),
    "lazy dotted": (using("h.score", inside="import kit.sub.helper as h"), "kit/sub/helper.py", PACKAGE),
    "namespace package": (using("score", inside="from kit.sub.helper import score"), "kit/sub/helper.py"),
    "relative": (
        "from kit.front import mine",
        "kit/helper.py",
        PACKAGE | {"kit/front.py": "def mine(p):\n from . import helper\n return helper.score(abs(p.pool.pilots[0]))"},
    ),
    "two lazy steps": (
        using("front.go", inside="import front"),
        "helper.py",
        {"front.py": "def go(x):\n from helper import score\n return score(x)"},
    ),
    "a package that loads late": (
        using("kit.helper.score", "import kit"),
        "kit/helper.py",
        {"kit/__init__.py": "import importlib\ndef __getattr__(n): return importlib.import_module('.' + n, __name__)"},
    ),
    "importlib": (using("importlib.import_module('helper').score"),),
    "__import__": (using("__import__('helper').score"),),
    "computed name": (using("importlib.import_module(f'kit.{WHICH}er').score", "WHICH = 'help'"), "kit/helper.py"),
    "renamed importer": (using("load('helper').score", "from importlib import import_module as load"),),
    "sys.modules": (using("sys.modules['helper'].score", "import helper"),),
    "loaded from a path": (using("h.score", BY_PATH), "lib/helper.py"),
    "editable install": (using("helper.score", EDITABLE, "import helper"), "elsewhere/helper.py"),
    "pickle": (using("pickle.loads(b'chelper\\nscore\\n.')", "import pickle, helper"),),
    "rebuilt on arrival": (
        "import helper\nclass A:\n def __reduce__(self): return A, ()\n def __init__(self): self.f = helper.score\n"
        " def detect(self, p): return self.f(energy(p))\nmine = A()",
    ),
    "getattr": (using("getattr(helper, 'sco' + END)", "import helper\nEND = 're'"),),
    "vars": (using("vars(helper)['sco' + END]", "import helper\nEND = 're'"),),
    "globals": (using("globals()['sco' + END]", "from helper import score\nEND = 're'"),),
    "eval": (using("eval('helper.score')", "import helper"),),
    "dict": (using("TABLE['a'].score", "import helper\nTABLE = {'a': helper}"),),
    "registry": (
        using("table.ALL[0]", "import table, plugin"),
        "helper.py",
        {"table.py": "ALL = []", "plugin.py": "import table, helper\ntable.ALL.append(helper.score)"},
    ),
    "attribute": (
        "import helper\nclass Mine:\n def __init__(self): self.lib = helper\n"
        " def detect(self, p): return self.lib.score(energy(p))\nmine = Mine()",
    ),
    "default argument": ("import helper\ndef mine(p, f=helper.score): return f(energy(p))",),
    "keyword default": ("import helper\nmine = lambda p, *, lib=helper: lib.score(energy(p))",),
    "closure": ("import helper\ndef make(f): return lambda p: f(energy(p))\nmine = make(helper.score)",),
    "partial": ("import helper\ndef run(f, p): return f(energy(p))\nmine = functools.partial(run, helper.score)",),
    "bound method": ("import helper\nclass A:\n def go(self, p): return helper.score(energy(p))\nmine = A().go",),
    "callable": ("import helper\nclass A:\n def __call__(self, p): return helper.score(energy(p))\nmine = A()",),
    "named tuple": (
        "import helper, typing\nclass A(typing.NamedTuple):\n n: int = 1\n"
        " def detect(self, p): return helper.score(energy(p))\nmine = A()",
    ),
    "enum": (
        using("Way.A.go", "import helper, enum\nclass Way(enum.Enum):\n A = 1\n def go(s, x): return helper.score(x)"),
    ),
    "decorator": (
        "import helper\ndef after(f):\n @functools.wraps(f)\n def g(p): return helper.score(f(p))\n return g\n"
        "mine = after(energy)",
    ),
    "cache": (using("get()", "import helper\n@functools.cache\ndef get(): return helper.score"),),
    "library's wrapper": (using("f", "import helper\nf = np.vectorize(helper.score)"),),
    "base class": (
        "import base\nclass A(base.B): pass\nmine = A()",
        "helper.py",
        {"base.py": "import helper\nclass B:\n def detect(self, p): return helper.score(abs(p.pool.pilots[0]))"},
    ),
    "module as detector": (
        "import front as mine",
        "helper.py",
        {"front.py": "import helper\ndef detect(p): return helper.score(abs(p.pool.pilots[0]))"},
    ),
}
ON_THIS_DISK = {
    "exec": (using("scope['score']", inside="scope = {}; exec(open('helper.py').read(), scope)"),),
    "path loaded late": (using("h.score", inside=BY_PATH), "lib/helper.py"),
    "path added late": (using("helper.score", inside="sys.path.append('lib'); import helper"), "lib/helper.py"),
}


def entered(project, way, helper=HELPER, more=""):
    script, file, files = (*way, *("helper.py", {})[len(way) - 1 :])
    project.write({**files, file: helper})
    return Entry.of(project.run(f"{script}\n{more}").mine)


BY_NAME = ["a package that loads late", "importlib", "__import__", "computed name", "renamed importer"]
BY_NAME += ["sys.modules", "pickle", *ON_THIS_DISK]
"""The id does not see these helpers. The check of stored rows does."""


@pytest.mark.parametrize("name", BY_NAME)
def test_an_edit_of_code_that_is_loaded_by_name_is_found_by_computing(project, name):
    def computed(helper):
        detector = entered(project, (WAYS | ON_THIS_DISK)[name], helper).detector
        return store(tiny(axis={"snr_db": [5]}, detectors=[detector], trials=1)).computed

    assert [computed(helper) for helper in (HELPER, REMARKED, HELPER.replace("2 * x", "3 * x"))] == [1, 0, 1]


@pytest.mark.parametrize("name", [name for name in WAYS if name not in BY_NAME])
def test_an_edit_is_seen_and_named_and_a_comment_is_not(project, problem, name):
    way = (WAYS | ON_THIS_DISK)[name]
    first = entered(project, way)
    scores = detect(first, problem).scores
    assert entered(project, way, REMARKED, "TRIALS = 500").identity == first.identity
    edited = entered(project, way, HELPER.replace("2 * x", "3 * x"))
    assert detect(edited, problem).scores == pytest.approx(1.5 * scores)
    assert edited.identity.id != first.identity.id
    assert edited.identity.label == first.identity.label
    assert first.identity.is_older_form_of(edited.identity)
    assert [Path(file).name for file in changes(first.identity.files, edited.identity.files)] == ["helper.py"]


def test_a_worker_without_the_files_runs_what_the_driver_would(project, problem, tmp_path):
    sent, expected = {}, {}
    for name, way in WAYS.items():
        for sign in (1, -1):
            plain = entered(project, way)
            if sign < 0:
                detect(plain, problem)
                lone = vars(sys.modules["__main__"]).get("h")
                (
                    lone or next(m for key, m in sys.modules.items() if key.endswith("helper") and "SIGN" in vars(m))
                ).SIGN = -1
            entry = Entry.of(plain.detector)
            assert name in BY_NAME or (entry.identity.id == plain.identity.id) == (sign > 0), name
            sent[name, sign] = shipping.pack(entry, [entry.detector])
            expected[name, sign] = detect(entry, problem).scores
        assert np.array_equal(expected[name, 1], -expected[name, -1])
        project.clear()
    (tmp_path / "sent").write_bytes(pickle.dumps((problem, sent)))
    worker = """if True:
        import pickle, sys
        sys.modules.update(dict.fromkeys(["pandas", "pyarrow", "tqdm", "mlflow", "matplotlib"]))
        from mmpgd.runner.packed_plan import shipping
        from mmpgd.sweep.calling import detect
        problem, sent = pickle.load(open("sent", "rb"))
        scores = {key: detect(shipping.unpack(data), problem).scores for key, data in sent.items()}
        pickle.dump(scores, open("back", "wb"))
    """
    call(sys.executable, "-c", worker, cwd=tmp_path)
    back = pickle.loads((tmp_path / "back").read_bytes())
    assert [key for key in expected if not np.array_equal(back[key], expected[key])] == []


def test_a_module_counts_whole_and_nothing_is_imported_that_the_detector_would_not(project):
    files = {"unused.py": "raise SystemExit('imported')", "apart.py": "A = 1", "helper.py": ""}
    helper = HELPER + "import time\nSTARTED = time.time()\ndef plot():\n    import unused\n    return STARTED\n"
    project.write(files)
    ids = [entered(project, WAYS["lazy import"], helper).identity.id]
    for name in ("apart.py", "unused.py"):
        project.write({name: "open('was-imported', 'w')"})
        ids.append(entered(project, WAYS["lazy import"], helper).identity.id)
    ids.append(entered(project, WAYS["lazy import"], helper.replace("return 0", "return 1")).identity.id)
    assert ids[0] == ids[1] != ids[2] != ids[3]
    assert not Path("was-imported").exists()


def test_the_scripts_layout_and_docstrings_do_not_count(project):
    plain = "def mine(p):\n try: x = energy(p)\n except ValueError: x = 0\n class A: pass\n return x * 2"
    spread = '''
        def plot(): return "title"
        def mine(p):
            """Why."""
            try:
                # how
                x = energy(
                    p)
            except ValueError:
                x = 0
            class A:
                """What."""
            return x * 2
    '''
    assert Entry.of(project.run(plain).mine).identity == Entry.of(project.run(spread).mine).identity


@pytest.mark.parametrize("met_before", [True, False])
def test_a_module_edited_after_its_import_counts_as_it_was_loaded(project, caplog, met_before):
    project.write({"helper.py": HELPER})
    notebook = project.run(using("helper.score", "import helper"))
    before = met_before and Entry.of(notebook.mine).identity
    project.write({"helper.py": HELPER.replace("2 * x", "-x")})
    stale = Entry.of(notebook.mine).identity
    assert "helper.py was edited after it was imported" in caplog.text
    assert stale == before or not met_before
    importlib.reload(notebook.helper)
    assert stale.id != Entry.of(notebook.mine).identity.id
    assert (
        Entry.of(notebook.mine).identity == Entry.of(project.run(using("helper.score", "import helper")).mine).identity
    )


def test_a_package_installed_from_a_folder_is_the_users_and_a_library_is_not(project):
    def ids(origin):
        about = {"RECORD": "kit/__init__.py,,\n", "INSTALLER": "pip"} | origin
        folder = f"env{len(origin)}"
        project.write({f"{folder}/kit-1.dist-info/{name}": text for name, text in about.items()})
        way = (
            using("kit.score", f"sys.path.append({os.path.abspath(folder)!r}); import kit"),
            f"{folder}/kit/__init__.py",
        )
        return {entered(project, way, text).identity.id for text in (HELPER, HELPER.replace("2", "3"))}

    assert len(ids({})) == 1
    assert len(ids({"direct_url.json": '{"dir_info": {}, "url": "file:///kit"}'})) == 2


def test_an_environment_variable_is_a_setting_unless_it_names_a_place(project, monkeypatch):
    mine = project.run("import os\ndef mine(p): return float(os.environ['SIGN']) * len(os.getenv('SCRATCH'))").mine
    ids = []
    for sign, scratch in (("1", "/a"), ("1", "/b"), ("-1", "/b")):
        monkeypatch.setenv("SIGN", sign)
        monkeypatch.setenv("SCRATCH", scratch)
        ids.append(Entry.of(mine).identity.id)
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize(
    "script",
    [
        "inner = mmpgd.detector('mm-pgd', iterations=5)\nmine = lambda p: inner.detect(p)",
        "mine = mmpgd.detector('mm-pgd', iterations=5).detect",
        "class Mine(type(mmpgd.detector('mm-pgd'))):\n name = 'mine'\nmine = Mine(iterations=5)",
    ],
)
def test_a_wrapped_built_in_counts_by_revision_and_options_not_by_module(project, monkeypatch, script):
    def identity(text=script):
        return Entry.of(project.run(text).mine).identity.id

    first = identity()
    assert identity(script.replace("=5", "=6")) != first
    monkeypatch.setattr(BUILT_IN["mm-pgd"], "__module__", "mmpgd.moved")
    assert identity() == first
    monkeypatch.setattr(BUILT_IN["mm-pgd"], "revision", 99)
    assert identity() != first


def test_an_id_is_the_same_in_every_process_and_folder(project):
    script = """
        import collections, dataclasses, logging, threading, numba, numpy as np, scipy.stats, helper
        from numpy.random import rand
        from random import random
        from mmpgd.sweep.entry import Entry
        TAGS, LOCK, LOG, NORMAL = {"a", "b", "c", 1.5}, threading.Lock(), logging.getLogger(), scipy.stats.norm(0, 2)
        TABLE = collections.defaultdict(list, a=[np.eye(2)])
        @numba.njit
        def fast(x): return x
        @dataclasses.dataclass
        class Mine:
            sizes: list = dataclasses.field(default_factory=list)
            def detect(self, p):
                return TAGS, LOCK, LOG, NORMAL, TABLE, fast, rand, random, helper.score, p in {"x", "y", "z"}
        print(Entry.of(Mine()).identity.id)
    """
    printed = set()
    for folder in "12":
        project.write({f"{folder}/job.py": script, f"{folder}/helper.py": HELPER})
        printed.add(call(sys.executable, "job.py", cwd=folder, env=os.environ | {"PYTHONHASHSEED": folder}))
    assert len(printed) == 1


def test_what_numerical_code_holds_can_travel(project):
    helper = """
        import functools, threading, numba, numpy as np
        from scipy.linalg.blas import dnrm2
        LOCK = threading.Lock()
        @numba.experimental.jitclass([("gain", numba.float64)])
        class Compiled:
            def __init__(self): self.gain = 2.0
        @functools.singledispatch
        def signed(x): return -x
        signed.register(np.ndarray, lambda x: x)
        class Weights:
            @functools.cached_property
            def gain(self): return dnrm2([3.0, 4.0])
        @np.errstate(all="ignore")
        def score(x):
            with LOCK: return Compiled().gain * Weights().gain * signed(x)
    """
    ids = {entered(project, WAYS["from import"], helper).identity.id for _ in range(2)}
    assert len(ids) == 1
    mmpgd.check_detector(entered(project, WAYS["from import"], helper).detector)


def test_what_cannot_travel_is_refused_with_its_cause(project):
    project.write({"helper.py": "COUNT = (n for n in range(10**9))"})
    for script, cause in (
        ("from helper import COUNT\nmine = lambda p: COUNT and energy(p)", "cannot pickle 'generator'"),
        ("import helper\nmine = lambda p: helper.COUNT and energy(p)", "helper.COUNT could not be sent"),
    ):
        with pytest.raises(mmpgd.InputError, match=cause):
            mmpgd.check_detector(project.run(script).mine)
