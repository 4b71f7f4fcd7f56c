"""LP files, as CPLEX, Gurobi, SCIP, GLPK and the modelling tools write them.

No library reads all of these dialects. Here every token goes into the draft or stops the reading, so no row, variable
or term can be lost on the way.
"""

import math
import re
from pathlib import Path

from alf_ray._errors import InputError
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.lp.tokens import END, LABEL, NAME, NUMBER, RELATION, SECTIONS, SET, Token, Tokens
from alf_ray._model.reductions.statement import Sos1

Linear = list[tuple[int, float]]
Products = list[tuple[int, int, float]]
_SIGNS = {"+": 1.0, "-": -1.0}
_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}


def read(text: str, path: Path) -> Draft:
    return _Parser(Tokens(text, path), Draft(path)).parse()


class _Parser:
    def __init__(self, tokens: Tokens, draft: Draft) -> None:
        self._tokens, self._items, self._draft = tokens, tokens.items, draft
        self._at = 0

    def parse(self) -> Draft:
        self._objective()
        statements = {"rows": self._row, "bounds": self._bound, "binary": self._binary, "general": self._general}
        statements |= {"sos": self._set, "general constraints": self._general_constraint}
        section = "objective"
        while section != "end":
            if self._items[self._at].kind == END:
                raise InputError(f"{self._place()}: the file ends before its 'End' line")
            if heading := self._heading(section):
                section, self._at = heading
                if section in ("min", "max"):
                    raise self._unsupported("several objectives", self._at - 1)
            elif section == "objective":
                raise self._expected("+, − or a section such as 'Subject To'")
            elif section in statements:
                statements[section]()
            else:
                raise self._unsupported(section, self._at)
        if self._items[self._at].kind != END:
            raise self._expected("nothing after 'End'")
        return self._draft

    def _heading(self, within: str) -> tuple[str, int] | None:
        """The section that begins here, and where its content does. A variable may be called `bin` or `end` too."""
        at, draft = self._at, self._draft
        first, second = self._items[at : at + 2]
        last = first
        if first.kind == NAME and (section := SECTIONS.get(f"{first.text} {second.text}".lower())):
            at, last = at + 1, second
        elif not (section := SECTIONS.get(first.text.lower())):
            return None
        elif (column := draft.columns.get(first.text)) is not None and first.kind == NAME:
            alone = self._tokens.opens_line(at) and self._tokens.opens_line(at + 1)
            if not alone or (within in ("binary", "general") and column not in draft.binary | draft.integer):
                return None
        if within in ("binary", "general") and section != "end" and not self._tokens.opens_line(self._at):
            return None
        if last.kind == LABEL and (within, section) != ("objective", "rows"):
            return None
        level = first.text.lower() == "lazy" and self._items[at + 1].kind == NUMBER and self._tokens.opens_line(at + 2)
        return section, at + 1 + (level and not self._tokens.opens_line(at + 1))

    def _objective(self) -> None:
        sense = SECTIONS.get(self._items[0].text.lower())
        if (heading := self._heading("objective")) and heading[0] == "rows":  # as dimod writes an empty objective
            return
        if sense not in ("min", "max"):
            raise self._expected("'Minimize' or 'Maximize'")
        self._draft.sense, self._at = "min" if sense == "min" else "max", 1
        if [token.text.lower() for token in self._items[1:3]] == ["multi", "-"]:
            raise self._unsupported("several objectives", 1)
        self._label()
        linear, products, self._draft.offset = self._expression(objective=True)
        for column, value in linear:
            self._draft.costs.add(0, column, value)
        for product in products:
            self._draft.products.add(*product)

    def _row(self) -> None:
        if self._opens_set():  # as SCIP writes it
            return self._set()
        name, indicator = self._label(), self._indicator()
        start = self._at
        linear, products, constant = self._infinity() or self._expression()
        relation, outer = self._take(RELATION, "+, − or a relation").text, None
        if not linear and not products and self._at > start + 1 and not self._lone_number():  # 3 <= a + b <= 5
            outer = (_MIRRORED[relation], constant)
            linear, products, constant = self._expression()
            if relation == "=" or self._items[self._at].text != relation:
                raise self._expected("the variables on the left of the relation, or a range such as 3 <= a + b <= 5")
            self._at += 1
        sides = [(relation, self._number("a number on the right-hand side"))]
        if self._items[self._at].kind == "->":
            raise InputError(f"{self._place()}: an indicator should be a binary variable = 0 or 1, as in y = 1 -> …")
        if not self._statement_over():
            raise self._expected("the end of the line after the right-hand side, which is one number")
        for relation, value in [outer, *sides] if outer else sides:
            for column, coefficient in linear:
                self._draft.entries.add(len(self._draft.rows), column, coefficient)
            for product in products:
                self._draft.add_product(len(self._draft.rows), *product)
            if indicator:
                self._draft.indicators[len(self._draft.rows)] = indicator
            side = "" if not (outer and name) else ":upper" if relation == "<=" else ":lower"
            low = -math.inf if relation == "<=" else value - constant
            self._draft.rows.append((name + side, low, math.inf if relation == ">=" else value - constant))

    def _indicator(self) -> tuple[int, int] | None:
        """The `y = 1 ->` before a row."""
        ahead = self._items[self._at : self._at + 4]
        if [token.kind for token in ahead] != [NAME, RELATION, NUMBER, "->"] or ahead[1].text != "=":
            return None
        if ahead[2].value not in (0, 1):
            return None
        self._at += 4
        return self._draft.column(ahead[0].text), int(ahead[2].value)

    def _general_constraint(self) -> None:
        start = self._at
        if "->" not in (token.kind for token in self._items[start + 3 : start + 5]):
            raise self._unsupported("general constraints other than indicators", start)
        self._row()

    def _opens_set(self) -> bool:
        return self._items[self._at + (self._items[self._at].kind == LABEL)].kind == SET

    def _set(self) -> None:
        """name: S1:: x:1 y:2. The weights only order the members."""
        name, members = self._label(), list[int]()
        if self._take(SET, "S1::").text != "S1::":
            raise self._unsupported("SOS2 sets", self._at - 1)
        while self._items[start := self._at].kind == LABEL:
            member, _ = self._label(), self._sign()
            self._at += 1
            if self._items[self._at - 1].kind != NUMBER or not self._statement_over():  # a row's label, or a set's
                self._at = start
                break
            members.append(self._draft.column(member))
        if not members:
            raise self._expected("a member of the set, such as x:1")
        self._draft.sets.append(Sos1(name, members))

    def _infinity(self) -> tuple[list, list, float] | None:
        """The open end of a range, as in -inf <= a + b <= 1."""
        start, sign = self._at, self._sign()
        if (
            self._at > start
            and _value(self._items[self._at]) == math.inf
            and self._items[self._at + 1].kind == RELATION
        ):
            self._at += 1
            return [], [], (sign or 1) * math.inf
        self._at = start
        return None

    def _statement_over(self) -> bool:
        return self._tokens.opens_line(self._at) or self._items[self._at].kind == LABEL or bool(self._heading("rows"))

    def _lone_number(self) -> bool:
        start = self._at
        self._sign()
        found = _value(self._items[self._at]) is not None
        self._at += 1
        found, self._at = found and (self._items[self._at].kind == LABEL or bool(self._heading("rows"))), start
        return found

    def _bound(self) -> None:
        sides = []
        if self._items[self._at].kind != NAME or self._items[self._at].text.lower() in ("inf", "infinity"):
            value = self._number("a bound")
            sides.append((_MIRRORED[self._take(RELATION, "a relation").text], value))
        column = self._variable()
        if not sides and self._items[self._at].text.lower() == "free":
            self._at += 1
            sides = [(">=", -math.inf), ("<=", math.inf)]
        elif not sides or self._items[self._at].kind == RELATION:
            relation = self._take(RELATION, "a relation or 'free'").text
            sides.append((relation, self._number("a number")))
        for relation, value in sides:
            if relation != "<=":
                self._draft.lower[column] = value
            if relation != ">=":
                self._draft.upper[column] = value

    def _binary(self) -> None:
        self._draft.binary.add(self._variable())

    def _general(self) -> None:
        self._draft.integer.add(self._variable())

    def _expression(self, objective: bool = False, bracketed: bool = False) -> tuple[Linear, Products, float]:
        """Terms for as long as a sign joins them: the linear ones, the products, and the sum of the constants."""
        linear: Linear = []
        products: Products = []
        items, constant, start = self._items, 0.0, self._at
        while self._at == start or items[self._at].kind in _SIGNS:
            before, value = self._at, self._sign()
            if items[self._at].kind == "[" and not bracketed:
                products += self._brackets(value)
                continue
            counted = items[self._at].kind == NUMBER
            if counted:
                value *= self._coefficient()
            if items[self._at].kind == NAME and not (objective and self._objective_over()):
                column = self._variable()
                if items[self._at].kind in ("*", "^"):
                    products.append((column, self._factor(column), value))
                else:
                    linear.append((column, value))
            elif counted:
                constant += value
            elif self._at > before:
                raise self._expected("a number or a variable")
            else:
                break
        return linear, products, constant

    def _objective_over(self) -> bool:
        """Whether the name here is a heading, as after a constant or an empty objective."""
        at = self._at
        after = self._items[at - 1].kind
        two_words = self._items[at + 1].text.lower() in ("to", "that")
        if after in _SIGNS or (after == NUMBER and not self._tokens.opens_line(at) and not two_words):
            return False
        goes_on = self._items[at + 1].kind in ("+", "-", "*", "^") and not self._tokens.opens_line(at + 1)
        return not (goes_on and self._items[at].text in self._tokens.declared) and bool(self._heading("objective"))

    def _coefficient(self) -> float:
        token = self._items[self._at]
        exponent = re.search("[eE].*", token.text) if self._items[self._at + 1].kind != NAME else None
        if exponent and exponent[0] in self._tokens.declared:
            raise self._expected(f"a space before the variable {exponent[0]}")
        if math.isinf(token.value):
            raise self._expected("a finite number")
        self._at += 1
        if self._items[self._at].kind == "*" and self._items[self._at + 1].kind == NAME:
            self._at += 1
        return token.value

    def _factor(self, column: int) -> int:
        self._at += 1
        if self._items[self._at - 1].kind == "*":
            return self._variable()
        self._two("a square, ^ 2")
        return column

    def _brackets(self, sign: float) -> Products:
        start = self._at
        self._at += 1
        linear, products, constant = self._expression(bracketed=True)
        if linear or constant:
            raise InputError(f"{self._tokens.place(start)}: not a valid LP file: only products belong in [ ]")
        self._take("]", "+, − or ]")
        if self._items[self._at].kind == "/":
            self._at += 1
            self._two("/ 2")
            sign /= 2
        return [(first, second, sign * value) for first, second, value in products]

    def _two(self, wanted: str) -> None:
        if self._items[self._at].value != 2:
            raise self._expected(wanted)
        self._at += 1

    def _label(self) -> str:
        token = self._items[self._at]
        self._at += token.kind == LABEL
        return token.text if token.kind == LABEL else ""

    def _variable(self) -> int:
        return self._draft.column(self._take(NAME, "a variable").text)

    def _sign(self) -> float:
        sign = 1.0
        while (kind := self._items[self._at].kind) in _SIGNS:
            sign *= _SIGNS[kind]
            self._at += 1
        return sign

    def _number(self, wanted: str) -> float:
        sign = self._sign()
        if (value := _value(self._items[self._at])) is None:
            raise self._expected(wanted)
        self._at += 1
        return sign * value

    def _take(self, kind: str, wanted: str) -> Token:
        if self._items[self._at].kind != kind:
            raise self._expected(wanted)
        self._at += 1
        return self._items[self._at - 1]

    def _place(self) -> str:
        return self._tokens.place(self._at)

    def _expected(self, wanted: str) -> InputError:
        token = self._items[self._at]
        if token.kind == END:
            return InputError(f"{self._place()}: the file ends before its 'End' line")
        semicolon = any(self._items[at].text.endswith(";") for at in (self._at - 1, self._at))
        hint = ". lp_solve's dialect is not read: have it write MPS" * semicolon
        found = token.text[:40] + ":" * (token.kind == LABEL)
        return InputError(f"{self._place()}: not a valid LP file: expected {wanted}, found {found!r}{hint}")

    def _unsupported(self, what: str, at: int) -> InputError:
        return InputError(f"{self._tokens.place(at)}: {what} are not supported")


def _value(token: Token) -> float | None:
    if token.kind == NUMBER:
        return token.value
    return math.inf if token.kind == NAME and token.text.lower() in ("inf", "infinity") else None
