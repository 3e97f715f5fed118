import difflib
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bridge.patch.editing import Inserted, read, rewritten

FILES = {path.name: path.read_text() for path in (Path(__file__).parents[2] / "configs").glob("*.yaml")}
FILES["anchors"] = """\
x-source: &source {protocol: sacn, universe: 1}  # shared
chains:
- &first
  name: größe  # wide characters come before the marks
  Pixels: &count 50
  source: *source
  empty:
-   <<: *first   # the same again
    name: "b # no comment"
- {name: c, pixels: *count,  # in the middle
   source: [*source, {<<: *source, universe: 2}]}
-
  # alone
  name: d
  map: [1, 2,
    3]
last: []"""


def places(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (*place, key), value
        yield from places(item, (*place, key))


def as_text(value):
    if isinstance(value, dict):
        return {key.lower(): as_text(item) for key, item in value.items()}
    return (
        [as_text(item) for item in value] if isinstance(value, list) else None if value is None else str(value).lower()
    )


VALUES = st.sampled_from(
    [7, 0.5, "a: #b", [1, 2], {"k": "off"}, [{"pixels": 1, "source": {"channel": 2}}, {"skip": 1}]]
)


@pytest.mark.parametrize("name", sorted(FILES))
@given(data=st.data())
def test_any_edit_is_read_back_by_another_reader_and_every_comment_survives(name, data):
    text, wanted = FILES[name], read(FILES[name])
    for _ in range(data.draw(st.integers(1, 3))):
        place, parent = data.draw(st.sampled_from(list(places(wanted))))
        action, value = data.draw(st.sampled_from(["set", "remove", "add"])), as_text(data.draw(VALUES))
        if action == "remove" and len(parent) > 1:
            del parent[place[-1]]
        elif action == "add" and isinstance(parent, list):
            parent.append(value)
        else:
            parent["added" if action == "add" else place[-1]] = value
    edited = rewritten(text, wanted)
    theirs = {key.replace("-", "_"): value for key, value in yaml.safe_load(edited).items()}
    assert as_text(theirs) == as_text(wanted)
    assert all(comment in edited for comment in re.findall(r'(?:^| )(# [^"\n]*)$', text, re.M))


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"anchors"}))
def test_a_new_value_changes_its_own_line_alone(name):
    text, wanted = FILES[name], read(FILES[name])
    wanted["chains"][-1]["name"] = "renamed"
    changed = [line for line in difflib.ndiff(text.split("\n"), rewritten(text, wanted).split("\n")) if line[0] in "+-"]
    assert len(changed) == 2 and "renamed" in "".join(changed)


def test_items_go_into_the_middle_and_keys_are_replaced_in_the_files_own_style():
    text = "chains:\n  - name: a  # first\n    pixels: 5  # counted\n\n  # second\n  - {name: b, pixels: 1}\n"
    first, second = read(text)["chains"]
    wanted = [{"name": "a", "segments": [{"skip": 1}]}, Inserted({"name": "new", "pixels": first["pixels"]}), second]
    assert rewritten(text, {"chains": wanted}) == (
        "chains:\n  - name: a  # first\n    # counted\n    segments:\n      - {skip: 1}\n  - {name: new, pixels: 5}\n"
        "\n  # second\n  - {name: b, pixels: 1}\n"
    )
