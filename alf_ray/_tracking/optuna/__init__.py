"""The writer of Optuna's storage."""
