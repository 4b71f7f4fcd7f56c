"""The least that the paper's grid can cost on Ray and MLflow: an empty task and a one-metric run for each point."""

import gc
import os
import sys

from alf_ray._tracking.places import ENVIRONMENT

POINTS = 441


def main(folder: str) -> None:
    gc.set_threshold(100_000)  # as alf-ray's writer has it
    os.environ.update(ENVIRONMENT)
    from mlflow.entities import Metric, Param

    from alf_ray._cluster.connect import local_ray
    from alf_ray._tracking.experiment import connect

    with local_ray(None):
        import ray

        task = ray.remote(lambda: 1.0)
        values = ray.get([task.remote() for _ in range(POINTS)])
    os.chdir(folder)
    client = connect(None)
    experiment = client.create_experiment("bare")
    for index, value in enumerate(values):
        run = client.create_run(experiment).info.run_id
        client.log_batch(run, [Metric("value", value, 0, 0)], [Param("point", str(index))])
        client.set_terminated(run)


if __name__ == "__main__":
    main(sys.argv[1])
