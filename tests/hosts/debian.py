"""Minimal Debian roots, from this machine's own mirror, with the wheels that the installer needs."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support import needs

TOP = Path(__file__).parents[2]
CACHE = Path.home() / ".cache/pixelbridge-hosts"
BASE = ("ca-certificates", "iproute2", "procps", "python3-venv")
SYSTEMD = (*BASE, "systemd", "systemd-sysv", "dbus")


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


def mirror():
    return run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Codename: bookworm").split()[0]


def root(name, packages, folder, *options):
    """A copy to spoil. The original is kept between runs, as making it takes minutes."""
    needs.root()
    needs.programs("debootstrap")
    original, recipe = CACHE / name, " ".join([*options, *packages])
    stamp = original.with_suffix(".done")
    if not stamp.exists() or stamp.read_text() != recipe:
        shutil.rmtree(original, ignore_errors=True)
        original.mkdir(parents=True)
        run(
            "debootstrap",
            "--variant=minbase",
            f"--include={','.join(packages)}",
            *options,
            "bookworm",
            original,
            mirror(),
        )
        stamp.write_text(recipe)
    run("cp", "-a", original, folder)
    return folder


def provide(folder, platforms=(), without=()):
    """The checkout as /src, and wheels of what it depends on, so that pip needs no network there."""
    for name in ("bridge", "deploy", "configs", "docs", "tests"):
        shutil.copytree(TOP / name, folder / "src" / name, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE"):
        shutil.copy(TOP / name, folder / "src")
    project = tomllib.loads((TOP / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["project"]["optional-dependencies"]["mqtt"]]
    wanted += project["build-system"]["requires"]
    options = ["--only-binary", ":all:", "--python-version", "3.11", *(f"--platform={name}" for name in platforms)]
    wanted = [requirement for requirement in wanted if not requirement.startswith(without)]
    run(sys.executable, "-m", "pip", "download", "--quiet", *options, "--dest", folder / "wheels", *wanted)
    (folder / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
