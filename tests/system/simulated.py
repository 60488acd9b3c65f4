"""Shows mmpgd the standard library of Windows or macOS, as Python's documentation describes it.

A test copies this file as ``sitecustomize.py``, so that every process that mmpgd starts has it too. Only mmpgd's own
modules are deceived, since the libraries' compiled parts are still those for Linux.
"""

import builtins
import enum
import errno
import os
import signal
import subprocess
import sys
import types

SYSTEM = os.environ.get("SIMULATED_SYSTEM")
NEW_PROCESS_GROUP = 0x200
WINDOWS_SIGNALS = ("SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM")
WINDOWS_STATUS = {-signal.SIGSEGV: 0xC0000005, -signal.SIGINT: 0xC000013A, -signal.SIGKILL: 9}


def changed(module, lacking=(), **members):
    class Changed(types.ModuleType):
        def __getattr__(self, name):
            if name in lacking:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r} on {SYSTEM}")
            return members[name] if name in members else getattr(module, name)

        def __setattr__(self, name, value):
            setattr(module, name, value)

    return Changed(module.__name__)


def only_known_signals(function):
    def call(number, *more):
        if number not in [getattr(signal, name) for name in WINDOWS_SIGNALS]:
            raise ValueError("signal number out of range")
        return function(number, *more)

    return call


class WindowsProcess(subprocess.Popen):
    def __init__(self, *arguments, creationflags=0, start_new_session=False, **options):
        assert not {"preexec_fn", "pass_fds"} & options.keys()
        super().__init__(*arguments, start_new_session=bool(creationflags & NEW_PROCESS_GROUP), **options)

    def _handle_exitstatus(self, *arguments, **options):
        super()._handle_exitstatus(*arguments, **options)
        self.returncode = WINDOWS_STATUS.get(self.returncode, abs(self.returncode))


def windows():
    numbers = {name: int(getattr(signal, name)) for name in WINDOWS_SIGNALS}
    signals = enum.IntEnum("Signals", numbers | {"CTRL_C_EVENT": 0, "CTRL_BREAK_EVENT": 1})
    other_signals = {name for name in signal.Signals.__members__ if name not in numbers}
    return {
        "sys": changed(sys, platform="win32"),
        "os": changed(
            os,
            ("fork", "killpg", "setsid", "getpgid", "getuid", "mkfifo", "sched_getaffinity", "uname", "sysconf"),
            name="nt",
            strerror=lambda number: "Unknown error" if number in (errno.EDQUOT, errno.ESTALE) else os.strerror(number),
        ),
        "signal": changed(
            signal,
            {*other_signals, "alarm", "setitimer", "pthread_sigmask", "pthread_kill"},
            Signals=signals,
            valid_signals=lambda: {signals(number) for number in numbers.values()},
            **{name: only_known_signals(getattr(signal, name)) for name in ("signal", "getsignal", "strsignal")},
        ),
        "subprocess": changed(subprocess, Popen=WindowsProcess, CREATE_NEW_PROCESS_GROUP=NEW_PROCESS_GROUP),
        **dict.fromkeys(("fcntl", "resource", "pwd", "termios")),
    }


def macos():
    return {"sys": changed(sys, platform="darwin"), "os": changed(os, ("sched_getaffinity", "memfd_create", "pipe2"))}


def deceiving_import(name, caller=None, *more, real=builtins.__import__, **options):
    if name not in MODULES or not (caller or {}).get("__name__", "").startswith("mmpgd"):
        return real(name, caller, *more, **options)
    if MODULES[name] is None:
        raise ModuleNotFoundError(f"No module named {name!r}")
    return MODULES[name]


def without_proc(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/")):
        frame = sys._getframe(1)
        while frame.f_globals["__name__"].startswith("pathlib"):
            frame = frame.f_back
        if frame.f_globals["__name__"].startswith("mmpgd"):
            raise FileNotFoundError(errno.ENOENT, "No such file or directory", arguments[0])


if SYSTEM:
    MODULES = {"windows": windows, "macos": macos}[SYSTEM]()
    builtins.__import__ = lambda name, globals=None, *more, **options: deceiving_import(name, globals, *more, **options)
    sys.addaudithook(without_proc)
