"""The bridge as it is built, without its extension modules, and of another release."""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import harness
from benchmarks.harness import ROOT


def _is_in_package(path: Path) -> bool:
    return any(folder.name == "bridge" and (folder / "__init__.py").exists() for folder in path.parents)


def extensions_loaded(home: Path) -> list[Path]:
    """The bridge's own extension modules that a process started from `home` has mapped."""
    with harness.bridge(harness.rig("sacn", 4), home=home) as program:
        words = Path(f"/proc/{program.process.pid}/maps").read_text().split()
    return sorted({Path(word) for word in words if word.endswith(".so") and _is_in_package(Path(word))})


@contextlib.contextmanager
def copy_of(checkout: Path, *left_out: str) -> Iterator[Path]:
    """A folder with only the `bridge` package, so that every form runs with the same faked display."""
    with tempfile.TemporaryDirectory() as name:
        home = Path(name).resolve()
        shutil.copytree(checkout / "bridge", home / "bridge", ignore=shutil.ignore_patterns("__pycache__", *left_out))
        command = [sys.executable, "-c", "import bridge; print(bridge.__file__)"]
        imported = subprocess.check_output(command, cwd=home, env=harness.importing_from(home), text=True).strip()
        if not Path(imported).is_relative_to(home):
            sys.exit(f"{imported} is imported in place of the copy in {home}")
        yield home


@contextlib.contextmanager
def both_forms() -> Iterator[dict[str, Path]]:
    """The home of each, by name."""
    if not extensions_loaded(ROOT):
        print("  NOTE: this checkout loads no extension module, so 'compiled' is interpreted too")
    with copy_of(ROOT, "*.so") as home:
        # An editable install's import hook can supply the modules that the copy lacks.
        if loaded := extensions_loaded(home):
            sys.exit(f"the uncompiled bridge loads {loaded[0]}")
        yield {"compiled": ROOT, "interpreted": home}
