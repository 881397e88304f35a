"""The variables that a `.m` file defines: assignments and `if`, and nothing else."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from opfcore.formats.matpower.matlab.expressions import Expressions
from opfcore.formats.matpower.matlab.source import Source
from opfcore.formats.matpower.matlab.values import (
    NotUnderstood,
    Value,
    delete,
    numbers,
    put,
    scalar,
)

SEPARATORS = (";", ",", "\n")
BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")
OTHER_BLOCKS = ("for", "parfor", "while", "switch", "try", "do", "unwind_protect")
EMPTY_BRACKETS = re.compile(r"\[\s*\][ \t]*(?:[;,\n]|\Z)")

Constants = Mapping[str, Mapping[str, int]]


class _Returned(Exception):
    """The file's `return` statement was reached."""


def read_script(text: str, constants: Constants) -> dict[str, Value]:
    """Return what a function file returns, or all the variables of a script.

    `constants` has the functions that the file may call for lists of named numbers.
    """
    source = Source(text)
    try:
        with np.errstate(all="ignore"):
            return _Script(source, constants).results()
    except NotUnderstood as error:
        raise source.unsupported(str(error)) from error
    except RecursionError as error:
        raise source.unsupported("code nested this deeply") from error


class _Script:
    def __init__(self, source: Source, constants: Constants) -> None:
        self.source = source
        self.constants = constants
        self.variables: dict[str, Value] = {}
        self.expressions = Expressions(source, self.variables)

    def results(self) -> dict[str, Value]:
        source = self.source
        self._skip_separators()
        outputs = self._header() if source.skip("function") else None
        try:
            self._block()
            if outputs is not None and source.skip("end", "endfunction"):
                self._skip_separators()
            # Later functions have no effect, since a call to one is refused.
            if source.next.text not in ("function", ""):
                raise source.unexpected()
        except _Returned:
            pass
        return {k: v for k, v in self.variables.items() if outputs is None or k in outputs}

    def _skip_separators(self) -> None:
        while self.source.skip(*SEPARATORS):
            pass

    def _header(self) -> Sequence[str]:
        outputs = self._names() if self.source.next.text == "[" else [self.source.name()]
        self.source.expect("=")
        # Exports put the file's name here, whatever characters it has.
        depth = 0
        while self.source.next.text and (depth or self.source.next.text not in SEPARATORS):
            mark = self.source.take().text
            depth += (mark == "(") - (mark == ")")
        return outputs

    def _names(self) -> list[str]:
        self.source.expect("[")
        names = []
        while not self.source.skip("]"):
            names.append("~" if self.source.skip("~") else self.source.name())
            self.source.skip(",")
        return names

    def _block(self) -> None:
        self._skip_separators()
        while self.source.next.text not in BLOCK_ENDS:
            self._statement()
            if self.source.next.text not in (*SEPARATORS, ""):
                raise self.source.unexpected()
            self._skip_separators()

    def _statement(self) -> None:
        source = self.source
        if source.next.text == "[":
            names = self._names()
            source.expect("=")
            self._define(source.name(), names)
            return
        word = source.name()
        if word == "if":
            self._choose()
        elif word == "return":
            raise _Returned
        elif word == "define_constants":
            for function, named in self.constants.items():
                self._define(function, list(named))
        elif word in OTHER_BLOCKS:
            raise NotUnderstood(f"a `{word}` block")
        else:
            self.variables[word] = self._assigned(word, self.variables.get(word))

    def _define(self, function: str, names: list[str]) -> None:
        if len(names) > len(self.constants.get(function, ())):
            raise NotUnderstood(f"this call of `{function[:40]}`")
        if self.source.skip("("):
            self.source.expect(")")
        values = map(scalar, self.constants.get(function, {}).values())
        self.variables.update(zip(names, values, strict=False))

    def _assigned(self, name: str, old: Value | None) -> Value:
        """Read the rest of an assignment to `name`, and return its new value."""
        source = self.source
        if source.skip("="):
            return self.expressions.value()
        if isinstance(old, dict | None) and source.skip("."):
            fields, field = old or {}, source.name()
            source.spend(len(fields))
            return fields | {field: self._assigned(field, fields.get(field))}
        if isinstance(old, np.ndarray) and source.next.text == "(":
            subscripts = self.expressions.subscripts(old)
            source.expect("=")
            deletes = EMPTY_BRACKETS.match(source.text, source.next.start)
            new = self.expressions.value()
            if deletes:
                return delete(old, subscripts, source.spend)
            return put(old, subscripts, new, source.spend)
        raise NotUnderstood(f"this use of `{name[:40]}`")

    def _choose(self) -> None:
        """Follow the branch of an `if` that MATLAB would."""
        source, word, done = self.source, "if", False
        while word in ("if", "elseif", "else"):
            if not done and (word == "else" or self._holds()):
                done = True
                self._block()
            else:
                self._pass_over()
            if source.next.text not in ("elseif", "else", "end", "endif"):
                raise source.unexpected()
            word = source.take().text

    def _holds(self) -> bool:
        condition = numbers(self.expressions.value())
        self.source.spend(condition.size)
        return bool(condition.size and condition.all())

    def _pass_over(self) -> None:
        source, brackets, blocks = self.source, 0, 0
        while (word := source.next.text) and (brackets or blocks or word not in BLOCK_ENDS):
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if not brackets:
                blocks += (word in ("if", *OTHER_BLOCKS)) - (word in ("end", "endif"))
            source.take()
            if word == "." and source.next.kind == "name":
                source.take()  # MATPOWER has a field named `if`
