"""A transform is a step from the user's model toward a `Problem`, which is kept with what it takes to go back.

A problem holds them as one chain. `problem.transformed` adds a step, and `problem.latest_transform` finds one.

    Transform   What was done                                       The way back
    Restated    The arrays were rewritten, as for integers in bits  `model`, which judges the bits in the user's terms
    Original    Helper bits or a grid were added (original.py)      Its verdicts, and `restore_continuous`
    Omission    Variables were left out (omitted.py)                `restore`
    Tightened   Big-M coefficients were cut (big_m.py)              `before`
    Presolved   `fit` presolved it (_qubo/presolve.py)              `before`
"""

from dataclasses import dataclass

from alf_ray._model.exact_model import ExactModel


class Transform:
    """One step from the user's model toward a `Problem`."""


@dataclass(frozen=True, eq=False)
class Restated(Transform):
    """The problem's arrays are no longer the user's numbers. Solutions are judged on `model`, which has those."""

    model: ExactModel
