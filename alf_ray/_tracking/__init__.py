"""Copying an experiment's results into MLflow and into Optuna's storage.

Both are views: the store is the only truth, and a view can be rebuilt from it at any time. A process of its own, the
writer, adds to each view what it lacks, so that neither can stall or lose an experiment. Start at handle.py, the
driver's side, and then read writer.py and sync.py. Only this package imports MLflow, and only in the writer.
"""
