"""CP-SAT and SCIP on one model, in an environment without alf-ray. Prints the best objective, or null.

    solving_peers.py cp-sat BITS.npz SECONDS TARGET LNS
    solving_peers.py scip MODEL.lp SECONDS TARGET SEED

Reading and building the model are not counted. Each stops once it reaches the target.
"""

import json
import os
import sys
from typing import Any

import numpy as np


def cp_sat(file: str, seconds: float, target: float, lns: int) -> float | None:
    """The model in bits, to be minimised. It has a worker for each core, since more do worse.

    With `lns`, all its time goes to large neighbourhood search.
    """
    from ortools.sat.python import cp_model

    given, model = dict(np.load(file)), cp_model.CpModel()
    x = [model.new_bool_var("") for _ in given["linear"]]
    terms, costs = list(x), given["linear"].tolist()
    for i, j, cost in zip(*(given[key].tolist() for key in ("first", "second", "products")), strict=True):
        terms.append(both := model.new_bool_var(""))
        costs.append(cost)
        model.add_bool_or([~x[i], ~x[j], both])
        model.add_bool_and([x[i], x[j]]).only_enforce_if(both)
    for k, (relation, bound) in enumerate(zip(given["relations"], given["bounds"], strict=True)):
        own = slice(*given["starts"][k : k + 2])
        numbers = np.append(given["values"][own], bound)
        scale = next(
            (10**d for d in range(7) if np.allclose(numbers * 10**d, np.round(numbers * 10**d), 0, 1e-6)), 10**7
        )
        *whole, side = np.round(numbers * scale).astype(int).tolist()
        total = cp_model.LinearExpr.weighted_sum([x[i] for i in given["columns"][own]], whole)
        model.add(total <= side if relation == "<=" else total >= side if relation == ">=" else total == side)
    model.minimize(cp_model.LinearExpr.weighted_sum(terms, costs) + float(given["offset"]))

    class Stop(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            if self.objective_value <= target:
                self.stop_search()

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, os.cpu_count()
    solver.parameters.use_lns_only, solver.parameters.cp_model_presolve = bool(lns), not lns
    return solver.objective_value if solver.solve(model, Stop()) in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None


def scip(file: str, seconds: float, target: float, seed: int) -> float | None:
    """It uses one core, so two run side by side: one as it comes, and one with its emphasis on heuristics."""
    import pyscipopt

    model: Any = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(file)
    sign = 1 if model.getObjectiveSense() == "minimize" else -1
    if seed:
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setParams({"limits/time": seconds, "limits/primal": sign * target, "randomization/randomseedshift": seed})
    model.optimize()
    return sign * model.getObjVal() if model.getNSols() else None


if __name__ == "__main__":
    name, file, seconds, target, way = sys.argv[1:]
    print(json.dumps((scip if name == "scip" else cp_sat)(file, float(seconds), float(target), int(way))))
