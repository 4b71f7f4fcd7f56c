"""The strategies, which decide what settings to try. Each has a file or a folder of its own.

strategy.py says what a strategy is. space.py, picks.py, budget.py and transfer.py hold what several of them share.
"""

from alf_ray._strategies.alm import Alm
from alf_ray._strategies.auto import Auto
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._strategies.fit.strategy import Fit
from alf_ray._strategies.fit.tried_rules import TriedRules
from alf_ray._strategies.formula import Formula
from alf_ray._strategies.grid import Grid
from alf_ray._strategies.penalty import Penalty
from alf_ray._strategies.recipe import FromRecipe
from alf_ray._strategies.strategy import Strategy
from alf_ray._strategies.tpe import Tpe

# By their `kind` in an experiment file. A kind that starts with an underscore is never suggested to users.
STRATEGIES: dict[str, type[Strategy]] = {
    "grid": Grid,
    "penalty": Penalty,
    "alm": Alm,
    "tpe": Tpe,
    "auto": Auto,
    "fit": Fit,
    "recipe": FromRecipe,
    "rule": Formula,
    "custom": Custom,
    "_rules": TriedRules,
}
