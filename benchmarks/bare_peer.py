"""The least that the paper's grid can cost on Ray: a task for each point.

The tasks only spin, for as long as the annealing took, because Ray's processes use CPU for as long as they are up.
"""

import sys
import time

from alf_ray._cluster.connect import local_ray

POINTS = 441


def spin(seconds: float) -> float:
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        sum(range(1000))
    return seconds


if __name__ == "__main__":
    with local_ray(None):
        import ray

        task = ray.remote(spin)
        ray.get([task.remote(float(sys.argv[1]) / POINTS) for _ in range(POINTS)])
