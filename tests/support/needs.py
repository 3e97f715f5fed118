"""Tests that need root or a system package skip without it, except in CI, which must run them all."""

import importlib
import os
import shutil
from pathlib import Path

import pytest


def lacking(reason):
    (pytest.fail if os.environ.get("PIXELBRIDGE_NO_SKIPS") else pytest.skip)(reason)


def programs(*names):
    for name in names:
        if not shutil.which(name):
            lacking(f"needs the program {name}")


def files(*names):
    for name in names:
        if not Path(name).exists():
            lacking(f"needs the file {name}")


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return lacking(f"needs the Python package {name}")


def root():
    if os.geteuid() != 0:
        lacking("needs root")
