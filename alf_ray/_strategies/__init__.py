"""Strategies, and which of their points are missing."""

from alf_ray._search.auto import Auto
from alf_ray._search.custom import Custom
from alf_ray._search.fit import Fit
from alf_ray._search.grid import Grid, Tpe
from alf_ray._search.recipe import FromRecipe, Rules
from alf_ray._search.rule import ByRule
from alf_ray._search.strategy import Strategy
from alf_ray._search.trajectory import Alm, Penalty

STRATEGIES: dict[str, type[Strategy]] = {
    "grid": Grid,
    "penalty": Penalty,
    "alm": Alm,
    "tpe": Tpe,
    "auto": Auto,
    "fit": Fit,
    "recipe": FromRecipe,
    "rule": ByRule,
    "custom": Custom,
    "_rules": Rules,
}
