#!/usr/bin/env python3
"""Rewrite docs/fields.md from the docstrings and the defaults of the built-in scenarios."""

import dataclasses
import inspect
import re
from pathlib import Path

from mmpgd.report.tables import markdown_table
from mmpgd.scenarios import SCENARIOS, defaults
from mmpgd.scenarios.base import SHARED_FIELDS, BuiltInScenario

PAGE = Path(__file__).parents[1] / "docs" / "fields.md"
INTRODUCTION = """# Scenario fields

<!-- analysis/update_fields.py writes this page. Edit the scenarios' docstrings. -->

Choose a built-in scenario with `--scenario`, and set its fields with `--set` and `--axis`. In Python they are
`scenario`, `fixed` and `axis` of a [`Sweep`](your-sweep.md). The [API reference](api.md) has the models' formulas."""
HEADER = ["Field", "Default", "Meaning"]


def meanings(kind: type) -> dict[str, str]:
    """Return the entries under ``Args:`` of a class's docstring, as Markdown."""
    entries = inspect.cleandoc(str(kind.__doc__)).partition("\nArgs:\n")[2].partition("\n\n")[0]
    found = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", entries, re.MULTILINE)
    texts = {name: " ".join(text.replace("``", "`").replace("|", r"\|").split()) for name, text in found}
    return {name: text[0].upper() + text[1:] if re.match("[a-z]+ ", text) else text for name, text in texts.items()}


def shown(default: object) -> str:
    if default is dataclasses.MISSING:
        return "required"
    return f"{default:g}" if isinstance(default, float) else str(default).lower()


def page() -> str:
    """Describe each field once. A scenario's section only names those that mean the same as in an earlier one."""
    shared = meanings(BuiltInScenario)
    said, parts = set(shared.items()), [INTRODUCTION]
    for name, kind in SCENARIOS.items():
        own = {field: shown(default) for field, default in defaults(name).items() if field not in SHARED_FIELDS}
        texts = shared | meanings(kind)
        new = [field for field in own if (field, texts[field]) not in said]
        said |= {(field, texts[field]) for field in new}
        parts += [f"## {name}", str(kind.__doc__).splitlines()[0]]
        parts.append(markdown_table(HEADER, ([f"`{field}`", own[field], texts[field]] for field in new)))
        parts.append(f"It also has {', '.join(f'`{field}={own[field]}`' for field in own if field not in new)}.")
    rows = ([f"`{field}`", shown(SHARED_FIELDS.get(field, "as above")), text] for field, text in shared.items())
    return "\n\n".join([*parts, "## Every scenario", markdown_table(HEADER, rows)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
