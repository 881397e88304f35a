"""A request that is not answered."""

from typing import Any

from pydantic import BaseModel, ValidationError

BAD_SYNTAX, NOT_FOUND, TOO_SLOW, TOO_LARGE, BAD_VALUE = 400, 404, 408, 413, 422
BUSY, UNAVAILABLE = 429, 503


class Problem(BaseModel):
    """The body of a refusal."""

    detail: str  # what is wrong, with the field's name, and how to mend it


class Refusal(Exception):
    """It becomes a response with that status."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


def invalid(error: ValidationError) -> Refusal:
    """Word the first fault, without the value, which may be a whole table."""
    first: Any = error.errors(include_input=False)[0]
    parts = [part for part in first["loc"] if not str(part).startswith("<")]  # a union's tag
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    cause = "There is no such field" if first["type"] == "extra_forbidden" else first["msg"]
    return Refusal(BAD_VALUE, f"{place[1:] or 'The request'}: {cause}. See /docs.")
