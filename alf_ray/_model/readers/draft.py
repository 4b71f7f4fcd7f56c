"""A model as an LP, MPS or QPLIB file states it: rows with two sides, and columns that tools have added."""

from pathlib import Path

from alf_ray._model.omitted import Omitted
from alf_ray._model.problem import Sense
from alf_ray._model.reductions.grids import Grid
from alf_ray._model.reductions.statement import Entries, Sos1


class Draft:
    """A reader fills it in. Each row is low ≤ a·x ≤ high, and a column may be of any type."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sense: Sense = "min"
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.lower: dict[int, float] = {}  # by column; 0 where none is stated
        self.upper: dict[int, float] = {}  # likewise, infinity
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.costs, self.products, self.entries = Entries(), Entries(), Entries()  # costs have one row
        self.rows: list[tuple[str, float, float]] = []  # the name, which may be empty; low; high
        self.row_products: dict[int, list[tuple[int, int, float]]] = {}  # by row: two columns and a coefficient
        self.indicators: dict[int, tuple[int, int]] = {}  # by row: a column, and its value while the row applies
        self.sets: list[Sos1] = []
        self.domains: dict[int, Grid] = {}  # by column: evenly spaced values other than the integers
        # A solution names all of these columns. A file has none, because it does not say which ones a tool has added.
        self.user_columns: set[int] | None = None
        self.omitted: list[Omitted] = []  # the user's variables that have no column

    def column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def add_product(self, row: int, first: int, second: int, value: float) -> None:
        if value:
            self.row_products.setdefault(row, []).append((first, second, value))
