"""Running batches of points on Ray. Only this package imports it."""
