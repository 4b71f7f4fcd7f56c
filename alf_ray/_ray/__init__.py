"""Running tasks on Ray, or in this process. Only this package imports Ray.

Start at task.py, which is what a worker runs, and then read ray_pool.py, which sends tasks to the workers.
"""
