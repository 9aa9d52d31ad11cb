"""JSON, with the place of each error."""

import json
from typing import Any

from pfcore.errors import InputError


def parsed_json(text: str, origin: str | None) -> dict[str, Any]:
    """An object, with NaN and Infinity allowed."""
    try:
        content = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: this is not valid JSON: {error.msg}"
        raise InputError(cause, origin) from None
    except (RecursionError, ValueError):
        raise InputError("its brackets are nested too deeply, or a number is far too long", origin) from None
    if not isinstance(content, dict):
        raise InputError("it must hold a JSON object, in {braces}", origin)
    return content
