"""The JSON Schema of a patch, with the keys of every backend that is installed."""

import contextlib
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from bridge.outputs.registry import BackendSettings
from bridge.patch.model import PatchFile


def schema() -> dict[str, Any]:
    backends = {}
    for name in BackendSettings():
        with contextlib.suppress(ImportError):  # `check` reports a broken one, if a patch names it
            backends[name] = BackendSettings()[name]
    models: list[type[BaseModel]] = [PatchFile, *backends.values()]
    references, shared = models_json_schema([(model, "validation") for model in models])
    definitions = shared["$defs"]
    patch = definitions.pop("PatchFile")
    patch["patternProperties"] = {"^x[-_]": {"description": "Ignored: a place for YAML anchors."}}
    patch["properties"]["outputs"]["additionalProperties"] = {
        "type": "object",
        "required": ["backend"],
        "properties": {"backend": {"enum": list(backends)}},
        "allOf": [
            {"if": {"properties": {"backend": {"const": name}}}, "then": references[model, "validation"]}
            for name, model in backends.items()
        ],
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **patch, "$defs": definitions}
