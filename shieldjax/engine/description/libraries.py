"""Tells installed libraries from the user's own modules."""

import sys
import sysconfig
from functools import cache
from pathlib import Path

# Ourselves and what models are written in, even when run from a checkout.
_ALWAYS_LIBRARIES = {"shieldjax", "jax", "jaxlib", "numpy", "scipy", *sys.builtin_module_names}
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def is_library(module: str | None) -> bool:
    """Whether a module is installed, as opposed to being the user's own script or notebook."""
    package = (module or "__main__").partition(".")[0]
    if package in _ALWAYS_LIBRARIES or package == "__main__":
        return package != "__main__"
    # A namespace package has no file, and its parts may come from anywhere.
    for name in (package, str(module)):
        if file := getattr(sys.modules.get(name), "__file__", None):
            return _is_installed(file, name)
    folders = list(getattr(sys.modules.get(str(module)), "__path__", ()))
    return bool(folders) and all(_is_installed(folder, str(module)) for folder in folders)


@cache
def _is_installed(location: str, module: str) -> bool:
    """Whether it is in Python's own folders, or else an installer's record beside it lists it."""
    homes = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    for path in {Path(location).absolute(), Path(location).resolve()}:
        if _INSTALL_FOLDERS & set(path.parts) or any(map(path.is_relative_to, homes)):
            return True
        depth = module.count(".") + (path.stem == "__init__")
        for root in path.parents[depth : depth + 1]:
            entry = f"\n{path.relative_to(root).as_posix()}{'/' if path.is_dir() else ','}"
            # An editable install lists no source files, so those stay the user's own.
            records = root.glob("*.dist-info/RECORD")
            if any(entry in "\n" + each.read_text("utf-8", "replace") for each in records):
                return True
    return False
