"""The writer of MLflow runs, and the server of the MLflow UI."""
