"""The strategy `tpe`: single points that Optuna picks, by default with its tree-structured Parzen estimator."""

from alf_ray._strategies.grid import Grid
from alf_ray._strategies.picks import WithPicks
from alf_ray._strategies.strategy import Count


class Tpe(WithPicks, Grid):
    """A grid from whose axes Optuna always picks, so it must be given a number of `trials`."""

    trials: Count
