"""Reads the sections of an LP file into a draft, one statement at a time.

A *statement* is one constraint, one bound, one name in a list of names, or one SOS set.
"""

import math
from pathlib import Path
from typing import NamedTuple

from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.lp.comments import lines_without_comments
from alf_ray._model.readers.lp.cursor import INFINITY_WORDS, Cursor
from alf_ray._model.readers.lp.expressions import Expression, ExpressionReader
from alf_ray._model.readers.lp.sections import OBJECTIVE_SECTIONS, SECTION_BY_SPELLING, LpSection, heading_here
from alf_ray._model.readers.lp.tokens import END, LABEL, NAME, NUMBER, RELATION, SET_TYPE, tokenise
from alf_ray._model.reductions.statement import Sos1

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}  # the relation when its two sides change places


class _Limit(NamedTuple):
    """A comparison with a number, such as `<= 5`, that an expression or a variable on its left must meet."""

    relation: str
    value: float


class _Indicator(NamedTuple):
    """The condition under which a constraint applies: a binary variable has this value."""

    column: int
    value: int


def read(text: str, path: Path) -> Draft:
    """Read the text of an LP file. `path` is what messages call the file."""
    file = tokenise(lines_without_comments(text, path))
    return _Parser(Cursor(file, path), Draft(path), file.declared_names).parse()


