"""The docs say what the product does."""

import argparse
import ast
import importlib
import re
import shlex
import textwrap
from pathlib import Path

import jsonschema
import pytest
import yaml

from bridge.cli import COMMANDS
from bridge.engine.plan import plan_from_text
from bridge.outputs.schema import schema
from tests.support.live import pixelbridge
from tests.support.simulation import as_text, one_chain

TOP = Path(__file__).parents[2]
PAGES = {path: path.read_text() for path in (TOP / "README.md", *sorted(TOP.glob("docs/*.md")))}
EXAMPLES = {
    **{
        f"{path.name}-{n}": textwrap.dedent(text)
        for path, page in PAGES.items()
        for n, text in enumerate(re.findall("```yaml\n(.*?)```", page, re.S))
    },
    **{path.name: path.read_text() for path in (*TOP.glob("configs/*.yaml"), *TOP.glob("bridge/data/*.yaml"))},
}


def page(name):
    return PAGES[TOP / "docs" / name]


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_every_example_is_valid_without_warnings_and_fits_the_schema(name):
    text = EXAMPLES[name]
    text += "".join(
        f"{key}: {as_text(value)}\n".replace("\n", "") + "\n"
        for key, value in one_chain().items()
        if f"{key}:" not in text
    )
    assert plan_from_text(text).warnings == ()
    jsonschema.validate(yaml.safe_load(text), schema())


def test_commands_on_the_worked_examples_run(tmp_path):
    (tmp_path / "configs").symlink_to(TOP / "configs")
    commands = [line for text in PAGES.values() for line in re.findall("^pixelbridge (.* configs/.*)", text, re.M)]
    assert len(commands) >= 4
    for command in commands:
        assert pixelbridge(*shlex.split(command), cwd=tmp_path).returncode == 0, command


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            assert target.exists(), (path, file)
            headings = re.findall("^#+ (.*)", PAGES.get(target, ""), re.M)
            assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (path, anchor)


def test_every_key_of_the_patch_is_documented():
    keys = {key for model in (schema(), *schema()["$defs"].values()) for key in model.get("properties", ())}
    text = "".join(
        page(f"{name}.md") for name in ("patch", "hardware", "dpi", "player", "schedule", "sound", "home-assistant")
    )
    assert [key for key in sorted(keys) if not re.search(rf"`{key}`|\b{key}:", text)] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_listed(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"bridge.cli.{COMMANDS[command][0]}").configure(parser)
    row = re.search(rf"^\| `{command}\b.*", page("public-surface.md"), re.M)[0]
    assert set(re.findall("--[a-z-]+", row)) == set(re.findall("--[a-z-]+", parser.format_help())) - {"--color"}


def test_every_metric_and_status_field_is_documented(start_bridge):
    bridge = start_bridge(one_chain(supply="a", top={"supplies": {"a": {"max_amps": 1}}}))
    metrics = set(re.findall(r"# TYPE (pixelbridge_\w+)", bridge.request("GET", "/metrics")[1]))
    assert metrics == set(re.findall(r"pixelbridge_\w+", page("web.md")))
    status = bridge.status()
    fields = {*status, *(key for value in status.values() if isinstance(value, list) for row in value for key in row)}
    assert [field for field in fields if f"`{field}`" not in page("web.md")] == []


def test_each_stage_imports_only_those_to_its_left():
    stages = [
        "text",
        "files",
        "clock",
        "kernels",
        "chips",
        "patch",
        "findings",
        "protocols",
        "inputs",
        "merge",
        "mapping",
        "scheduler",
        "wire",
        "outputs",
        "engine",
        "diagnosis",
        "player",
        "service",
        "convert",
        "verify",
        "web",
        "cli",
    ]
    for path in TOP.glob("bridge/[!_]*/**/*.py"):
        own = stages.index(path.relative_to(TOP).parts[1])
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        assert [m for m in modules if m.startswith("bridge.") and stages.index(m.split(".")[1]) > own] == [], path
