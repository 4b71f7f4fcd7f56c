"""The errors that alf-ray raises, and the class of its warnings."""


class InputError(ValueError):
    """A file, key or argument is wrong. The command line exits with 2."""


class RunError(RuntimeError):
    """The input is fine, but the work could not be completed. The command line exits with 1."""


class DoubtWarning(UserWarning):
    """The work goes on, but its result may not be what the user takes it for."""
