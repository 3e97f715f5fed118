"""A token or password that every user of the machine can read."""

import os
import shlex
import stat
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bridge import files
from bridge.outputs.remedies import Remedy
from bridge.patch import Patch, PatchError, Place, Problem
from bridge.patch.reader import read_text
from bridge.patch.secrets import may_hold_secret


def exposed_secrets(patch: Patch) -> Iterator[Problem]:
    settings, real = patch.settings, Path(patch.document.file).resolve()
    yield from _exposed(real, ("web", "token"), settings.web.token if settings.web else None)
    yield from _exposed(real, ("mqtt", "password"), settings.mqtt.password if settings.mqtt else None)


def _exposed(real: Path, place: Place, secret: str | None) -> Iterator[Problem]:
    for path in (real, real.with_name(f"{real.name}.bak")) if secret and sys.platform != "win32" else ():
        try:
            if not (path.stat().st_mode & stat.S_IROTH and _has(read_text(path), str(secret), path == real)):
                continue
            # Root's file in the service's folder, as `sudo cp` leaves it, must stay readable to the service.
            owner = path.stat().st_uid or path.parent.stat().st_uid
            name = shlex.quote(str(path))
            giving = f"`sudo chown {owner} {name}` and " * (owner != path.stat().st_uid)
        except (OSError, PatchError):
            continue
        remedy = Remedy(f"run {giving}`{'sudo ' * bool(giving)}chmod 600 {name}`", partial(_make_private, path, owner))
        yield remedy.of(place, f"every user of this machine can read it in {path.name}", warning=True)


def _has(text: str, secret: str, is_the_patch: bool) -> bool:
    return secret in text or (is_the_patch and may_hold_secret(text))  # YAML may have it with escapes


def _make_private(path: Path, owner: int) -> str:
    if sys.platform != "win32":
        os.chown(path, owner, -1)
    path.chmod(files.private(path.stat().st_mode))
    return f"made {path} private"
