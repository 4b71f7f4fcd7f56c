"""A position among the tokens of an LP file: taking tokens from it, and errors that name its line."""

import bisect
import math
from pathlib import Path

from alf_ray._errors import InputError
from alf_ray._model.readers.lp.tokens import END, LABEL, NAME, NUMBER, Token, TokenisedFile
from alf_ray._model.readers.syntax import excerpt

SIGNS = {"+": 1.0, "-": -1.0}
INFINITY_WORDS = ("inf", "infinity")
_END_TOKENS = 5  # so many follow the file's own tokens, so that looking ahead is always safe


class Cursor:
    """Moves over the tokens. `token` is the one at `position`, which is the next to be taken.

    An argument called `wanted` says in words what should come next, for the error if something else does.
    """

    def __init__(self, file: TokenisedFile, path: Path) -> None:
        self._path = path
        self._tokens = file.tokens + [Token(END, "the end of the file")] * _END_TOKENS
        self._last_position = max(0, len(file.tokens) - 1)
        self._line_starts = file.line_starts
        self._positions_that_open_lines = {*file.line_starts, len(file.tokens)}
        self.position = 0
        self.token = self._tokens[0]

    def peek(self, offset: int) -> Token:
        """Return the token so many places ahead, or behind if `offset` is negative."""
        return self._tokens[self.position + offset]

    def opens_line(self, offset: int = 0) -> bool:
        """Say whether the token so many places ahead is the first of its line."""
        return self.position + offset in self._positions_that_open_lines

    def advance(self, count: int = 1) -> None:
        self.position += count
        self.token = self._tokens[self.position]

    def move_to(self, position: int) -> None:
        self.position = position
        self.token = self._tokens[position]

    def take(self, kind: str, wanted: str) -> Token:
        """Take the next token, which must be of this kind."""
        token = self.token
        if token.kind != kind:
            raise self.expected(wanted)
        self.advance()
        return token

    def take_label(self) -> str:
        """Take a label and return its name, or return "" if no label comes next."""
        token = self.token
        if token.kind != LABEL:
            return ""
        self.advance()
        return token.text

    def take_signs(self) -> float:
        """Take any number of signs, and return their product: 1 or −1."""
        sign = 1.0
        while self.token.kind in SIGNS:
            sign *= SIGNS[self.token.kind]
            self.advance()
        return sign

    def take_number(self, wanted: str) -> float:
        """Take a number, which may have signs and may be infinite."""
        sign = self.take_signs()
        value = self.number_here()
        if value is None:
            raise self.expected(wanted)
        self.advance()
        return sign * value

    def number_here(self) -> float | None:
        """Return the value of the next token if it is a number or a word for infinity, and otherwise None."""
        if self.token.kind == NUMBER:
            return self.token.value
        if self.token.kind == NAME and self.token.text.lower() in INFINITY_WORDS:
            return math.inf
        return None

    def error(self, cause: str, position: int | None = None) -> InputError:
        """Return an error that names the line of a token: by default, of the next one."""
        if position is None:
            position = self.position
        line = bisect.bisect_right(self._line_starts, min(position, self._last_position))
        return InputError(f"{self._path}, line {line}: {cause}")

    def unsupported(self, feature: str, position: int | None = None) -> InputError:
        """Return the error for a feature that is valid LP, but has no place in a `Problem`."""
        return self.error(f"{feature} are not supported", position)

    def ends_early(self) -> InputError:
        return self.error("the file ends before its 'End' line")

    def expected(self, wanted: str) -> InputError:
        """Return the error for a next token that does not belong here."""
        if self.token.kind == END:
            return self.ends_early()
        found = excerpt(self.token.text)
        if self.token.kind == LABEL:
            found += ":"
        cause = f"not a valid LP file: expected {wanted}, found {found!r}"
        if self.token.text.endswith(";") or self.peek(-1).text.endswith(";"):
            cause += ". lp_solve's dialect is not read: have it write MPS"
        return self.error(cause)
