"""A request that is not answered."""

from typing import Any

from pydantic import BaseModel, ValidationError

BAD_SYNTAX, NOT_FOUND, TOO_SLOW, TOO_LARGE, BAD_VALUE = 400, 404, 408, 413, 422
BUSY, UNAVAILABLE = 429, 503
ABANDONED = 499  # nginx's, for a client that has gone. It is only counted.
MAX_DETAIL = 1000  # characters


class Problem(BaseModel):
    """The body of a refusal."""

    detail: str  # what is wrong, with the field's name, and how to mend it


class Refusal(Exception):
    """It becomes a response with that status."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(shortened(detail))
        self.status = status


def shortened(text: str) -> str:
    """Return a message that can be sent, though it quotes a long text or one that is no Unicode."""
    if len(text) > MAX_DETAIL:
        text = f"{text[: MAX_DETAIL // 2]}…{text[-MAX_DETAIL // 2 :]}"
    return text.encode(errors="backslashreplace").decode()


def invalid(error: ValidationError, field: str = "", offset: int = 0) -> Refusal:
    """Word the first fault, without the value, which may be a whole table.

    With `field`, it was found in that list's entries from `offset` on.
    """
    first: Any = error.errors(include_input=False)[0]
    parts = [part for part in first["loc"] if not str(part).startswith("<")]  # a union's tag
    if field:
        parts[:1] = field, parts[0] + offset
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)
    cause = "There is no such field" if first["type"] == "extra_forbidden" else first["msg"]
    return Refusal(BAD_VALUE, f"{place[1:] or 'The request'}: {cause}. See /docs.")
