#!/usr/bin/env python3
"""Rewrite docs/measurements.md from the files in analysis/measurements. First measure the sections that are named.

The name old stands for those that an earlier release has measured.
Times need a machine that is otherwise idle. A section whose command names a variable that is not set is left as it is.
"""

import argparse
import itertools
import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import reference_tables

import mmpgd
from mmpgd.system.limits import cores

ROOT = Path(__file__).parents[1]
STORED = ROOT / "analysis" / "measurements"
PAGE = ROOT / "docs" / "measurements.md"
ACCURACY = "Accuracy"
"""The part whose figures do not depend on the machine."""
INTRODUCTION = """# Measurements

<!-- analysis/update_measurements.py writes this page. Edit analysis/measurements/sections.toml. -->

The accuracy of this project's own detectors, and the time and memory of all. [Reproduction](reproduction.md) compares
with the papers, and the [standard benchmark](standard.md) ranks every detector.

Accuracy is on seed 0. The methods and their constants were chosen on other seeds. A detector's time is CPU time on one
thread, in double precision, and all detectors get the same problems. Times vary by a fifth from minute to minute, so
trust the ratios more than the seconds.

`python analysis/update_measurements.py NAME` measures a section again with the command below it, and rewrites this
page. `--help` has the names.
"""


def sections() -> dict[str, dict[str, str]]:
    return tomllib.loads((STORED / "sections.toml").read_text(encoding="utf-8"))


def this_machine() -> str:
    about = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.*)", about.read_text(), re.MULTILINE) if about.exists() else None
    return f"{cores()} cores of {model[1] if model else platform.processor() or platform.machine()}"


def output_of(command: str) -> str:
    """Run a command in this environment, with a results folder of its own unless ``MMPGD_RESULTS`` names one."""
    program, *arguments = map(os.path.expandvars, shlex.split(command))
    with tempfile.TemporaryDirectory() as results:
        variables = {"MMPGD_RESULTS": results} | dict(os.environ)
        words = [sys.executable, *["-m", "mmpgd"] * (program == "mmpgd"), *arguments]
        said = subprocess.run(words, cwd=ROOT, env=variables, stdout=subprocess.PIPE, text=True, check=True).stdout
    return "\n".join(line for line in said.splitlines() if variables["MMPGD_RESULTS"] not in line)


def store(name: str, output: str, machine: str) -> None:
    text = f"release: {mmpgd.__version__}\nmachine: {machine}\n\n{output.strip(chr(10))}\n"
    (STORED / f"{name}.txt").write_text(text, encoding="utf-8")


def stored(name: str) -> tuple[dict[str, str], str]:
    """Return the release and the machine of a section's figures, and the figures."""
    head, _, body = (STORED / f"{name}.txt").read_text(encoding="utf-8").partition("\n\n")
    return dict(line.split(": ", 1) for line in head.splitlines()), body


def figures(name: str, section: dict[str, str]) -> str:
    """Return a section's figures, and where they come from. Stored lines that begin with a bar are a table."""
    if "table" in section:
        table = getattr(reference_tables, section["table"])()
        return f"{table}\n\nFrom the [reference results](../analysis/reference/README.md)."
    about, body = stored(name)
    parts = []
    for is_table, lines in itertools.groupby(body.splitlines(), lambda line: line.startswith("|")):
        if text := "\n".join(lines).strip("\n"):
            parts.append(text if is_table or "copied" in about else f"```text\n{text}\n```")
    source = [f"`{section['command']}`"] if "command" in section else [about["copied"]]
    source.append(f"mmpgd {about['release']}")
    if section["part"] != ACCURACY and about.get("machine"):
        source.append(about["machine"])
    return "\n\n".join([*parts, f"{'Copied from' if 'copied' in about else 'From'} {', '.join(source)}."])


def page() -> str:
    pieces = [INTRODUCTION.strip()]
    for part, members in itertools.groupby(sections().items(), lambda member: member[1]["part"]):
        pieces.append(f"## {part}")
        for name, section in members:
            pieces += [f"### {section['title']}", section["method"].strip(), figures(name, section)]
    return "\n\n".join(pieces) + "\n"


def main() -> None:
    commands = {name: section["command"] for name, section in sections().items() if "command" in section}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all, old, or some of: {', '.join(commands)}")
    parser.add_argument("--machine", default=this_machine(), help="how the page names it; default: %(default)s")
    parser.add_argument("--output", type=Path, help="a file with what the one section's command has printed already")
    options = parser.parse_args()
    names = list(commands) if options.names in (["all"], ["old"]) else options.names
    if options.names == ["old"]:
        names = [name for name in names if stored(name)[0]["release"] != mmpgd.__version__]
    if unknown := [name for name in names if name not in commands]:
        parser.error(f"no section with a command is called {unknown[0]}")
    if options.output and len(names) != 1:
        parser.error("--output needs the name of one section")
    for name in names:
        if options.output:
            store(name, options.output.read_text(encoding="utf-8"), options.machine)
        elif unset := [one for one in re.findall(r"\$(\w+)", commands[name]) if one not in os.environ]:
            print(f"{name} is left as it is, since {unset[0]} is not set.", file=sys.stderr)
        else:
            print(commands[name], file=sys.stderr)
            store(name, output_of(commands[name]), options.machine)
            PAGE.write_text(page(), encoding="utf-8")
    PAGE.write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
