"""What the processes that mmpgd starts need on each system, and the shell's limits that can keep them from running."""

import subprocess
import sys
from typing import Any

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The last is for Apple's Accelerate, whose threads ``threadpoolctl`` cannot limit."""
OWN_GROUP: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
"""The options of ``Popen`` that put a process out of Ctrl-C's reach. Windows ignores the first."""
FEW_THREADS = 4096
"""Linux counts threads as processes, and Ray starts hundreds. Every system has some larger limit."""


def limits_on_ray() -> str:
    """Name the limits of ``ulimit`` under which Ray often fails, and what to do. Without any, return nothing."""
    if sys.platform == "win32":
        return ""
    import resource

    named = []
    for kind, what, flag in [(resource.RLIMIT_AS, "address space", "-v"), (resource.RLIMIT_DATA, "data", "-d")]:
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            named.append(f"the {what} of each process to {size / 1e9:.1f} GB (ulimit {flag})")
    if sys.platform == "linux" and 0 <= (count := resource.getrlimit(resource.RLIMIT_NPROC)[0]) < FEW_THREADS:
        named.append(f"your processes and threads to {count} (ulimit -u)")
    if not named:
        return ""
    return (
        f"This machine limits {' and '.join(named)}, and Ray reserves far more than it uses. "
        "Raise the limit, or do without Ray: --serial, or serial=True in Python."
    )
