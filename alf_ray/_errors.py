"""The two ways in which alf-ray says no."""


class InputError(ValueError):
    """A file, key or argument is wrong. The command line exits with 2."""


class RunError(RuntimeError):
    """The input is fine, but the work could not be completed. The command line exits with 1."""
