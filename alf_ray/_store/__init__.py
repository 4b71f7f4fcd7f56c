"""The output folder: the only truth about a sweep. docs/store.md describes the format."""
