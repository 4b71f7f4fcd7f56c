"""Sizes past which input is refused before memory is taken. docs/sweep-files.md lists them for users."""

VARIABLES = 20_000
CONSTRAINTS = 20_000
TERMS = 50_000_000
INSTANCE_BYTES = 2**30  # after decompression
SWEEP_FILE_BYTES = 2**20
SWEEP_FILE_VALUES = 200_000  # with YAML aliases expanded
POINTS = 1_000_000
STUDIES = 10_000
READS = 100_000
READ_VALUES = 20_000_000  # reads × (variables + constraints), which one point holds at once
SWEEPS = 1_000_000_000
