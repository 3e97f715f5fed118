import argparse
import sys
from pathlib import Path

from bridge.cli.errors import CommandError
from bridge.cli.files import awaits_setup, patch_in
from bridge.engine.plan import load_plan, plan_from_text
from bridge.inputs.interfaces import scan
from bridge.service import setup
from bridge.text import can_draw, is_loopback
from bridge.web import link


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patch", type=Path, nargs="?", default=Path("patch.yaml"), help="default: patch.yaml")


def run(args: argparse.Namespace) -> int:
    path = patch_in(args.patch)
    plan = plan_from_text(setup.draft(setup.Answers())) if awaits_setup(path) else load_plan(path)
    if (settings := plan.patch.settings.web) is None:
        raise CommandError("the page is off; remove `web: false` from the patch", 1)
    token = settings.token
    if link.needs_made_up_token(settings):
        try:
            token = link.kept_token(path)
        except OSError as error:
            raise CommandError(f"cannot read {link.token_file(path)}: {error.strerror}; use sudo", 1) from None
        if token is None:
            raise CommandError("there is no token yet; start the bridge, which logs its link too", 1)
    print(address := link.url(settings, scan(), token))
    if is_loopback(settings.bind):
        print("Only this machine can open it. For a phone, set `web: {bind: 0.0.0.0}` in the patch.")
    elif can_draw(sys.stdout):
        print(link.qr_code(address), end="")
    return 0
