"""A token that every user of the machine can read."""

import os
import shlex
import stat
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bridge import files
from bridge.outputs.remedies import Remedy
from bridge.patch import Patch, PatchError, Problem
from bridge.patch.reader import read_text


def exposed_token(patch: Patch) -> Iterator[Problem]:
    token, real = patch.settings.web and patch.settings.web.token, Path(patch.document.file).resolve()
    for path in (real, real.with_name(f"{real.name}.bak")) if token and sys.platform != "win32" else ():
        try:
            if not (path.stat().st_mode & stat.S_IROTH and str(token) in read_text(path)):
                continue
            # Root's file in the service's folder, as `sudo cp` leaves it, must stay readable to the service.
            owner = path.stat().st_uid or path.parent.stat().st_uid
            name = shlex.quote(str(path))
            giving = f"`sudo chown {owner} {name}` and " * (owner != path.stat().st_uid)
        except (OSError, PatchError):
            continue
        remedy = Remedy(f"run {giving}`{'sudo ' * bool(giving)}chmod 600 {name}`", partial(_make_private, path, owner))
        yield remedy.of(("web", "token"), f"every user of this machine can read it in {path.name}", warning=True)


def _make_private(path: Path, owner: int) -> str:
    if sys.platform != "win32":
        os.chown(path, owner, -1)
    path.chmod(files.private(path.stat().st_mode))
    return f"made {path} private"
