"""Drives an experiment: from its file to a complete store, a report, and its runs in MLflow and Optuna's storage."""
