"""Files that commands read and write."""

import contextlib
from pathlib import Path

from bridge.cli.errors import CommandError


def patch_in(path: Path) -> Path:
    """A folder stands for its patch.yaml."""
    with contextlib.suppress(OSError):
        return path / "patch.yaml" if path.is_dir() else path
    return path


def awaits_setup(path: Path) -> bool:
    """Any other missing file is more likely a slip."""
    with contextlib.suppress(OSError):
        return path.name == "patch.yaml" and path.parent.is_dir() and not (path.exists() or path.is_symlink())
    return False


def write_new(files: dict[Path, str], force: bool) -> None:
    """Write all of the files as UTF-8, or none if one exists and `force` is off."""
    for path in files:
        if not force and (path.exists() or path.is_symlink()):
            raise CommandError(f"{path} exists; add --force to overwrite it")
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}", 1) from None
