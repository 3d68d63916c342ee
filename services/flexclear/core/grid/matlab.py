"""The part of MATLAB that MATPOWER cases use: matrices, arithmetic and indexed assignment.

Distribution cases hold ohms and kW and convert them in statements below the matrices, so the
statements must be run. One that is not understood is refused, never skipped.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.documents import MAX_NESTING

Matrix = NDArray[np.float64]

MAX_STATEMENTS = 2_000
MAX_WORK = 50_000_000  # matrix cells computed in all

_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z_][\w.]*\w|\[[^\[\]]*\]|\.[*/^]|\S")
_LEXEME = re.compile(
    r"""(?P<skip>^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}|\Z)|[%#].*|\.\.\..*\n?)
    |(?P<text>(?<![\w)\]])'[^'\n]*'|"[^"\n]*")|[\[\](){};,\n]""",
    re.MULTILINE | re.VERBOSE,
)
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


class ScriptError(ValueError):
    """A statement that cannot be run."""


def run_script(text: str, declarations: Mapping[str, Mapping[str, int]]) -> dict[str, Matrix]:
    """Run a script, and return its numeric variables by their dotted names.

    `declarations` are the functions that only return constants, such as `idx_bus`.
    """
    script = _Script(declarations)
    for count, (line, statement) in enumerate(_statements(re.sub(r"\r\n?", "\n", text))):
        try:
            if count > MAX_STATEMENTS:
                raise ScriptError(f"a case may have at most {MAX_STATEMENTS:,} statements")
            with np.errstate(all="ignore"):
                script.run(statement)
        except ScriptError as error:
            message = f"{error}, in {quote(' '.join(statement[:200].split()))}"
            raise InputError(Fault(row=line, message=message)) from None
    return script.variables


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with its first line, without comments or the content of strings."""
    parts: list[str] = []
    depth = position = 0
    line = start = 1
    for match in _LEXEME.finditer(text + "\n"):
        parts.append(text[position : match.start()])
        position, mark = match.end(), match[0]
        line += mark.count("\n")
        if match.lastgroup:
            parts.append("''" if match.lastgroup == "text" else " ")
        elif depth or mark not in ";,\n":
            depth += (mark in "[({") - (mark in "])}")
            parts.append(mark)
        else:
            if statement := "".join(parts).strip():
                yield start, statement
            parts, start = [], line
    if depth:
        raise InputError(Fault(row=start, message="a bracket is not closed; is the file cut off?"))


class _Script:
    def __init__(self, declarations: Mapping[str, Mapping[str, int]]) -> None:
        self.variables = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
        self.declarations = declarations
        self.branches: list[bool] = []  # whether each enclosing `if` is taken
        self.sizes: list[int] = []  # what `end` means in each enclosing subscript
        self.work = 0

    def run(self, statement: str) -> None:
        word, rest = [*statement.split(maxsplit=1), ""][:2]
        if word == "if":
            self.branches.append(all(self.branches) and bool(self.evaluate(rest).all()))
        elif word == "else" and self.branches and not rest:
            self.branches[-1] = not self.branches[-1]
        elif word == "end":
            del self.branches[-1:]
        elif word in ("elseif", "for", "while", "switch"):
            raise ScriptError(f"{word} is not supported")
        elif word == "define_constants":
            for constants in self.declarations.values():
                self._declare(list(constants), list(constants.values()))
        elif all(self.branches) and word != "function":
            self._assign(*map(str.strip, statement.partition("=")[::2]))

    def evaluate(self, source: str, depth: int = 0) -> Matrix:
        parser = _Expression(self, source, depth)
        value = parser.sum()
        parser.expect("")
        return value

    def charge(self, cells: int) -> None:
        self.work += cells
        if self.work > MAX_WORK:
            raise ScriptError("the statements compute too much")

    def _declare(self, names: Sequence[str], values: Sequence[int]) -> None:
        self.variables |= {
            name: np.array([[float(value)]]) for name, value in zip(names, values, strict=False)
        }

    def _assign(self, target: str, source: str) -> None:
        if source in self.declarations:
            names = re.findall(r"\w+|~", target)
            self._declare(names, list(self.declarations[source].values()))
        elif not source:
            raise ScriptError("only assignments are supported")
        elif re.fullmatch(r"[A-Za-z_][\w.]*", target):
            if not source.startswith(("'", "{")):  # names and other text play no part
                self.variables[target] = self.evaluate(source)
        else:
            place = _Expression(self, target, 0)
            name = place.take()
            changed = place.variable(name).copy()
            self.charge(changed.size)
            cells, value = place.subscripts(changed), self.evaluate(source)
            place.expect("")
            shape = changed[cells].shape
            if value.size != 1 and np.squeeze(value).shape != np.squeeze(changed[cells]).shape:
                raise ScriptError("the two sides differ in size")
            changed[cells] = value if value.size == 1 else value.reshape(shape)
            self.variables[name] = changed


class _Expression:
    """A recursive-descent parser that computes as it goes."""

    def __init__(self, script: _Script, source: str, depth: int) -> None:
        self.script, self.depth = script, depth
        self.tokens = _TOKEN.finditer(source)
        self.next = ""
        self.take()

    def take(self) -> str:
        self.script.charge(100)
        match = next(self.tokens, None)
        taken, self.next = self.next, match[0] if match else ""
        return taken

    def expect(self, token: str) -> None:
        if (found := self.take()) != token:
            raise ScriptError(f"{quote(found)} is not understood" if found else "it ends too early")

    def sum(self) -> Matrix:
        return self._chain(("+", "-"), self._product)

    def variable(self, name: str) -> Matrix:
        if name not in self.script.variables:
            raise ScriptError(f"{quote(name)} is not known" if name else "it ends too early")
        return self.script.variables[name]

    def subscripts(self, matrix: Matrix) -> tuple[Any, ...]:
        self.expect("(")
        rows = self._subscript(matrix.shape[0])
        self.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.expect(")")
        self.script.charge(rows.size * columns.size)
        return np.ix_(rows, columns)

    def _subscript(self, size: int) -> NDArray[np.intp]:
        if self.next == ":":
            self.take()
            return np.arange(size)
        places = self._places(size)
        if self.next == ":" and places.size == 1:
            self.take()
            self.script.charge(size)
            return np.arange(places[0], self._places(size).max(initial=-1) + 1)
        return places

    def _places(self, size: int) -> NDArray[np.intp]:
        self.script.sizes.append(size)
        places = self.sum().ravel()
        self.script.sizes.pop()
        if not ((places >= 1) & (places <= size) & (places % 1 == 0)).all():
            raise ScriptError(f"an index is outside 1 to {size}")
        return places.astype(np.intp) - 1

    def _product(self) -> Matrix:
        return self._chain(("*", "/", ".*", "./"), lambda: self._signed(self._power))

    def _power(self) -> Matrix:
        return self._chain(("^", ".^"), lambda: self._signed(self._atom))

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        negative = False
        while self.next in ("+", "-"):
            negative ^= self.take() == "-"
        return -operand() if negative else operand()

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Matrix]) -> Matrix:
        left = operand()
        while self.next in operators:
            operator, right = self.take(), operand()
            if 1 not in (left.size, right.size) and left.shape != right.shape:
                raise ScriptError("the operands differ in size")
            by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1}
            if not by_cell.get(operator, operator != "^" or left.size == right.size == 1):
                raise ScriptError("matrix algebra is not supported")
            self.script.charge(max(left.size, right.size))
            left = _OPERATORS[operator[-1]](left, right)
        return left

    def _atom(self) -> Matrix:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ScriptError("it is nested too deeply")
        token = self.take()
        if token.startswith("[") and token.endswith("]"):
            value = self._matrix(token[1:-1])
        elif re.fullmatch(_NUMBER, token):
            value = np.array([[float(token)]])
        elif token == "end" and self.script.sizes:
            value = np.array([[float(self.script.sizes[-1])]])
        elif token == "(" or token in _FUNCTIONS:
            if token != "(":
                self.expect("(")
            value = _FUNCTIONS.get(token, np.positive)(self.sum())
            self.expect(")")
        else:
            value = self.variable(token)
            value = value[self.subscripts(value)] if self.next == "(" else value
        self.depth -= 1
        self.script.charge(value.size)
        return value

    def _matrix(self, body: str) -> Matrix:
        rows = [cells for line in re.split("[;\n]", body) if (cells := _split_row(line))]
        for number, cells in enumerate(rows, start=1):
            if len(cells) != len(rows[0]):
                widths = f"{len(cells)} values and the first has {len(rows[0])}"
                raise ScriptError(f"row {number} of the matrix has {widths}")
        return np.array([[self._entry(cell) for cell in cells] for cells in rows], ndmin=2)

    def _entry(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            value = self.script.evaluate(cell, self.depth)
        if value.size != 1:
            raise ScriptError("a matrix inside a matrix is not supported")
        return float(value.item())


def _split_row(line: str) -> list[str]:
    """Split a row into its entries. As in MATLAB, `1 - 2` is one entry and `1 -2` is two."""
    entries: list[str] = []
    for part in line.replace(",", " ").split():
        if entries and (part in "+-" or part[0] in "*/^" or entries[-1][-1] in "+-*/^"):
            entries[-1] += part
        else:
            entries.append(part)
    return entries
