"""Runs a model over part of the patch and puts pydantic's complaints into the user's words."""

import re
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bridge.patch.problems import Place, Problem
from bridge.text import quoted, suggestion

M = TypeVar("M", bound=BaseModel)

_EXPECTED = {
    "int": ("a whole number", "write digits only, such as 50"),
    "float": ("a number", "write digits with a point and no unit, such as 0.5"),
    "finite": ("a number", "write digits with a point and no unit, such as 0.5"),
    "bool": ("true or false", "write true or false"),
    "string": ("text", "put it in quotes"),
    "tuple": ("a list", "write [a, b], or start each item's line with `- `"),
    "model": ("keys and values", "write {key: value}, with a space after the colon"),
    "dict": ("keys and values", "write {key: value}, with a space after the colon"),
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_OTHER_WORDS = {
    "color_order": "order", "colour_order": "order", "count": "pixels", "leds": "pixels", "length": "pixels",
    "type": "backend", "baudrate": "baud", "pin": "gpio", "ip": "host", "start_channel": "channel",
    "zigzag": "serpentine", "e131": "sacn", "on": "on_at", "off": "off_at", "user": "username", "broker": "host",
    "start": "from", "end": "to", "until": "to",
}  # fmt: skip


def validate(model: type[M], data: Any, place: Place, problems: list[Problem]) -> M | None:
    """The validated model, or None with the reasons added to `problems`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = error.errors(include_url=False)[:200]
    found = [_explain(model, data, detail, place) for detail in details]
    # A misspelt key would otherwise be reported twice: as unknown, and as missing.
    meant = {(p.place[:-1], p.fix) for p in found}
    problems += [
        problem
        for problem, detail in zip(found, details, strict=True)
        if detail["type"] != "missing"
        or (problem.place[:-1], f"did you mean {quoted(problem.place[-1])}?") not in meant
    ]
    return None


def salvage(model: type[M], data: dict[str, Any]) -> M | None:
    """The model without the keys that are wrong, so that the rest can still be checked."""
    for _ in range(4):  # losing a required key makes the one around it wrong in turn
        try:
            return model.model_validate(data)
        except ValidationError as error:
            if error.error_count() > 50:  # there is enough to report as it is
                return None
            for detail in error.errors(include_url=False):
                place = _as_written(data, detail["loc"])
                place = place[:-1] if detail["type"] == "missing" else place
                while place and isinstance(place[-1], int):
                    place = place[:-1]
                data = _without(data, place)
    return None


def _without(data: Any, place: Place) -> Any:
    if isinstance(data, dict) and place and place[0] in data:
        rest = {key: value for key, value in data.items() if key != place[0]}
        return rest | {place[0]: _without(data[place[0]], place[1:])} if place[1:] else rest
    if isinstance(data, list) and place:
        return [_without(item, place[1:]) if at == place[0] else item for at, item in enumerate(data)]
    return data


def unknown_key(key: str, known: list[str], place: Place) -> Problem:
    if re.search(r"\w:\S", key):
        fix = "put a space after the colon"
    elif key.isdigit():
        fix = "a comma splits a value in two: write decimals with a point, and no thousands mark"
    else:
        fix = suggestion(key, known, _OTHER_WORDS)
    return Problem((*place, key), f"unknown key {quoted(key)}", fix)


def _explain(model: type[BaseModel], data: Any, detail: ErrorDetails, base: Place) -> Problem:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    place = (*base, *_as_written(data, detail["loc"]))
    if kind == "extra_forbidden":
        key, owner = str(place[-1]), _model_at(model, detail["loc"][:-1])
        for name in ("source", "matrix") if key not in _OTHER_WORDS else ():
            if name in owner.model_fields and key in _model_at(owner, (name,)).model_fields:
                return Problem(place, f"unknown key {quoted(key)}", f"move it into `{name}`")
        return unknown_key(key, [field.alias or name for name, field in owner.model_fields.items()], place[:-1])
    if kind == "missing":
        fix = "give both numbers" if isinstance(place[-1], int) else f"add `{place[-1]}: ...`"
        return Problem(place, "is missing", fix)
    if kind == "value_error":
        message, _, fix = str(context["error"]).rpartition("; ")
        return Problem(place, message, fix) if message else Problem(place, fix)
    if value is None:
        return Problem(place, "has no value", "give it one, or remove the key")
    shown = "a list" if isinstance(value, list) else "a mapping" if isinstance(value, dict) else quoted(value)
    for bound, words in _BOUNDS.items():
        if bound in context:
            limit = f"{context[bound]:g}" if isinstance(context[bound], float) else context[bound]
            return Problem(place, f"{shown} is out of range", f"it must be {words} {limit}")
    if "pattern" in context:
        return Problem(place, "has a character that cannot be used", "use ASCII letters, digits and punctuation")
    if "max_length" in context or "min_length" in context:
        return Problem(place, detail["msg"].lower().replace("tuple", "list").replace("string", "text"))
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return Problem(place, f"{shown} is not {expected[0]}", expected[1])
    return Problem(place, f"{shown} does not fit", detail["msg"])


def _as_written(data: Any, location: Place) -> Place:
    """Drop the list position that the model adds where a lone value stands for a list."""
    parts: list[str | int] = []
    for part in location:
        if isinstance(part, int) and not isinstance(data, list):
            continue
        parts.append(part)
        try:
            data = data[part]
        except (LookupError, TypeError):
            data = None
    return tuple(parts)


def _model_at(model: type[BaseModel], location: Place) -> type[BaseModel]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
