"""MLflow and Optuna's storage as views of the store. Only this package imports MLflow, in a process of its own."""
