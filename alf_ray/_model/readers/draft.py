"""Defines `Draft`: a model as an LP, MPS or QPLIB file states it, or as a modelling library holds it.

As in those files, a *column* is a variable, and a *row* is a constraint with two sides: low ≤ a·x ≤ high. Both are
known by their indices. Some columns are not the user's: tools add them to express a constant or a range.
"""

from pathlib import Path

from alf_ray._model.omitted import OmittedVariable
from alf_ray._model.problem import Sense
from alf_ray._model.reductions.grids import ValueGrid
from alf_ray._model.reductions.matrices import Entries
from alf_ray._model.reductions.statement import Sos1


class Draft:
    """A model that a reader fills in. from_draft.py then turns it into a `Problem`."""

    def __init__(self, path: Path) -> None:
        self.path = path

        # The columns
        self.columns: dict[str, int] = {}  # each column's index, by its name
        self.lower: dict[int, float] = {}  # the stated lower bounds. The others are 0
        self.upper: dict[int, float] = {}  # the stated upper bounds. The others are infinite
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.domains: dict[int, ValueGrid] = {}  # for columns that take evenly spaced values other than the integers
        # A solution names all of these columns. A file has None, because it does not say which ones a tool has added.
        self.user_columns: set[int] | None = None
        self.omitted: list[OmittedVariable] = []  # the user's variables that have no column

        # The objective
        self.sense: Sense = "min"
        self.offset = 0.0
        self.costs = Entries()  # [0, column]: its linear terms
        self.products = Entries()  # [column, column]

        # The constraints
        self.rows: list[tuple[str, float, float]] = []  # the name, which may be empty; low; high
        self.entries = Entries()  # [row, column]: the rows' linear terms
        self.row_products: dict[int, list[tuple[int, int, float]]] = {}  # by row: two columns and a coefficient
        self.indicators: dict[int, tuple[int, int]] = {}  # by row: a column, and its value while the row applies
        self.sets: list[Sos1] = []

    def column(self, name: str) -> int:
        """Return the index of the column with this name, and add the column if it is new."""
        return self.columns.setdefault(name, len(self.columns))

    def add_product(self, row: int, first: int, second: int, value: float) -> None:
        """Add the term value × first × second to a row, unless it is 0."""
        if value:
            self.row_products.setdefault(row, []).append((first, second, value))
