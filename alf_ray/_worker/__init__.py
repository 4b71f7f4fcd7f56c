"""The tasks that a worker runs on its own part of the store: a study, and all that needs only one instance.

Each is a streaming task (see `_ray/streaming.py`), and writes nothing: it reports to the driver, which stores it.
"""