class _Parser:
    def __init__(self, cursor: Cursor, draft: Draft, declared_names: set[str]) -> None:
        self._cursor = cursor
        self._draft = draft
        self._expressions = ExpressionReader(cursor, draft, declared_names)
        self._statement_readers = {
            LpSection.CONSTRAINTS: self._read_constraint,
            LpSection.BOUNDS: self._read_bound,
            LpSection.BINARY: self._read_binary_name,
            LpSection.GENERAL: self._read_integer_name,
            LpSection.SOS: self._read_set,
            LpSection.GENERAL_CONSTRAINTS: self._read_general_constraint,
        }

    def parse(self) -> Draft:
        """Read the objective, and then headings and statements up to End."""
        cursor = self._cursor
        section = self._read_objective()
        while section != LpSection.END:
            if cursor.token.kind == END:
                raise cursor.ends_early()
            heading = heading_here(cursor, self._draft, section)
            if heading is None:
                self._read_statement(section)
            elif heading.section in OBJECTIVE_SECTIONS:
                raise cursor.unsupported("several objectives")
            else:
                section = heading.section
                cursor.advance(heading.length)
        if cursor.token.kind != END:
            raise cursor.expected("nothing after 'End'")
        return self._draft

    def _read_statement(self, section: LpSection) -> None:
        if section in self._statement_readers:
            self._statement_readers[section]()
        elif section in OBJECTIVE_SECTIONS:
            raise self._cursor.expected("+, − or a section such as 'Subject To'")
        else:
            raise self._cursor.unsupported(section.value)

    # The objective

    def _read_objective(self) -> LpSection:
        """Read the objective with its heading, and return the section that this heading names."""
        cursor = self._cursor
        draft = self._draft
        heading = heading_here(cursor, draft, current=LpSection.MINIMISE)
        if heading and heading.section == LpSection.CONSTRAINTS:  # dimod leaves an empty objective out
            return LpSection.MINIMISE

        section = SECTION_BY_SPELLING.get(cursor.token.text.lower())
        if section is None or section not in OBJECTIVE_SECTIONS:
            raise cursor.expected("'Minimize' or 'Maximize'")
        draft.sense = "min" if section == LpSection.MINIMISE else "max"
        cursor.advance()
        if cursor.token.text.lower() == "multi" and cursor.peek(1).text == "-":  # Gurobi's "multi-objectives"
            raise cursor.unsupported("several objectives")

        cursor.take_label()
        objective = self._expressions.take_expression(is_objective=True)
        draft.offset = objective.constant
        for term in objective.linear:
            draft.costs.add(0, term.column, term.coefficient)
        for product in objective.quadratic:
            draft.products.add(product.first, product.second, product.coefficient)
        return section

    # Constraints

    def _read_constraint(self) -> None:
        """Read `name: y = 1 -> a + b <= 5`, where the name and the indicator are optional. A range becomes two."""
        cursor = self._cursor
        if self._set_begins_here():  # SCIP writes sets among the constraints
            self._read_set()
            return
        name = cursor.take_label()
        indicator = self._take_indicator()
        expression, limits = self._take_comparison()
        if cursor.token.kind == "->":
            raise cursor.error("an indicator should be a binary variable = 0 or 1, as in y = 1 -> …")
        if not self._statement_ends_here():
            raise cursor.expected("the end of the line after the right-hand side, which is one number")

        is_range = len(limits) > 1
        for limit in limits:
            if name and is_range:
                side = "upper" if limit.relation == "<=" else "lower"
                self._add_constraint(f"{name}:{side}", expression, limit, indicator)
            else:
                self._add_constraint(name, expression, limit, indicator)

    def _take_indicator(self) -> _Indicator | None:
        """Take the `y = 1 ->` before a constraint, if it has one."""
        cursor = self._cursor
        if cursor.peek(3).kind != "->":
            return None
        variable = cursor.token
        relation = cursor.peek(1)
        number = cursor.peek(2)
        if variable.kind != NAME or relation.kind != RELATION or number.kind != NUMBER:
            return None
        if relation.text != "=" or number.value not in (0, 1):
            return None
        cursor.advance(4)
        return _Indicator(self._draft.column(variable.text), int(number.value))

    def _take_comparison(self) -> tuple[Expression, list[_Limit]]:
        """Take `a + b <= 5` or the range `3 <= a + b <= 5`, and return the expression with its one or two limits."""
        cursor = self._cursor
        start = cursor.position
        expression = self._take_left_side()
        is_constant = cursor.position > start and not expression.has_variables()
        relation = cursor.take(RELATION, "+, − or a relation").text

        limits = []
        if is_constant and not self._final_number_follows():
            limits.append(_Limit(_MIRRORED[relation], expression.constant))
            expression = self._expressions.take_expression()
            if relation == "=" or cursor.token.text != relation:
                raise cursor.expected("the variables on the left of the relation, or a range such as 3 <= a + b <= 5")
            cursor.advance()
        limits.append(_Limit(relation, cursor.take_number("a number on the right-hand side")))
        return expression, limits

    def _take_left_side(self) -> Expression:
        """Take an expression, or the open end of a range such as `-inf <= a + b <= 1`.

        Infinity needs a sign here, because `inf` alone may be a variable.
        """
        cursor = self._cursor
        start = cursor.position
        sign = cursor.take_signs()
        has_sign = cursor.position > start
        if has_sign and cursor.number_here() == math.inf and cursor.peek(1).kind == RELATION:
            cursor.advance()
            return Expression(constant=sign * math.inf)
        cursor.move_to(start)
        return self._expressions.take_expression()

    def _final_number_follows(self) -> bool:
        """Say whether a number comes next, and then a label or a heading. The cursor stays where it is.

        That tells `0 <= 3`, a constraint without variables, from the beginning of a range.
        """
        cursor = self._cursor
        start = cursor.position
        cursor.take_signs()
        is_final_number = False
        if cursor.number_here() is not None:
            cursor.advance()
            is_final_number = self._label_or_heading_begins_here()
        cursor.move_to(start)
        return is_final_number

    def _statement_ends_here(self) -> bool:
        return self._cursor.opens_line() or self._label_or_heading_begins_here()

    def _label_or_heading_begins_here(self) -> bool:
        if self._cursor.token.kind == LABEL:
            return True
        return heading_here(self._cursor, self._draft, current=LpSection.CONSTRAINTS) is not None

    def _add_constraint(self, name: str, expression: Expression, limit: _Limit, indicator: _Indicator | None) -> None:
        """Add a row to the draft, with the expression's constant moved to the right-hand side."""
        draft = self._draft
        row = len(draft.rows)
        for term in expression.linear:
            draft.entries.add(row, term.column, term.coefficient)
        for product in expression.quadratic:
            draft.add_product(row, product.first, product.second, product.coefficient)
        if indicator:
            draft.indicators[row] = indicator
        right_side = limit.value - expression.constant
        lower = -math.inf if limit.relation == "<=" else right_side
        upper = math.inf if limit.relation == ">=" else right_side
        draft.rows.append((name, lower, upper))

    def _read_general_constraint(self) -> None:
        """Read one of Gurobi's general constraints, which must be an indicator constraint."""
        cursor = self._cursor
        # The arrow comes after the three tokens of `y = 1`, and perhaps after a label too.
        if cursor.peek(3).kind != "->" and cursor.peek(4).kind != "->":
            raise cursor.unsupported("general constraints other than indicators")
        self._read_constraint()

    # SOS sets

    def _set_begins_here(self) -> bool:
        if self._cursor.token.kind == LABEL:
            return self._cursor.peek(1).kind == SET_TYPE
        return self._cursor.token.kind == SET_TYPE

    def _read_set(self) -> None:
        """Read `name: S1:: x:1 y:2`. The weights only order the members, so they are not kept."""
        cursor = self._cursor
        name = cursor.take_label()
        if cursor.take(SET_TYPE, "S1::").text != "S1::":
            raise cursor.unsupported("SOS2 sets", cursor.position - 1)
        members = []
        while (member := self._take_member()) is not None:
            members.append(member)
        if not members:
            raise cursor.expected("a member of the set, such as x:1")
        self._draft.sets.append(Sos1(name, members))

    def _take_member(self) -> int | None:
        """Take `x:1` and return the column of x, or return None where the set has ended.

        The label of the next set or constraint looks like a member, but more than a number follows it.
        """
        cursor = self._cursor
        if cursor.token.kind != LABEL:
            return None
        start = cursor.position
        name = cursor.take_label()
        cursor.take_signs()
        if cursor.token.kind == NUMBER:
            cursor.advance()
            if self._statement_ends_here():
                return self._draft.column(name)
        cursor.move_to(start)
        return None

    # Bounds and types

    def _read_bound(self) -> None:
        """Read a bound such as `x <= 5`, `0 <= x`, `0 <= x <= 5` or `x free`."""
        cursor = self._cursor
        begins_with_number = cursor.token.kind != NAME or cursor.token.text.lower() in INFINITY_WORDS
        if begins_with_number:
            value = cursor.take_number("a bound")
            relation = cursor.take(RELATION, "a relation").text
            column = self._expressions.take_variable()
            self._set_bound(column, _Limit(_MIRRORED[relation], value))
            if cursor.token.kind == RELATION:
                self._set_bound(column, self._take_limit())
            return

        column = self._expressions.take_variable()
        if cursor.token.text.lower() == "free":
            cursor.advance()
            self._draft.lower[column] = -math.inf
            self._draft.upper[column] = math.inf
        else:
            self._set_bound(column, self._take_limit())

    def _take_limit(self) -> _Limit:
        relation = self._cursor.take(RELATION, "a relation or 'free'").text
        return _Limit(relation, self._cursor.take_number("a number"))

    def _set_bound(self, column: int, limit: _Limit) -> None:
        if limit.relation in (">=", "="):
            self._draft.lower[column] = limit.value
        if limit.relation in ("<=", "="):
            self._draft.upper[column] = limit.value

    def _read_binary_name(self) -> None:
        self._draft.binary.add(self._expressions.take_variable())

    def _read_integer_name(self) -> None:
        self._draft.integer.add(self._expressions.take_variable())
