"""The public functions and the types that they return."""
