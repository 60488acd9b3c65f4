"""The files that a detector or a scenario in MATLAB's language can use: those in its folder and below."""

import functools
import hashlib
import itertools
import os
import re
import shutil
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from mmpgd.plugins.bytecode import digest_of
from mmpgd.plugins.faults import MachineFaultError
from mmpgd.plugins.locations import folders_below
from mmpgd.plugins.octave import interpreter
from mmpgd.plugins.octave.language import IDENTIFIER, decoded, without_comments
from mmpgd.plugins.octave.translation import translated
from mmpgd.validation import InputError

MOST_MEGABYTES = 64
_COMPILED = (".oct", ".mex", ".mexa64", ".mexmaci64", ".mexmaca64", ".p")
_DATA = (".csv", ".txt", ".dat", ".bin", ".json", ".h5")
_LONG_AGO = 10**9
_MAT_HEADER = 116
"""The text at the start of a .mat file, which holds the time of saving."""

_read: weakref.WeakValueDictionary[str, "Program"] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Program:
    """A folder's files as they were when it was read. Every trial runs on a copy of these, on any machine.

    Args:
        digests: each file's name and hash. Comments, line ends and encodings do not count.
        key: a hash of the folder's place and of every byte.
        contents: each file by its name within the folder, code as UTF-8, nearest first.
        left_out: the .mat files that were too large.
        keeps_state: some function has persistent variables.
    """

    digests: tuple[tuple[str, str], ...]
    key: str = field(compare=False)
    folder: str = field(compare=False)
    contents: Mapping[str, bytes] = field(compare=False, repr=False)
    left_out: tuple[str, ...] = field(compare=False)
    keeps_state: bool = field(compare=False)

    @classmethod
    def around(cls, path: str) -> tuple["Program", str]:
        """Return the program around a ``.m`` file, and that file's name in it. Refuse it unless it can run here."""
        file = Path(os.path.abspath(os.path.expanduser(path.replace("\0", "\\0"))))
        if not os.path.isfile(file):
            raise MachineFaultError(f"there is no file {path} (looked for {file})")
        interpreter.command()
        file = file.resolve() if file.resolve().suffix == ".m" else file  # a link's helpers lie beside its target
        return cls.read(file), file.name

    @classmethod
    def read(cls, main: Path) -> "Program":
        """Read all code and .mat files around a file, and the other data files that the code names."""
        found = [file for _, files in folders_below([main.parent]) for file in files]
        files = {file.relative_to(main.parent).as_posix(): file for file in [*found, main]}
        try:
            sizes = {name: file.stat().st_size for name, file in files.items()}
            code = [name for name in files if name.lower().endswith((".m", *_COMPILED))]
            _check_size(main, code, sizes)
            contents = {name: files[name].read_bytes() for name in code}
            contents |= {name: decoded(data).encode() for name, data in contents.items() if _is_text(name)}
            text = "\n".join(code_in(data) for name, data in contents.items() if _is_text(name))
            named = [name for name in files if is_named(PurePosixPath(name), text)]
            _check_size(main, code + named, sizes)
            room, left_out = MOST_MEGABYTES * 1e6 - sum(sizes[name] for name in code + named), []
            contents |= {name: files[name].read_bytes() for name in named}
            for name in sorted(
                (n for n in files if n.lower().endswith(".mat") and n not in named), key=sizes.__getitem__
            ):
                if (room := room - sizes[name]) < 0:
                    left_out.append(name)
                else:
                    contents[name] = files[name].read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {error.filename}, which belongs to {main}: {error.strerror}") from error
        key = digest_of(str(main.parent), [(name, hashlib.sha256(data).digest()) for name, data in contents.items()])
        digests = tuple(sorted((name, _digest(name, data)) for name, data in contents.items()))
        program = cls(digests, key, str(main.parent), contents, tuple(left_out), "persistent" in text)
        return _read.setdefault(key, program)


class Copy:
    """A program's files in a temporary folder. For Octave the code is translated, and cut into ``scopes``."""

    def __init__(self, program: Program, root: Path, *, for_octave: bool) -> None:
        code = translated(
            {name: data.decode() for name, data in program.contents.items() if for_octave and _is_text(name)}
        )
        contents = {**program.contents, **{name: text.encode() for name, text in code.files.items()}}
        self.scopes = code.scopes
        self._files = {root / copied_name(name): data for name, data in contents.items()}
        self._listings: dict[Path, set[str]] = {}
        self.search_path = list(dict.fromkeys([root, *(_on_path(root, file.parent) for file in self._files)]))
        for file in self._files:
            self._write(file)
            for path in (file, *file.parents[: len(file.parts) - len(root.parts) - 1]):
                self._listings.setdefault(path.parent, set()).add(path.name)
        self._data = [file for file in self._files if not _is_text(file.name)]

    def _write(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(self._files[file])
        os.utime(file, (_LONG_AGO, _LONG_AGO))

    def restore(self) -> None:
        """Undo what a trial has saved, so that the next one cannot load it."""
        for folder, names in self._listings.items():
            present = set(os.listdir(folder) if folder.is_dir() else ())
            for path in (folder / name for name in present - names):
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        for file in self._data:
            if not file.exists() or file.stat().st_mtime != _LONG_AGO:
                self._write(file)


def _on_path(root: Path, folder: Path) -> Path:
    """Return the folder through which a folder's functions are found."""
    parts = folder.relative_to(root).parts
    return root.joinpath(*itertools.takewhile(lambda part: part != "private" and part[0] not in "+@", parts))


def copied_name(name: str) -> str:
    """Return a file's name in the copy. One such as ``my detector (2).m`` gets a name that a function can have."""
    path = PurePosixPath(name.replace(os.pathsep, "_"))
    if not _is_text(name) or re.fullmatch(rf"_*{IDENTIFIER}\.m", path.name):
        return str(path)
    return str(path.with_name(f"{path.stem}.m" if re.fullmatch(IDENTIFIER, path.stem) else f"m{digest_of(name)}.m"))


@functools.lru_cache(maxsize=4096)
def code_in(data: bytes) -> str:
    """Return one of ``Program.contents`` without its comments."""
    return without_comments(data.decode())


def _is_text(name: str) -> bool:
    return name.lower().endswith(".m")


def is_named(path: PurePosixPath, text: str) -> bool:
    """Say whether some code names a data file."""
    if path.suffix.lower() == ".mat" and path.stem in text:
        return path.name in text or bool(re.search(rf"""\bload[ (]+['"]?([^'"\n]*/)?{re.escape(path.stem)}\b""", text))
    return path.suffix.lower() in _DATA and path.name in text


def _check_size(main: Path, names: list[str], sizes: Mapping[str, int]) -> None:
    if (total := sum(sizes[name] for name in names) / 1e6) > MOST_MEGABYTES:
        raise InputError(
            f"the code around {main} and the files that it names have {total:.0f} MB (the largest is "
            f"{max(names, key=sizes.__getitem__)}), but at most {MOST_MEGABYTES} MB travel to the workers. Give it a "
            "folder of its own, or keep large data elsewhere and load it by a full path that every worker has."
        )


def _digest(name: str, data: bytes) -> str:
    if _is_text(name):
        return digest_of(code_in(data))
    if name.lower().endswith(".mat"):
        data = data[_MAT_HEADER:] if data.startswith(b"MATLAB") else re.sub(rb"\A# Created by Octave.*", b"", data)
    return hashlib.sha256(data).hexdigest()[:16]
