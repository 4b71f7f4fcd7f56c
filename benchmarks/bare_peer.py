"""The least that the paper's grid can cost on Ray and MLflow: a task and a one-metric run for each point.

The tasks only spin, for as long as the annealing took, because Ray's processes use CPU for as long as they are up.
"""

import gc
import os
import sys
import time

from alf_ray._views.places import ENVIRONMENT

POINTS = 441


def spin(seconds: float) -> float:
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        sum(range(1000))
    return seconds


def main(folder: str, seconds: float) -> None:
    gc.set_threshold(100_000)  # as alf-ray's writer has it
    os.environ.update(ENVIRONMENT)
    from mlflow.entities import Metric, Param

    from alf_ray._cluster.connect import local_ray
    from alf_ray._views.database import connect

    with local_ray(None):
        import ray

        task = ray.remote(spin)
        values = ray.get([task.remote(seconds / POINTS) for _ in range(POINTS)])
    os.chdir(folder)
    client = connect(lambda **_: None)
    experiment = client.create_experiment("bare")
    for index, value in enumerate(values):
        run = client.create_run(experiment).info.run_id
        client.log_batch(run, [Metric("value", value, 0, 0)], [Param("point", str(index))])
        client.set_terminated(run)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
