"""Reads LP files, as CPLEX, Gurobi, SCIP, GLPK and the modelling tools write them.

No library reads all of these dialects. Here every token either goes into the draft or stops the reading, so no
constraint, variable or term can be lost on the way.

`comments` removes the comments, and `tokens` cuts the rest into tokens. `parser` then moves a `cursor` over them. It
asks `sections` whether a heading begins at the cursor, and has `expressions` read the sums of terms.
"""

from alf_ray._model.readers.lp.parser import read

__all__ = ["read"]
