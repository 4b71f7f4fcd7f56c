"""`rule`: the weight that another tool would give, on the standard QUBO with slack bits."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from alf_ray._formulation.encoding import Encoding
from alf_ray._formulation.setting import Setting
from alf_ray._scoring.point import Params, Point
from alf_ray._search.strategy import Context, Strategy


def _largest_coefficient(encoding: Encoding) -> float:
    problem = encoding.problem
    return float(abs(np.concatenate([problem.linear, problem.quadratic.data])).max())


# Each gives the weight w of r², which is μ/2.
WEIGHTS: dict[str, Callable[[Encoding], float]] = {
    "dimod": lambda encoding: 10 * _largest_coefficient(encoding) or 1.0,
}


class ByRule(Strategy):
    formulated = ("log", "equal")

    rule: Literal["dimod"]

    def advance(self, params: Params, history: Sequence[Point], context: Context) -> Setting | None:
        return Setting(2 * WEIGHTS[self.rule](context.encoding), 0.0, context.sweeps)
