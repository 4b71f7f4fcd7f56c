"""Strategies, and the scoring of the points that they visit."""

from alf_ray._search.auto import Auto
from alf_ray._search.grid import Grid, Tpe
from alf_ray._search.strategy import Strategy
from alf_ray._search.trajectory import Alm, Penalty

STRATEGIES: dict[str, type[Strategy]] = {
    "grid": Grid,
    "penalty": Penalty,
    "alm": Alm,
    "tpe": Tpe,
    "auto": Auto,
}
