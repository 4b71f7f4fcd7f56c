"""Reads MPS files, free or fixed. Every field either goes into the draft or stops the reading.

MPS calls a variable a *column*. A *row* is a constraint, or is of type N: the objective, or a *free row*, which
constrains nothing. A *field* is one item of a line.

`parser` goes through the lines. It leaves the BOUNDS section to `bounds`, and the sections of products to `quadratic`.
"""

from alf_ray._model.readers.mps.parser import read

__all__ = ["read"]
