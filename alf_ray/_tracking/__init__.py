"""MLflow as a view of the store. Only this package imports it, and only in a process of its own."""
