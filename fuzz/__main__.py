"""`make fuzz`: atheris on our parsers, and libFuzzer on the firmware's. Inputs that crash go to build/fuzz."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import atheris

BUILD = Path(os.environ.get("PIXELBRIDGE_FUZZ_BUILD") or Path(__file__).parent.parent / "build")
NAMES = (
    "artnet",
    "sacn",
    "ddp",
    "node_replies",
    "patch",
    "xlights",
    "upload",
    "fseq",
    "multisync",
    "capture",
    "firmware",
)
SANITIZED = NAMES[:3]  # the targets that reach compiled code

# One line of 3 bytes, then a frame for it, then time for the loss timeout; see firmware/host/fuzz_node.c.
_CONFIG = bytes.fromhex("0201 0100 01 03000000 2c01 b603 b603 2c01 2c01 00 00")
_FIRMWARE_SEED = bytes([1, len(_CONFIG)]) + _CONFIG + b"\x81\x05\x03\x02abc" + b"\xf0\x00" * 3


def corpus(name: str, seeds: list[bytes]) -> Path:
    folder = BUILD / "fuzz" / name
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed-{number}").write_bytes(seed)
    return folder


def options(name: str, seconds: int) -> list[str]:
    return [f"-max_total_time={seconds}", "-timeout=20", "-max_len=4096", f"-artifact_prefix={BUILD}/fuzz/{name}-"]


def sanitized_copy() -> tuple[Path, dict[str, str]]:
    """A checkout compiled with the sanitizers and with coverage for the fuzzer, and the environment that it runs in."""
    folder = BUILD / "sanitized"
    for name in ("bridge", "configs", "fuzz", "tests"):
        ignored = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(BUILD.parent / name, folder / name, ignore=ignored, dirs_exist_ok=True)
    shutil.copy(BUILD.parent / "hatch_build.py", folder)
    # CPython calls functions through pointers of other types.
    flags = "-O0 -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize=function -fno-sanitize-recover=all"
    building = {"CC": "clang", "CFLAGS": flags, "PIXELBRIDGE_MUST_COMPILE": "1"}
    subprocess.run([sys.executable, "hatch_build.py"], cwd=folder, env=os.environ | building, check=True)
    running = {
        "LD_PRELOAD": str(Path(atheris.path(), "asan_with_fuzzer.so")),
        "ASAN_OPTIONS": "detect_leaks=0",  # CPython frees little at its exit
        "PYTHONMALLOC": "malloc",  # so that each object has its own guards
        "PYTHONPATH": str(folder),
        "PIXELBRIDGE_FUZZ_BUILD": str(BUILD),
    }
    return folder, os.environ | running


def fuzz_here(name: str, seconds: int) -> None:
    with atheris.instrument_imports(include=["bridge"]):
        from fuzz.targets import TARGETS
    atheris.Setup([sys.argv[0], *options(name, seconds), str(corpus(name, TARGETS[name].seeds()))], TARGETS[name].run)
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", choices=NAMES[:-1], help="one target, in this process; default: all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    args = parser.parse_args()
    if args.name:
        fuzz_here(args.name, args.seconds)
    failures, (folder, environment) = 0, sanitized_copy()
    for name in NAMES:
        command = [sys.executable, "-m", "fuzz", name, "--seconds", str(args.seconds)]
        if name == "firmware":
            command = [f"{BUILD}/firmware/fuzz_node", *options(name, args.seconds), str(corpus(name, [_FIRMWARE_SEED]))]
        where = {"cwd": folder, "env": environment} if name in SANITIZED else {}
        result = subprocess.run(
            command, **where, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        )
        print(f"{name}:", *result.stdout.splitlines()[-40 if result.returncode else -1 :], sep="\n  ", flush=True)
        failures += result.returncode != 0
    return failures


sys.exit(main())
