"""What must travel with code that loads other code by a name. None of it counts in an id."""

import importlib
import itertools
import os
import re
import sys
import types
from pathlib import Path

from mmpgd.plugins import locations
from mmpgd.plugins.dependencies import Dependencies

_LOADERS = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module", "resolve_name", "exec"}
_PICKLERS = {"pickle", "cloudpickle", "dill", "joblib", "torch"}


class WithNearbyCode(Dependencies):
    """Also reaches the user's modules on ``sys.path``, if the code can load any of them when it is called."""

    def __init__(self, value: object, own: str = "") -> None:
        super().__init__(value, own)
        if isinstance(value, types.ModuleType):  # a module that is a detector may keep state
            self.names.add("start")
            self._count_variables()
        if not self._loads_by_name():
            return
        roots = [
            Path(folder).resolve() for folder in sys.path if locations.is_users(os.path.abspath(f"{folder or '.'}/_"))
        ]
        files = [file for _, found in locations.folders_below(roots) for file in found if file.suffix == ".py"]
        paths = [file.relative_to(root).with_suffix("") for file in files for root in roots if root in file.parents]
        names = [name for path in paths for name in itertools.accumulate(path.parts, "{}.{}".format)]
        names += [text for text in self.strings if re.fullmatch(r"\w+(\.\w+)*", text)]  # may be on no path
        for name in dict.fromkeys(names):
            if isinstance(module := sys.modules.get(name), types.ModuleType):
                self._module(module)
            elif locations.find(name):
                self._cover_by_name(name)
            else:
                continue
            self.importable.add(name)
        if "modules" in self.names:
            self._module(sys.modules["__main__"])
        self._count_variables()

    def _loads_by_name(self) -> bool:
        names = self.names | self.importable
        if names & _PICKLERS and names & {"load", "loads"} and "load_state_dict" not in names:
            self._reflects = True  # a pickle can name any class of any module
            return True
        held = (space.variables[name] for space in self.namespaces.values() for name in space.counted)
        searches = "sys" in names and names & {"path", "modules", "meta_path"}
        return bool(names & _LOADERS or searches) or any(value is importlib.import_module for value in held)
