"""The compiled modules do what their source does when it is interpreted."""

import importlib.util
import os
import random
import shutil
import subprocess
import sys
from array import array
from pathlib import Path

import numpy as np
import pytest

from bridge import kernels
from tests.support import digests, needs
from tests.support.simulation import as_text, one_chain

TOP = Path(__file__).parents[2]
SEEDS = 24


@pytest.fixture(scope="module")
def numpy_kernels():
    if not kernels.IS_COMPILED:
        needs.lacking("needs a C compiler")
    spec = importlib.util.spec_from_file_location("numpy_kernels", TOP / "bridge/kernels.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    """Runs Python with the bridge's source alone."""
    folder = tmp_path_factory.mktemp("interpreted")
    shutil.copytree(TOP / "bridge", folder / "bridge", ignore=shutil.ignore_patterns("*.so"))
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{TOP}"}, "text": True}
    return lambda *arguments: subprocess.run([sys.executable, *arguments], capture_output=True, **options)


def test_both_forms_send_the_same_bytes_at_the_same_times(numpy_kernels, interpreted):
    theirs = interpreted("-m", "tests.support.digests", str(SEEDS))
    assert theirs.stdout.split() == ["False", *map(digests.digest, range(SEEDS))], theirs.stderr


def test_doctor_says_that_it_is_interpreted_and_what_to_do(interpreted, tmp_path):
    (tmp_path / "patch.yaml").write_text(as_text(one_chain()))
    text = interpreted("-m", "bridge", "doctor", tmp_path / "patch.yaml").stdout
    assert "is not compiled" in text and "sudo apt install gcc" in text


def test_the_status_has_the_form_and_the_load(start_bridge):
    bridge = start_bridge(one_chain())
    status = bridge.status()
    assert status["compiled"] is kernels.IS_COMPILED and (status["how_to_compile"] is None) == kernels.IS_COMPILED
    assert 0 <= status["load"] < 2


def calls(dice):
    """Each kernel's name, with arguments of odd sizes."""
    width, pixels = dice.choice([1, 3, 4, 5]), dice.randint(2, 700)
    size, numbers = width * pixels, np.random.default_rng(dice.randrange(2**32))
    cut = width * dice.randrange(1, pixels)
    levels, exact, sizes = dice.randbytes(size), numbers.uniform(0, 255, (pixels, width)), [cut, size - cut]
    sparse = bytes(level * (dice.random() < 2 / size) for level in dice.randbytes(size))
    factors = [dice.choice([1.0, dice.random()]) for _ in sizes]
    yield "copy", (bytearray(levels), cut, sparse, 1, size - cut)
    yield "append_record", (bytearray(levels), dice.random(), 2**55 + size, -1, 255)
    yield "interleave", (dice.randbytes(10 * -(-size // cut)), 10, levels, cut)
    yield "join", ([bytearray(levels), bytearray(sparse)], array("i", [cut, size, 0, cut]))
    yield "highest", (bytearray(levels), dice.randbytes(size))
    yield "overlap", (levels, sparse)
    yield "gather", (levels, numbers.integers(0, size, cut, np.intp))
    yield "reorder", (levels, [(cut, size, bytes(dice.choices(range(width), k=width)))])
    yield "translate", (levels, dice.randbytes(256 * dice.choice([1, width])))
    yield "correct", (levels, numbers.uniform(0, 255, (width, 256)))
    yield "totals", (exact, sizes)
    yield "scale", (exact, sizes, factors)
    yield "scale_to_bytes", (exact, sizes, factors)
    offset = dice.choice([0.5, numbers.uniform(0, 1, exact.shape)])
    yield "blend_to_bytes", (exact, dice.choice([None, numbers.uniform(0, 255, exact.shape)]), dice.random(), offset)
    lines, bits = dice.randint(1, 70), dice.randint(8, 41)
    lanes = [(bit, dice.randbytes(dice.randint(1, lines * bits // 8))) for bit in dice.sample(range(24), width * 4)]
    sending, highs = (numbers.integers(0, 2**24, shape, np.uint32) for shape in ((lines, bits), (2, 7)))
    yield "draw_lanes", (np.zeros((lines + 2, bits * 20 + 3), np.uint32)[:, :-4], lanes, sending, 20, 9, highs)


@pytest.mark.parametrize("seed", range(20))
def test_each_kernel_gives_what_its_numpy_twin_does(numpy_kernels, seed):
    tried = set()
    for (name, ours), (_, theirs) in zip(calls(random.Random(seed)), calls(random.Random(seed)), strict=True):
        result, expected = getattr(kernels, name)(*ours), getattr(numpy_kernels, name)(*theirs)
        np.testing.assert_equal((result, ours[0]), (expected, theirs[0]), name)
        assert type(result) is type(expected), name
        tried.add(name)
    defined = {
        name for name, value in vars(numpy_kernels).items() if getattr(value, "__module__", "") == "numpy_kernels"
    }
    assert tried == {name for name in defined if not name.startswith("_")}


EXACT, WORDS = np.zeros((4, 3)), np.zeros((2, 8), np.uint32)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("copy", (bytearray(4), 2, bytes(9), 0, 3)),
        ("copy", (bytearray(4), 0, bytes(2), 0, 3)),
        ("copy", (bytearray(4), -1, bytes(9), 0, 3)),
        ("interleave", (bytes(20), 10, bytes(5), 5)),
        ("join", ([bytearray(4)], array("i", [0, 5]))),
        ("highest", (bytearray(4), bytes(3))),
        ("overlap", (bytes(4), bytes(3))),
        ("gather", (bytes(4), np.array([4], np.intp))),
        ("gather", (bytes(4), np.array([-1], np.intp))),
        ("reorder", (bytes(6), [(0, 9, b"\1\0\2")])),
        ("reorder", (bytes(6), [(0, 6, b"\3\0\2")])),
        ("translate", (bytes(4), bytes(255))),
        ("correct", (bytes(4), np.zeros((3, 256)))),
        ("totals", (EXACT, [13])),
        ("scale", (EXACT, [20, -8], [1.0, 1.0])),
        ("scale_to_bytes", (EXACT.astype(np.float32), [12], [1.0])),
        ("blend_to_bytes", (EXACT, EXACT[:2], 0.5, 0.5)),
        ("draw_lanes", (np.zeros((2, 99), np.uint32), [], WORDS, 20, 0, WORDS)),
        ("draw_lanes", (np.zeros((2, 200), np.uint32), [(0, bytes(3))], WORDS, 20, 0, WORDS)),
    ],
)
def test_a_compiled_kernel_refuses_to_go_outside_its_memory(numpy_kernels, name, arguments):
    with pytest.raises(ValueError):
        getattr(kernels, name)(*arguments)
