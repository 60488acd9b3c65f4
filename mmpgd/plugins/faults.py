"""The ways in which a call of a user's code can end without an answer."""

from mmpgd.validation import InputError


class MachineFaultError(InputError):
    """This machine cannot run the code as the driver would. The run stops: it must not become a detector's number."""


class DetectorError(RuntimeError):
    """A detector that runs in another process has raised, crashed or run out of time. It fails on that trial."""
