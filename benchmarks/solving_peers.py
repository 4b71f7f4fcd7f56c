"""Runs CP-SAT or SCIP on one model, in an environment without alf-ray, and prints the best objective or null.

    solving_peers.py cp-sat BITS.npz SECONDS TARGET default|lns
    solving_peers.py scip MODEL.lp SECONDS TARGET default|heuristics

Reading and building the model are not counted in the seconds. A solver stops once it reaches the target. The target
and the printed objective are both to be minimised, whatever the model's sense.
"""

import json
import os
import sys
from typing import Any

import numpy as np

_MAX_DECIMALS = 7  # CP-SAT takes only integers in constraints, so numbers with more decimals are rounded.

Arrays = dict[str, np.ndarray]  # a model in bits, as `solving.cp_sat` writes it


def cp_sat(file: str, seconds: float, target: float, variant: str) -> float | None:
    """Run CP-SAT. In the variant "lns", all its time goes to large neighbourhood search."""
    from ortools.sat.python import cp_model

    arrays = dict(np.load(file))
    model = cp_model.CpModel()
    bits = [model.new_bool_var("") for _ in arrays["linear"]]
    _add_objective(model, bits, arrays)
    _add_constraints(model, bits, arrays)

    class StopAtTarget(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            if self.objective_value <= target:
                self.stop_search()

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = os.cpu_count()  # More workers than cores do worse.
    solver.parameters.use_lns_only = variant == "lns"
    solver.parameters.cp_model_presolve = variant != "lns"
    status = solver.solve(model, StopAtTarget())
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None
    return solver.objective_value


def _add_objective(model: Any, bits: list[Any], arrays: Arrays) -> None:
    """Add the objective, with one more Boolean variable for each product of two bits."""
    from ortools.sat.python.cp_model import LinearExpr

    products = []
    for first, second in zip(arrays["first_factors"].tolist(), arrays["second_factors"].tolist(), strict=True):
        product = model.new_bool_var("")
        model.add_bool_or([~bits[first], ~bits[second], product])
        model.add_bool_and([bits[first], bits[second]]).only_enforce_if(product)
        products.append(product)
    costs = arrays["linear"].tolist() + arrays["product_costs"].tolist()
    model.minimize(LinearExpr.weighted_sum(bits + products, costs) + float(arrays["offset"]))


def _add_constraints(model: Any, bits: list[Any], arrays: Arrays) -> None:
    from ortools.sat.python.cp_model import LinearExpr

    starts = arrays["constraint_starts"]
    for index, relation in enumerate(arrays["relations"]):
        terms = slice(starts[index], starts[index + 1])
        numbers = np.append(arrays["term_coefficients"][terms], arrays["bounds"][index])
        *coefficients, bound = _scaled_to_integers(numbers)
        variables = [bits[variable] for variable in arrays["term_variables"][terms]]
        left_side = LinearExpr.weighted_sum(variables, coefficients)
        if relation == "<=":
            model.add(left_side <= bound)
        elif relation == ">=":
            model.add(left_side >= bound)
        else:
            model.add(left_side == bound)


def _scaled_to_integers(numbers: np.ndarray) -> list[int]:
    """Multiply the numbers by the least power of ten that makes them all integers."""
    for decimals in range(_MAX_DECIMALS + 1):
        scaled = numbers * 10**decimals
        if np.allclose(scaled, np.round(scaled), rtol=0, atol=1e-6):
            break
    return np.round(scaled).astype(int).tolist()


def scip(file: str, seconds: float, target: float, variant: str) -> float | None:
    """Run SCIP. The variant "heuristics" has another seed, and puts its emphasis on finding solutions."""
    import pyscipopt

    model: Any = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(file)
    sign = 1 if model.getObjectiveSense() == "minimize" else -1
    if variant == "heuristics":
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParam("randomization/randomseedshift", 1)
    model.setParams({"limits/time": seconds, "limits/primal": sign * target})
    model.optimize()
    if model.getNSols() == 0:
        return None
    return sign * model.getObjVal()


def main() -> None:
    name, file, seconds, target, variant = sys.argv[1:]
    solver = scip if name == "scip" else cp_sat
    print(json.dumps(solver(file, float(seconds), float(target), variant)))


if __name__ == "__main__":
    main()
