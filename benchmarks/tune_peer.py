"""The paper's grid as a user could assemble it: Ray Tune, dwave-samplers and Tune's MLflow callback."""

import sys
from typing import Any

from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import expand, states_of
from alf_ray._qubo.scales import temperatures
from alf_ray._qubo.setting import Setting
from alf_ray._ray.connect import local_ray
from benchmarks.common import LAMBDAS, MUS, problem


def _trial(config: dict[str, Any], encoding: Encoding) -> dict[str, float]:
    from dwave.samplers import SimulatedAnnealingSampler

    model = expand(encoding, Setting(config["mu"], config["lambda"], None)).bqm()
    hot, cold = temperatures(encoding, config["mu"])
    samples = SimulatedAnnealingSampler().sample(model, num_reads=50, num_sweeps=1000, beta_range=(1 / hot, 1 / cold))
    x = states_of(samples, list(range(len(encoding.problem.variables))))
    feasible = ~encoding.problem.violated(x).any(axis=1)
    success = feasible & (encoding.problem.objective(x) >= 0.95 * 56464)
    return {"feasibility": feasible.mean(), "success_probability": success.mean()}


def main(folder: str) -> None:
    with local_ray(None):
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback

        logger = MLflowLoggerCallback(f"sqlite:///{folder}/peer.db", experiment_name="peer")
        results = tune.Tuner(
            tune.with_parameters(_trial, encoding=encode(problem("qkp/jeu_100_50_5.txt"), "log")),
            param_space={"mu": tune.grid_search(MUS), "lambda": tune.grid_search(LAMBDAS)},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=folder, callbacks=[logger], verbose=0),
        ).fit()
        if results.num_errors or len(results) != len(MUS) * len(LAMBDAS):
            sys.exit("the peer did not finish every point")


if __name__ == "__main__":
    main(sys.argv[1])
