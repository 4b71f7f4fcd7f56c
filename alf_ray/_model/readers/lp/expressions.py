"""Reads the sums of terms in an LP file, such as `3 x - y + [ 2 x * y + y ^ 2 ] / 2 + 10`."""

import math
import re
from dataclasses import dataclass, field

from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.lp.cursor import SIGNS, Cursor
from alf_ray._model.readers.lp.sections import LpSection, heading_here
from alf_ray._model.readers.lp.tokens import NAME, NUMBER

_EXPONENT = re.compile("[eE].*")


# The terms are dataclasses with slots, and not named tuples, because a file can hold millions and these are quicker.
@dataclass(slots=True)
class LinearTerm:
    column: int
    coefficient: float


@dataclass(slots=True)
class QuadraticTerm:
    first: int  # a column
    second: int
    coefficient: float


@dataclass(slots=True)
class Expression:
    linear: list[LinearTerm] = field(default_factory=list)
    quadratic: list[QuadraticTerm] = field(default_factory=list)
    constant: float = 0.0

    def has_variables(self) -> bool:
        return bool(self.linear or self.quadratic)


class ExpressionReader:
    """Takes expressions from the cursor, and gives each new variable a column in the draft."""

    def __init__(self, cursor: Cursor, draft: Draft, declared_names: set[str]) -> None:
        self._cursor = cursor
        self._draft = draft
        self._declared_names = declared_names

    def take_expression(self, *, is_objective: bool = False, is_bracketed: bool = False) -> Expression:
        """Take terms for as long as a sign joins them. The expression is empty if no term comes next."""
        expression = Expression()
        self._take_term(expression, is_objective, is_bracketed)
        while self._cursor.token.kind in SIGNS:
            self._take_term(expression, is_objective, is_bracketed)
        return expression

    def take_variable(self) -> int:
        """Take a variable's name, and return its column."""
        return self._draft.column(self._cursor.take(NAME, "a variable").text)

    def _take_term(self, expression: Expression, is_objective: bool, is_bracketed: bool) -> None:
        """Take a constant, a linear term, a product, or products in brackets, and add that to the expression."""
        cursor = self._cursor
        has_sign = cursor.token.kind in SIGNS
        coefficient = cursor.take_signs()
        if cursor.token.kind == "[" and not is_bracketed:
            expression.quadratic += self._take_brackets(sign=coefficient)
            return

        has_number = cursor.token.kind == NUMBER
        if has_number:
            coefficient *= self._take_coefficient()

        if cursor.token.kind == NAME and not (is_objective and self._objective_ends_here()):
            column = self.take_variable()
            if cursor.token.kind in ("*", "^"):
                expression.quadratic.append(QuadraticTerm(column, self._take_second_factor(column), coefficient))
            else:
                expression.linear.append(LinearTerm(column, coefficient))
        elif has_number:
            expression.constant += coefficient
        elif has_sign:
            raise cursor.expected("a number or a variable")

    def _take_coefficient(self) -> float:
        """Take a finite number, and the * between it and its variable if there is one."""
        cursor = self._cursor
        number = cursor.token
        if cursor.peek(1).kind != NAME:
            # If the model has a variable e1, then 3e1 may mean 30 or 3 × e1.
            exponent = _EXPONENT.search(number.text)
            if exponent and exponent[0] in self._declared_names:
                raise cursor.expected(f"a space before the variable {exponent[0]}")
        if math.isinf(number.value):
            raise cursor.expected("a finite number")
        cursor.advance()
        if cursor.token.kind == "*" and cursor.peek(1).kind == NAME:
            cursor.advance()
        return number.value

    def _take_second_factor(self, first_column: int) -> int:
        """Take the `* y` or `^ 2` after a variable, and return the column of the second factor."""
        operator = self._cursor.token.kind
        self._cursor.advance()
        if operator == "*":
            return self.take_variable()
        self._take_the_number_two("a square, ^ 2")
        return first_column

    def _take_brackets(self, sign: float) -> list[QuadraticTerm]:
        """Take `[ products ]` or `[ products ] / 2`, and return the products times the sign and that half."""
        cursor = self._cursor
        start = cursor.position
        cursor.advance()
        content = self.take_expression(is_bracketed=True)
        if content.linear or content.constant:
            raise cursor.error("not a valid LP file: only products belong in [ ]", start)
        cursor.take("]", "+, − or ]")

        factor = sign
        if cursor.token.kind == "/":
            cursor.advance()
            self._take_the_number_two("/ 2")
            factor /= 2
        for term in content.quadratic:
            term.coefficient *= factor
        return content.quadratic

    def _take_the_number_two(self, wanted: str) -> None:
        if self._cursor.token.value != 2:
            raise self._cursor.expected(wanted)
        self._cursor.advance()

    def _objective_ends_here(self) -> bool:
        """Say whether the name at the cursor is the next heading, and not a variable of the objective.

        A constraint ends with its relation. Nothing marks the end of the objective, so after a constant, or in an
        empty objective, a heading stands where a variable could.
        """
        cursor = self._cursor
        previous = cursor.peek(-1)
        if previous.kind in SIGNS:
            return False

        # On one line, `4 st` is a term, but `4 subject to` is a constant and a heading.
        following = cursor.peek(1)
        if previous.kind == NUMBER and not cursor.opens_line() and following.text.lower() not in ("to", "that"):
            return False

        # `st - x` goes on with the objective if st is a variable, and otherwise begins the first constraint.
        has_operator_after = following.kind in ("+", "-", "*", "^") and not cursor.opens_line(1)
        if has_operator_after and cursor.token.text in self._declared_names:
            return False
        return heading_here(cursor, self._draft, current=LpSection.MINIMISE) is not None  # either sense would do
