"""Compiles the frame path with Cython, if this machine can. Otherwise the same source runs interpreted.

pip calls this when it builds the package. `python hatch_build.py` brings a checkout's compiled modules up to date.
A module is compiled if it has a .pxd file beside it, which gives its C types, or is a .pyx file.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")

# Types come from the .pxd files alone. Cython's checks of bounds and of None stay on; the rest only adds code.
DIRECTIVES = "annotation_typing=False,boundscheck=True,nonecheck=True,binding=False,auto_pickle=False"
# A fused multiply-add rounds once where NumPy rounds twice, which could change a byte.
FLAGS = ["-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-w", "-DNDEBUG", "-D_GNU_SOURCE"]
# The loop wakes with cold caches, so each page that a call passes through counts: skip the linker's stubs.
FLAGS += ["-fno-plt", "-fvisibility=hidden"]
# Only the loops over bytes gain from more than -O1, which takes little over half as long.
OPTIMISATION = {".pyx": ["-O2", "-ftree-vectorize", "-funroll-loops"], ".py": ["-O1"]}


class CannotCompileError(Exception):
    pass


def sources(root: Path) -> list[Path]:
    found = {path.with_suffix(""): path.with_suffix(".py") for path in root.glob("bridge/**/*.pxd")}
    found |= {path.with_suffix(""): path for path in root.glob("bridge/**/*.pyx")}
    return sorted(path.relative_to(root) for path in found.values())


def _compiler() -> list[str]:
    include = Path(sysconfig.get_path("include"))
    if sys.platform != "linux" or sys.implementation.name != "cpython":
        raise CannotCompileError("only CPython on Linux is compiled")
    named = [os.environ["CC"]] if os.environ.get("CC") else [sysconfig.get_config_var("CC") or "cc", "cc"]
    if not (command := next((words for words in map(shlex.split, named) if shutil.which(words[0])), None)):
        raise CannotCompileError("there is no C compiler")
    if not (include / "Python.h").exists():
        raise CannotCompileError("Python's header files are missing")
    return [*command, "-shared", *FLAGS, f"-I{include}", f"-I{sysconfig.get_path('platinclude')}"]


def _run(command: list[Any], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise CannotCompileError(f"{Path(command[0]).name} failed: {done.stderr[-4000:].strip()}")


def _fingerprint(root: Path, source: Path, command: list[str]) -> str:
    """Of all that a compiled module depends on. It is left in the module, so that a stale one can be told."""
    contents = [path.read_bytes() for path in (root / source, *sorted(root.glob("bridge/**/*.pxd")))]
    return hashlib.sha256(repr((contents, command, DIRECTIVES)).encode()).hexdigest()


def _has_mark(module: Path, mark: str) -> bool:
    return module.exists() and mark.encode() in module.read_bytes()


def compile_modules(root: Path, target: Path) -> list[Path]:
    """Returns the modules' paths, within `target`. They depend on each other, so a failure leaves none of them."""
    modules = {source: source.with_suffix(SUFFIX) for source in sources(root)}
    for left_over in {*target.glob(f"bridge/**/*{SUFFIX}")} - {target / module for module in modules.values()}:
        left_over.unlink()
    try:
        compiler, extra = _compiler(), shlex.split(os.environ.get("CFLAGS", ""))
        commands = {source: [*compiler, *OPTIMISATION[source.suffix], *extra] for source in modules}
        marks = {source: _fingerprint(root, source, commands[source]) for source in modules}
        stale = [source for source, module in modules.items() if not _has_mark(target / module, marks[source])]
        with tempfile.TemporaryDirectory() as name:
            _build(root, Path(name), {source: (commands[source], marks[source]) for source in stale})
            for source in stale:
                (target / source).parent.mkdir(parents=True, exist_ok=True)
                (target / modules[source]).unlink(missing_ok=True)  # a running bridge keeps the old file
                shutil.copy(Path(name, modules[source]), target / modules[source])
    except (CannotCompileError, OSError):
        for module in modules.values():
            (target / module).unlink(missing_ok=True)
        raise
    return list(modules.values())


def _build(root: Path, scratch: Path, jobs: dict[Path, tuple[list[str], str]]) -> None:
    def build(source: Path) -> None:
        (command, mark), c_file = jobs[source], scratch / source.with_suffix(".c")
        with c_file.open("a") as code:
            code.write(f'\nconst char pixelbridge_fingerprint[] = "{mark}";\n')
        _run([*command, c_file, "-o", source.with_suffix(SUFFIX)], scratch)

    if jobs:
        shutil.copytree(root / "bridge", scratch / "bridge", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
        _run([sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, *jobs], scratch)
        # One at a time unless asked, so that a Pi with 512 MB manages it.
        with ThreadPoolExecutor(int(os.environ.get("PIXELBRIDGE_BUILD_JOBS", 1))) as pool:
            list(pool.map(build, jobs))


def _try_to_compile(target: Path) -> list[Path]:
    try:
        return compile_modules(ROOT, target)
    except (CannotCompileError, OSError) as error:
        if os.environ.get("PIXELBRIDGE_MUST_COMPILE"):
            raise
        print(f"pixelbridge will run interpreted, with more CPU, as {error}", file=sys.stderr)
        return []


class CompileHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":
            _try_to_compile(ROOT)
        elif modules := _try_to_compile(folder := Path(self._folder.name)):
            build_data["force_include"] |= {str(folder / module): module.as_posix() for module in modules}
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()


if __name__ == "__main__":
    _try_to_compile(ROOT)
