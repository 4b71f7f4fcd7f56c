"""Strategies, and which of their points are missing."""

from alf_ray._strategies.alm import Alm, Penalty
from alf_ray._strategies.auto import Auto
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._strategies.fit.strategy import Fit
from alf_ray._strategies.formula import ByRule
from alf_ray._strategies.grid import Grid, Tpe
from alf_ray._strategies.recipe import FromRecipe, Rules
from alf_ray._strategies.strategy import Strategy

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
