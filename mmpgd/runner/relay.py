"""The child process that is Ray's driver, and relays between Ray and the process that stores the results.

Ray ends its driver without a word when it loses its head or node, and keeps a token, an address and signal handlers
for the life of a process. Here none of that reaches a notebook or an unsaved row. When the parent dies, the pipe ends,
and this process shuts its Ray down.
"""

import gc
import io
import os
import signal
import sys
import time
from collections.abc import Callable

from mmpgd.runner.connection import connected, head_of
from mmpgd.runner.messages import Broken, ClusterSize, Event
from mmpgd.system.mailbox import Sender, receive
from mmpgd.validation import InputError


class _Prints(io.TextIOBase):
    """What the workers print goes to the parent's ``sys.stdout``, which may be a notebook's."""

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send = send

    def write(self, text: str) -> int:
        self._send(text)
        return len(text)


def main() -> None:
    """Serve the parent, on standard input and output, until it closes its pipe."""
    batches, events = os.fdopen(os.dup(0), "rb"), Sender(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = _Prints(events.send)
    # Ray gives the workers the folder of the driver's script, so this process poses as the script.
    sys.argv, sys.path[:], address, workers, setup = receive(batches)

    def tell(event: Event) -> None:
        events.send(event._replace(cpu_seconds=time.process_time()) if isinstance(event, ClusterSize) else event)

    try:
        with connected(address, workers):
            from mmpgd.runner.on_ray import OnRay

            gc.freeze()
            gc.enable()
            signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm signals every process; the parent says when to end
            cluster = OnRay(setup, tell, head_of(address))
            while (batch := receive(batches)) is not None:
                cluster.submit(batch)
            cluster.close()
    except InputError as error:
        tell(Broken(str(error)))
    events.close(5)
