"""The errors that the command line reports as a message, without a traceback."""


class InputError(ValueError):
    """Input that cannot be used. The command line prints the message and exits with status 2."""


class ClusterError(InputError):
    """A cluster has failed: its head is lost or cannot be reached, or its nodes or workers keep dying.

    The input is not at fault, and the same command resumes once the cluster works again. This is a subclass of
    ``InputError`` so that programs which catch that class for such failures keep working.
    """
