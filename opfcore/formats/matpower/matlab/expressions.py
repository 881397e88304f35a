"""The value of a MATLAB expression, tables included."""

import re
from collections import Counter

import numpy as np

from opfcore.formats.matpower.matlab import operations
from opfcore.formats.matpower.matlab.operations import OPERATORS, POWER, RANGE, SIGN, SIGNS, SUM
from opfcore.formats.matpower.matlab.source import TEXT, Source
from opfcore.formats.matpower.matlab.values import (
    Matrix,
    NotUnderstood,
    Value,
    extent,
    matrix,
    numbers,
    pick,
    scalar,
)

# Nearly all of a file is rows of plain numbers or of texts, which are read without tokens.
NUMBER_ROW = re.compile(r"([-+.0-9eEInfNa \t,]{1,50000}+)(?:[;\n][;\s]*|(?=\]))")
TEXT_ROW = re.compile(rf"({TEXT})[ \t]*[;\n][;\s]*")
ROW_WORK = 40
DECIMAL_COMMA = re.compile(r"(?=.*?\d,\d).*?\d[ \t]+[-+]?\d")
ROW_ENDS = (";", "\n")


class Expressions:
    """Reads expressions from a source, over a set of variables."""

    def __init__(self, source: Source, variables: dict[str, Value]) -> None:
        self.source = source
        self.variables = variables
        self._ends: list[int] = []

    def value(self, binding: int = 0, *, in_row: bool = False) -> Value:
        """Read an expression, up to an operator that binds no tighter than `binding`."""
        source = self.source
        if source.next.text in SIGNS:
            sign = SIGNS[source.take().text]
            operand = numbers(self.value(max(binding, SIGN), in_row=in_row))
            source.spend(operand.size)
            left: Value = sign(operand)
        else:
            left = self._operand(in_row)
        while True:
            token = source.next
            if token.text in ("'", ".'") and binding < POWER and isinstance(left, np.ndarray):
                source.take()
                left = left.T
            elif token.text == ":" and binding < RANGE:
                left = self._range(left, in_row)
            elif token.text in OPERATORS and (tightness := OPERATORS[token.text][0]) > binding:
                # In a row, `1 -2` is two numbers, but `1 - 2` and `1-2` are one.
                joined = not source.text[token.end : token.end + 1].isspace()
                if in_row and tightness == SUM and token.spaced and joined:
                    return left
                source.take()
                right = self.value(tightness, in_row=in_row)
                left = operations.apply(token.text, left, right, source.spend)
            else:
                return left

    def subscripts(self, table: Matrix | None) -> list[Value]:
        """Read a list in parentheses: the subscripts of `table`, or a function's arguments."""
        source = self.source
        source.expect("(")
        found: list[Value] = []
        while not source.skip(")"):
            if found:
                source.expect(",")
            if table is None:
                found.append(self.value())
            elif source.skip(":"):
                found.append(":")
            else:
                found.append(self._subscript(table, len(found)))
        return found

    def _subscript(self, table: Matrix, axis: int) -> Value:
        # `end` is the table's rows before a comma, and its size where the subscript is alone.
        self._ends.append(extent(table, axis, 2 if axis or self._comma_follows() else 1))
        subscript = self.value()
        self._ends.pop()
        return subscript

    def _comma_follows(self) -> bool:
        source, start, depth = self.source, self.source.next.start, 0
        while (mark := source.take().text) and (depth or mark not in (",", ")")):
            depth += (mark in ("(", "[")) - (mark in (")", "]"))
        source.seek(start)
        return mark == ","

    def _range(self, start: Value, in_row: bool) -> Matrix:
        self.source.expect(":")
        step: Value = scalar(1)
        stop = self.value(RANGE, in_row=in_row)
        if self.source.skip(":"):
            step, stop = stop, self.value(RANGE, in_row=in_row)
        return operations.count(start, step, stop, self.source.spend)

    def _operand(self, in_row: bool) -> Value:
        source = self.source
        if source.next.kind == "number":
            return scalar(float(source.take().text.lower().replace("d", "e")))
        if source.next.kind == "text":
            return _unquoted(source.take().text)
        if self._ends and source.skip("end"):
            return scalar(self._ends[-1])
        if source.next.text in ("[", "{"):
            return self._table()
        if source.skip("("):
            inner = self.value()
            source.expect(")")
            return inner
        return self._named(source.name(), in_row)

    def _named(self, name: str, in_row: bool) -> Value:
        source = self.source
        value = self.variables.get(name)
        while isinstance(value, dict) and source.skip("."):
            if (field := source.name()) not in value:
                raise NotUnderstood(f"the field `{field[:40]}`, which has no value yet,")
            value = value[field]
        indexed = source.next.text == "(" and not (in_row and source.next.spaced)
        if value is None:
            return operations.call(name, self.subscripts(None) if indexed else [], source.spend)
        if indexed and isinstance(value, np.ndarray):
            return pick(value, self.subscripts(value), source.spend)
        return value

    def _table(self) -> Matrix:
        """Read a matrix in square brackets or a cell array in braces."""
        source = self.source
        opening = source.take()
        is_cell, closing = opening.text == "{", {"[": "]", "{": "}"}[opening.text]
        rows: list[tuple[int, Matrix]] = []
        while True:
            self._plain_rows(rows, is_cell)
            if source.skip(closing):
                return self._stacked(rows)
            if not source.next.text:
                raise source.error(
                    f"this table has no closing {closing}. Copy the file again in full.",
                    opening.start,
                )
            if not source.skip(*ROW_ENDS):
                rows.append((source.next.start, self._row(closing)))

    def _plain_rows(self, rows: list[tuple[int, Matrix]], is_cell: bool) -> None:
        source, position = self.source, self.source.next.start
        while match := (TEXT_ROW if is_cell else NUMBER_ROW).match(source.text, position):
            line = match[1]
            if is_cell:
                row = np.array([[_unquoted(line)]], dtype=object)
            elif "," in line and DECIMAL_COMMA.match(line):
                raise source.error(
                    "this row has both spaces and bare commas between its digits, so the commas "
                    "may be decimal marks. Write decimal points, or a space after each comma.",
                    position,
                )
            else:
                try:
                    row = np.array([line.replace(",", " ").split()], dtype=float)
                except ValueError:
                    break
            source.spend(ROW_WORK + row.size)
            rows.append((position, row))
            position = match.end()
        source.seek(position)

    def _row(self, closing: str) -> Matrix:
        source = self.source
        items: list[Value] = []
        while source.next.text not in (*ROW_ENDS, closing, ""):
            items.append(self.value(in_row=True))
            if not (source.skip(",") or source.next.spaced):
                break
        if source.next.text not in (*ROW_ENDS, closing, ""):
            raise source.unexpected()
        if closing == "}" or all(isinstance(item, str) for item in items):
            cells = items if closing == "}" else ["".join(map(str, items))]
            return np.fromiter(cells, dtype=object)[None]
        blocks = [block for block in map(matrix, items) if block.size]
        if len({len(block) for block in blocks}) > 1:
            raise NotUnderstood("joining matrices of different heights")
        source.spend(sum(block.size for block in blocks))
        return np.hstack(blocks) if blocks else np.zeros((0, 0))

    def _stacked(self, rows: list[tuple[int, Matrix]]) -> Matrix:
        rows = [(position, row) for position, row in rows if row.size]
        if not rows:
            return np.zeros((0, 0))
        [(usual, _)] = Counter(row.shape[1] for _, row in rows).most_common(1)
        for position, row in rows:
            if row.shape[1] != usual:
                raise self.source.error(
                    f"this row has {row.shape[1]} values, and others in its table have {usual}. "
                    "Give every row the same number.",
                    position,
                )
        self.source.spend(sum(row.size for _, row in rows))
        return np.concatenate([row for _, row in rows])


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])
