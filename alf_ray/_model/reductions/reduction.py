"""Reduces a `Statement` to a `Problem`, which has only bits, a quadratic objective and linear constraints.

A model of integers with linear constraints and a quadratic objective is just spelled in bits (integers.py).
Any other model takes these steps:

1. Continuous variables are put on grids (grids.py).
2. Missing bounds are derived (bounds.py, nonlinear_bounds.py), and the integers are spelled in bits (integers.py).
3. Indicators, SOS1 sets and soft constraints become polynomials over bits (bit_model.py).
4. Product bits lower the polynomials' degrees (products.py).
5. The way back is attached to the problem (to_original.py).
"""

from collections.abc import Mapping

from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.problem import Integer, Problem, check_size, transformed
from alf_ray._model.reductions.bit_model import BitModel
from alf_ray._model.reductions.grids import Step, ValueGrid, choose_grids, in_counts, no_solution_on_grid
from alf_ray._model.reductions.integers import integer_bounds, linear_model_in_bits, name_bits, spell_variables
from alf_ray._model.reductions.matrices import QuadraticObjective
from alf_ray._model.reductions.nonlinear_bounds import fill_missing_bounds
from alf_ray._model.reductions.polynomials import degree
from alf_ray._model.reductions.products import lower_degrees
from alf_ray._model.reductions.statement import Statement, as_arrays, with_repeats_numbered
from alf_ray._model.reductions.to_original import build_original
from alf_ray._text import first_few, warn


def to_problem(statement: Statement, step: Step, where: str) -> Problem:
    """Return the problem of a statement. `step` puts its continuous variables on grids."""
    variable_count = len(statement.columns.names)
    check_size(where, variable_count, len(statement.constraints))
    if not variable_count:
        raise InputError(f"{where}: the model has no variables")
    grids = choose_grids(statement.columns, step, where)

    if not grids and _needs_no_helpers(statement):
        problem = linear_model_in_bits(
            statement.columns,
            QuadraticObjective.from_polynomial(statement.objective, variable_count),
            as_arrays(statement.constraints, variable_count),
            constraint_names=with_repeats_numbered([constraint.name for constraint in statement.constraints]),
            sense=statement.sense,
            where=where,
        )
        if problem is not None:
            return problem
    return _reduce(statement, grids, where)


def _needs_no_helpers(statement: Statement) -> bool:
    if statement.sets or degree(statement.objective) > 2:
        return False
    return all(constraint.is_linear for constraint in statement.constraints)


def _reduce(statement: Statement, grids: Mapping[int, ValueGrid], where: str) -> Problem:
    """Take a statement through all five steps."""
    columns = statement.columns
    names_on_grid = [columns.names[variable] for variable in grids if columns.low[variable] != columns.high[variable]]
    counted = in_counts(statement, grids, where)
    integers = _bounded_integers(counted, names_on_grid, where)

    model = BitModel(counted, integers, grids, where)
    if not model.bit_count:  # every variable has just one value, but a problem needs a bit
        model.add_helper_bit("unused")
    links = lower_degrees(model, where)

    own_bits = name_bits(integers)
    helper_names = [f"{own_bits.mark}{role}{k}" for k, role in enumerate(model.helper_roles)]
    objective = QuadraticObjective.from_polynomial(model.objective, model.bit_count)
    constraints = as_arrays(model.constraints, model.bit_count)
    problem = Problem.from_arrays(
        objective.products + sparse.diags_array(objective.linear),
        constraints.matrix,
        constraints.relations,
        constraints.bounds,
        sense=statement.sense,
        offset=objective.offset,
        name=where,
        variables=[*own_bits.names, *helper_names],
        constraints=with_repeats_numbered([constraint.name for constraint in model.constraints]),
    )
    if names_on_grid:
        warn(
            f"{where}: a grid stands in for {first_few(names_on_grid)}, so f* and all solutions are those of the grid."
        )
    labels = (*own_bits.labels, *helper_names) if columns.labels else None
    return transformed(problem, build_original(counted, integers, grids, links), labels=labels, wholes=tuple(integers))


def _bounded_integers(statement: Statement, names_on_grid: list[str], where: str) -> list[Integer]:
    """Derive the bounds of a statement's variables, which must all be integers, and return how bits spell them."""
    linear = [constraint for constraint in statement.constraints if constraint.is_linear]
    box = integer_bounds(statement.columns, as_arrays(linear, len(statement.columns.names)))
    box = fill_missing_bounds(statement.hard_constraints, box)
    if names_on_grid and box.is_empty():
        raise InputError(f"{where}: {no_solution_on_grid(names_on_grid)}")
    return spell_variables(statement.columns, box, where)
