"""What the routes share: reading a body, and telling of a patch's problems."""

import asyncio
from collections.abc import Iterable
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

from bridge.patch import PatchError, Problem
from bridge.web.guard import RefusedError

_BODY_TIMEOUT = 15.0

B = TypeVar("B", bound=BaseModel)


def described(problems: Iterable[Problem], file: str) -> list[dict[str, Any]]:
    return [
        {"line": p.line, "warning": p.warning, "text": p.describe(file), "place": p.place,
         "words": "; ".join(filter(None, (p.message, p.fix)))}
        for p in problems
    ]  # fmt: skip


def invalid(error: PatchError) -> RefusedError:
    return RefusedError(422, "the patch has errors", problems=described(error.problems, error.file))


async def body(request: web.Request, model: type[B]) -> B:
    # No form on another site can send this type without the browser asking us first.
    if request.content_type != "application/json":
        raise RefusedError(415, "send JSON, as Content-Type: application/json")
    try:
        async with asyncio.timeout(_BODY_TIMEOUT):
            return model.model_validate_json(await request.read())
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise RefusedError(408, "the request did not arrive whole") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise RefusedError(400, f"{'.'.join(map(str, first['loc'])) or 'body'}: {first['msg']}") from None
