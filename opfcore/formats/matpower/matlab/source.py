"""MATLAB source as a stream of tokens, with its comments left out."""

import re
from typing import NamedTuple

from opfcore.errors import InputError

# Stands for a line end after `...`: it is a space, but still counts as a line.
CONTINUED = "\f"
# A quote straight after a value transposes it. Anywhere else it opens a text.
TEXT = r"""'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
COMMENT = re.compile(rf"{TEXT}|%.*|#.*|\.\.\..*\n?")
BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*$", re.MULTILINE)
TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*+)(?:
        (?P<number>(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<text>{TEXT})
      | (?P<mark>\.[*/^']|[=~!<>]=|&&|\|\||.|\n|\Z)
    )""",
    re.VERBOSE,
)
# Work is counted in numbers made. A case at the limit on buses takes about two thirds of this.
MAX_WORK = 200_000_000
MAX_ELEMENTS = 30_000_000
TOKEN_WORK = 100


class Token(NamedTuple):
    """A number, name, text or mark. The end of the file is the empty mark."""

    kind: str
    text: str
    spaced: bool
    start: int
    end: int


class Source:
    """A position in a file, and the work that reading it has cost so far."""

    def __init__(self, text: str) -> None:
        self.text = COMMENT.sub(_without_comment, _without_blocks(text.replace(CONTINUED, " ")))
        self._work = 0
        self.seek(0)

    def seek(self, position: int) -> None:
        """Make the token at `position` the next one."""
        match = TOKEN.match(self.text, position)
        assert match, "any character is a mark"
        kind = str(match.lastgroup)
        self.next = Token(kind, match[kind], bool(match["space"]), *match.span(kind))

    def take(self) -> Token:
        """Return the next token and move past it."""
        token = self.next
        self.spend(TOKEN_WORK)
        self.seek(token.end)
        return token

    def skip(self, *texts: str) -> bool:
        """Move past the next token if it is one of these."""
        found = self.next.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        """Move past the next token, which must be this one."""
        if not self.skip(text):
            raise self.unexpected()

    def name(self) -> str:
        """Return the next token, which must be a name."""
        if self.next.kind != "name":
            raise self.unexpected()
        return self.take().text

    def spend(self, elements: float) -> None:
        """Count work before it is done, so that no file can exhaust time or memory."""
        if not elements <= MAX_ELEMENTS or self._work + elements > MAX_WORK:
            raise self.unsupported("code that makes this many numbers")
        self._work += int(elements)

    def error(self, problem: str, position: int | None = None) -> InputError:
        """Return an error that names the line of `position`, or else of the next token."""
        end = self.next.start if position is None else position
        line = 1 + self.text.count("\n", 0, end) + self.text.count(CONTINUED, 0, end)
        return InputError(f"line {line}: {problem}")

    def unexpected(self) -> InputError:
        """Return the error for a next token that cannot stand where it does."""
        if not self.next.text:
            return self.error("the file ends in the middle of a statement. Copy it again in full.")
        return self.error(
            f"{self.next.text[:40]!r} is not expected here in a MATPOWER case. Correct the line."
        )

    def unsupported(self, what: str) -> InputError:
        """Return the error for MATLAB that is valid, but more than a case file needs."""
        return self.error(
            f"{what} is not understood, and a case file is never run. Correct the line, or load "
            "the case in MATPOWER and write it out as plain tables with savecase."
        )


def _without_comment(match: re.Match[str]) -> str:
    return {"%": "", "#": "", ".": CONTINUED}.get(match[0][0], match[0])


def _without_blocks(text: str) -> str:
    """Blank the lines between `%{` and `%}`, which may nest."""
    if "%{" not in text and "#{" not in text:
        return text
    parts, depth, done = [], 0, 0
    for mark in BLOCK_MARK.finditer(text):
        part = text[done : mark.start()]
        parts.append("\n" * part.count("\n") if depth else part)
        depth = max(depth + (1 if mark[1] == "{" else -1), 0)
        done = mark.end()
    if depth:
        raise InputError("a block comment opens with %{ and never closes. Close it with %}.")
    return "".join([*parts, text[done:]])
