"""A copy of the last patch that ran, so that a bad edit does not leave the next boot dark."""

import logging
from pathlib import Path

from bridge import files
from bridge.engine.plan import Plan, plan_from_text
from bridge.patch import PatchError
from bridge.patch.reader import read_text

log = logging.getLogger("pixelbridge")


def keep(copy: Path, plan: Plan) -> None:
    content = plan.patch.document.text.encode()
    try:
        if not copy.exists() or copy.read_bytes() != content:
            files.replace(copy, content, secret=True)
    except OSError as error:
        log.warning("cannot keep a copy of the patch in %s: %s", copy, error.strerror)


def recall(copy: Path, patch: Path) -> Plan | None:
    try:
        return plan_from_text(read_text(copy), str(patch))
    except PatchError:
        return None
