"""Runs the paper's grid as a user could assemble it, from Ray Tune, dwave-samplers and Tune's MLflow callback.

python -m benchmarks.tune_peer FOLDER
"""

import sys
from typing import Any

from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import expand, states_of
from alf_ray._qubo.scales import default_temperatures
from alf_ray._qubo.setting import Setting
from alf_ray._ray.connect import private_ray
from benchmarks.common import LAMBDAS, MUS, read_instance

_INSTANCE = "qkp/jeu_100_50_5.txt"
_OPTIMUM = 56464
_EPSILON = 0.05


def _trial(config: dict[str, Any], encoding: Encoding) -> dict[str, float]:
    """Anneal one point of the grid, and return its scores."""
    from dwave.samplers import SimulatedAnnealingSampler

    bqm = expand(encoding, Setting(config["mu"], config["lambda"])).bqm()
    hot, cold = default_temperatures(encoding, config["mu"])
    samples = SimulatedAnnealingSampler().sample(bqm, num_reads=50, num_sweeps=1000, beta_range=(1 / hot, 1 / cold))

    problem = encoding.problem
    x = states_of(samples, list(range(len(problem.variables))))
    is_feasible = ~problem.violated(x).any(axis=1)
    is_success = is_feasible & (problem.objective(x) >= (1 - _EPSILON) * _OPTIMUM)
    return {"feasibility": is_feasible.mean(), "success_probability": is_success.mean()}


def main(folder: str) -> None:
    with private_ray(None):
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback

        encoding = encode(read_instance(_INSTANCE), "log")
        logger = MLflowLoggerCallback(f"sqlite:///{folder}/peer.db", experiment_name="peer")
        tuner = tune.Tuner(
            tune.with_parameters(_trial, encoding=encoding),
            param_space={"mu": tune.grid_search(MUS), "lambda": tune.grid_search(LAMBDAS)},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=folder, callbacks=[logger], verbose=0),
        )
        results = tuner.fit()
        if results.num_errors or len(results) != len(MUS) * len(LAMBDAS):
            sys.exit("the peer did not finish every point")


if __name__ == "__main__":
    main(sys.argv[1])
