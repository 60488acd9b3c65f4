"""Channel samples, from one file or from a folder with a file for each device."""

import collections
import glob
import logging
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmpgd.files.containers import SIZE_LIMIT_GB, opened
from mmpgd.files.names import find, named
from mmpgd.files.sample_axes import EXPLAINED, arranged, described, fitted, parse_layout
from mmpgd.files.variables import SizeLimit
from mmpgd.numerics.arrays import Complex
from mmpgd.validation import InputError, as_array, as_positive, match_name

_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".gz", ".txt")
_OPTIONS = ("layout", "array", "size_limit")
_OPTION = re.compile(r"(.+):\s*([\w-]+)\s*=([^:=]*)")


def read_samples(source: str | os.PathLike[str]) -> Complex:
    """Read channel samples as complex (devices, samples, antennas), and say which axis was taken as what.

    Args:
        source: a NumPy, MATLAB, Octave or HDF5 file. A folder, or a pattern such as ``set/user*.mat``, gives one file
            for each device, in the order of the numbers in their names. Options follow as a detector's do, as in
            ``scene.mat:layout=NMT:array=H:size_limit=8``; see docs/input-files.md.
    """
    path, options = _with_options(os.fspath(source))
    limit = SizeLimit(as_positive("size_limit", _number(options.get("size_limit", str(SIZE_LIMIT_GB)))))
    name, stated = options.get("array"), parse_layout(options["layout"]) if "layout" in options else None
    files = _files_of(path)
    parts, notice, entries = [], "", 0
    for file in files or [Path(path)]:
        array = _array_in(file, name, limit)
        try:
            axes = fitted(stated, array.shape, is_one_of_several=bool(files))
            parts.append(arranged(array, axes))
            limit.check("with the files before it, it", entries := entries + parts[-1].size)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        notice = notice or f"The axes of {file} {array.shape} are taken as {described(axes, array.shape)}."
    channels = parts[0]
    if files:
        channels = _joined(files, parts, limit, as_samples="N" in axes and "T" not in axes)
        N, T, M = channels.shape
        notice += f" The {len(files)} files up to {files[-1].name} give {N} devices, {T} samples and {M} antennas."
    if stated is None:
        example = f"channels={path}:layout={'MT' if files else 'NMT'}"
        notice += f" If that is wrong, state the layout, as in {example} ({EXPLAINED})."
    if not channels.imag.any():
        notice += (
            f" All values are real, and are used as the channels of {channels.shape[2]} antennas. If two halves of an "
            "axis are the real and the imaginary parts, save them as complex numbers, or give them an axis of size 2 "
            "and mark it with C in the layout."
        )
    logging.getLogger("mmpgd").warning("%s", notice)
    return as_array("channels", channels, complex, N=None, samples=None, M=None)


def _with_options(text: str) -> tuple[str, dict[str, str]]:
    """Split the options off a path. The name of a file that exists stays whole."""
    options: dict[str, str] = {}
    while not os.path.exists(os.path.expanduser(text)) and (found := _OPTION.fullmatch(text)):
        text, name = found[1].rstrip(), match_name("option of a channel file", found[2], _OPTIONS)
        if name in options:
            raise InputError(f"{text} is given {name} twice")
        options[name] = found[3].strip("'\" ")
    return text, options


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"size_limit must be a number of GB, not {text!r}") from None


def _files_of(path: str) -> list[Path]:
    """Return the files of a folder or a pattern, with ``user2`` before ``user10``. One file's name gives none."""
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        files = _series([file for file in Path(path).iterdir() if file.is_file() and file.name[0] != "."], path)
    elif not os.path.exists(path) and re.search(r"[*?]", path):
        files = [Path(file) for file in glob.glob(path) if os.path.isfile(file)]
    else:
        return []
    if not files:
        raise InputError(f"{path} holds no file of channels, such as a .npy, .npz, .mat or .h5 file")
    return sorted(files, key=lambda file: (re.sub("[0-9]+", lambda number: number[0].zfill(20), str(file)), file))


def _series(files: list[Path], folder: str) -> list[Path]:
    """Pick the files whose names differ only in their numbers. Data sets keep others beside them, such as positions."""
    series = collections.defaultdict(list)
    for file in files:
        if file.suffix.lower() in _SUFFIXES:
            series[re.sub("[0-9]+", "*", file.stem) + file.suffix].append(file)
    numbered = sorted(pattern for pattern in series if len(series[pattern]) > 1)
    if len(numbered) > 1:
        raise InputError(
            f"{folder} holds several series of files: {', '.join(numbered[:10])}. "
            f"Name one of them, as in channels='{Path(folder, numbered[0])}'"
        )
    chosen = series[numbered[0]] if numbered else [file for [file] in series.values() if file.suffix != ".txt"]
    if chosen and (others := sorted(file.name for file in {*files} - {*chosen})):
        logging.getLogger("mmpgd").warning("Not used from %s: %s", folder, ", ".join(others[:40]))
    return chosen


def _array_in(file: str | os.PathLike[str], name: str | None, limit: SizeLimit) -> NDArray[Any]:
    """Return the array of this name. Without a name, return ``channels`` or the file's only array."""
    with opened(file, limit.gb) as variables:
        if len(variables) == 1 and not (only := next(iter(variables.values()))).members and name in (None, "channels"):
            name, value = "channels", only.read()
        elif name is not None:
            value = named(variables, name)
        else:
            try:
                name, value = find(variables, ["channels"], ["channels"])[0]["channels"]
            except InputError as error:
                raise InputError(f"{error}. To take another array, name it, as in channels=FILE:array=H") from None
        axes = range(1 + np.ndim(value[0]) if isinstance(value, list) and value else np.ndim(value))
        return as_array(name, value, complex, **dict.fromkeys(f"axis{axis}" for axis in axes))


def _joined(files: list[Path], parts: list[Complex], limit: SizeLimit, *, as_samples: bool) -> Complex:
    """Join the files' arrays. Devices with fewer samples are padded with zeros, which are never used."""
    shared = {"antennas": 2, "devices": 0} if as_samples else {"antennas": 2}
    for file, part in zip(files, parts, strict=True):
        for what, axis in shared.items():
            if part.shape[axis] != parts[0].shape[axis]:
                raise InputError(
                    f"{files[0]} has {parts[0].shape[axis]} {what}, but {file} has {part.shape[axis]}. "
                    f"If that axis is another, state the layout, as in channels=FOLDER:layout=MT ({EXPLAINED})"
                )
    if as_samples:
        return np.concatenate(parts, axis=1)
    most = max(part.shape[1] for part in parts)
    limit.check(f"the stack of the files from {files[0]}", sum(map(len, parts)) * most * parts[0].shape[2])
    return np.concatenate([np.pad(part, [(0, 0), (0, most - part.shape[1]), (0, 0)]) for part in parts])
