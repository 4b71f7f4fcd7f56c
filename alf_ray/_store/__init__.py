"""The output folder: the only truth about a sweep. docs/resuming.md describes the format."""
