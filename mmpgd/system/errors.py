"""The error that is the user's to mend."""


class InputError(ValueError):
    """Input that cannot be used. The command line prints the message and exits with status 2."""
