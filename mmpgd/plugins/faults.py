"""The ways in which a call of a user's code can end without an answer, and whether the machine is the cause.

A detector that fails on a trial is scored as if it had missed every device. A failure that the machine has caused must
therefore never be taken for the detector's. Where the cause is in doubt, the run stops and nothing is scored.
"""

import errno
import os
import re
import signal
import subprocess
import traceback
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from mmpgd.validation import InputError

_NO_MEMORY = re.compile(
    r"MemoryError(?=[:(]|$)"  # Python, NumPy, Numba and CuPy
    r"|(?i:out[ _-]of[ _-]memory|(not enough|insufficient|lack of) memory)"  # CUDA, JAX, Octave, MATLAB and solvers
    r"|(?i:(can ?not|can't|could not|couldn't|unable to|failed to) allocate ([\w ]*memory|[\d.]+ ?(\w{0,2}B\b|bytes)))"
    r"|(?i:memory allocation\b.*\b(fail|error)|(malloc|allocation) fail)"  # OpenBLAS, Rust and SuperLU
    r"|paging file is too small|WinError (8|14|1455)\]"  # Windows, in any language
    r"|bad_alloc|bad allocation"  # C++
    r"|RESOURCE_EXHAUSTED|OOM when allocating|_ALLOC_FAILED"  # XLA, TensorFlow, and CUDA's libraries
    r"|array is too big|exceeds maximum array size"  # NumPy and MATLAB, before they ask the system
    r"|failed to map segment|can't start new thread|Thread creation failed"  # under a limit on the address space
)
_TROUBLES = {
    errno.ENOSPC: "a disk is full",
    errno.EDQUOT: "a disk quota is full",
    errno.EFBIG: "the limit on a file's size is reached",
    errno.EMFILE: "the limit on open files is reached",
    errno.EAGAIN: "the system has no process or lock to spare",
    errno.EIO: "a disk or the terminal fails",
    errno.ESTALE: "a network disk fails",
    errno.EPIPE: "the process that reads its output has ended",
}
_CRASHES = ("SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL", "SIGBUS", "SIGTRAP", "SIGSYS")
_OWN_SIGNALS = (*_CRASHES, "SIGPIPE", "SIGALRM", "SIGVTALRM", "SIGPROF")
OUTSIDE_SIGNALS = {
    int(number): number.name
    for number in signal.Signals
    if number.name.startswith("SIG") and number.name not in _OWN_SIGNALS  # Windows lists its console's events too
}
"""The signals that a program does not bring on itself by a crash or with a timer."""
_WINDOWS_CTRL_C = 0xC000013A


class MachineFaultError(InputError):
    """This machine cannot run the code as the driver would. The run stops: it must not become a detector's number."""


class MemoryFaultError(MachineFaultError):
    """The code was refused memory, or was killed for lack of it. It may fit when fewer trials run at a time."""


class KilledError(MachineFaultError):
    """A signal from outside has ended the code."""


class DetectorError(RuntimeError):
    """A detector that runs in another process has raised, crashed or run out of time. It fails on that trial."""


def raise_if_machine_fault(error: BaseException, what: str = "the detector") -> None:
    """Raise if the machine has caused an error of a user's code, and return if the code itself has.

    The machine's faults are a lack of memory, disk space, file handles or processes, a failing disk, a closed output,
    and a signal from outside. They are also found where another exception wraps them, and where a process that the
    code has started reports them.

    Args:
        error: what was caught.
        what: the code that was running, for the message.

    Raises:
        MachineFaultError: for such a fault.
        KeyboardInterrupt: if the code has turned Ctrl-C into another error.
    """
    for link in _chain(error):
        text = _text(link)
        if isinstance(link, MachineFaultError | KeyboardInterrupt):
            raise link
        if isinstance(link, MemoryError) or lack_of_memory_in(text):
            raise memory_fault(what, lack_of_memory_in(text) or text) from error
        for number, trouble in _TROUBLES.items():
            said = os.strerror(number)  # Windows has no words for some, and other words in its own errors
            if (isinstance(link, OSError) and link.errno == number) or (said in text and "Unknown" not in said):
                raise MachineFaultError(f"{what} cannot go on, since {trouble} ({text.strip()[:400]})") from error
        if cause := _signal_behind(link):
            raise killed(what, cause) from error


def lack_of_memory_in(text: str) -> str | None:
    """Return the last line in which a message, or a program's output, says that memory has run out."""
    return next((line.strip() for line in reversed(text.splitlines()) if _NO_MEMORY.search(line)), None)


def memory_fault(what: str, cause: str) -> MemoryFaultError:
    """Return the error for code that has not had the memory that it needs."""
    return MemoryFaultError(
        f"{what} runs out of memory ({cause.strip()[:400]}). No detector is scored for it. "
        "Free some memory, use fewer --workers, shrink the scenario or leave the detector out."
    )


def killed(what: str, cause: str) -> KilledError:
    """Return the error for code that a signal from outside has ended."""
    return KilledError(f"{what} was ended by {cause}. No detector is scored for it.")


def outside_signal(status: int) -> str | None:
    """Name the signal from outside that has ended a process with this exit status, if one has.

    A shell reports the signal n as the status 128 + n. Programs use such numbers too, so only the usual four count.
    """
    if status == _WINDOWS_CTRL_C:
        return "Ctrl-C"
    return OUTSIDE_SIGNALS.get(status - 128 if status in (129, 130, 137, 143) else -status)


def _chain(error: BaseException) -> Iterator[BaseException]:
    """Yield an error and all that it wraps, but not an earlier one that a caller of mmpgd is still handling."""
    catcher = error.__traceback__ and error.__traceback__.tb_frame.f_back
    callers = {frame for frame, _ in traceback.walk_stack(catcher)} if catcher else set()
    waiting, seen = [error], set[int]()
    while waiting:
        link = waiting.pop()
        if id(link) not in seen and not (link.__traceback__ and link.__traceback__.tb_frame in callers):
            seen.add(id(link))
            yield link
            members = link.exceptions if isinstance(link, BaseExceptionGroup) else link.args
            waiting += [one for one in (*members, link.__context__, link.__cause__) if isinstance(one, BaseException)]


def _text(error: BaseException) -> str:
    """Return an error's type and message, with the end of what a program that has failed printed.

    Indented lines are left out of a traceback in the message, since they quote source code.
    """
    text = "".join(traceback.format_exception_only(error))
    if isinstance(error, subprocess.CalledProcessError):
        for printed in filter(None, (error.output, error.stderr)):
            text += "\n" + (printed[-4000:].decode(errors="replace") if isinstance(printed, bytes) else printed[-4000:])
    return re.sub(r"(?m)^ +File \".*\n( {4}.*\n)*", "", text)


def _signal_behind(error: BaseException) -> str | None:
    """Name the signal that has ended a process of the user's code, or whose handler has raised this error."""
    if isinstance(error, subprocess.CalledProcessError):
        return outside_signal(error.returncode)
    if isinstance(error, BrokenExecutor) and "terminated" in str(error):
        crashed = any(f"{name}(" in str(error) for name in _CRASHES) or "EXIT(" in str(error)  # only joblib says so
        return None if crashed else "the loss of a process that it had started"
    handlers = {getattr(signal.getsignal(number), "__code__", None): name for number, name in OUTSIDE_SIGNALS.items()}
    frames = traceback.walk_tb(error.__traceback__)
    return next((handlers[frame.f_code] for frame, _ in frames if frame.f_code in handlers), None)
