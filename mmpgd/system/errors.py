"""The errors that the command line reports as a message, without a traceback."""


class InputError(ValueError):
    """Input that cannot be used, such as a wrong shape, an unknown name or a file that cannot be read.

    The message names the cause. The command line prints it without a traceback, and exits with status 2. It is a
    ``ValueError``, so a program can catch either class.

    Examples:
        >>> import mmpgd
        >>> try:
        ...     mmpgd.Scenario(n_devices=10, n_active=11)
        ... except mmpgd.InputError as error:
        ...     print("n_active" in str(error))
        True
    """


class ClusterError(InputError):
    """A cluster has failed: its head is lost or cannot be reached, or its nodes or workers keep dying.

    The input is not at fault, and the same command resumes once the cluster works again. This is a subclass of
    ``InputError`` so that programs which catch that class for such failures keep working.
    """
