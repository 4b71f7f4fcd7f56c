"""The sizes past which input is refused before memory is taken. docs/experiment-files.md lists them for users."""

# A model
MAX_VARIABLES = 20_000
MAX_CONSTRAINTS = 500_000
MAX_TERMS = 50_000_000
MAX_EXPANDED_TERMS = 1_000_000  # the terms that products of integers and higher powers add when they are put in bits
MAX_INSTANCE_BYTES = 2**30  # after decompression

# An experiment file
MAX_EXPERIMENT_FILE_BYTES = 2**20
MAX_EXPERIMENT_FILE_VALUES = 200_000  # with YAML aliases expanded

# An experiment
MAX_POINTS = 1_000_000
MAX_STUDIES = 10_000

# A point
MAX_READS = 100_000
MAX_READ_VALUES = 250_000_000  # reads × (variables + slack bits), which one point holds in memory at once
MAX_SWEEPS = 1_000_000_000  # of one read
