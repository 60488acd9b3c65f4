"""The outer code of unsourced access, which tells the receiver which columns of different slots belong together.

A message is split into one group of data bits for each slot. Slot s sends the column (data << p_s) + parity, where the
p_s parity bits fill the index up. Each parity bit is the XOR of some of the data bits of slots 0 to s. The code is that
of Fengler, Haghighatshoar, Jung and Caire, arXiv 1910.11266.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmpgd.numerics.arrays import Indices

MOST_PATHS = 4000
"""The decoder gives up beyond so many paths, as that paper's does at K = 300."""


@dataclass(frozen=True, eq=False)
class TreeCode:
    """One code for all devices.

    Args:
        index_bits: J. The codebook has 2^J columns.
        data_bits: those of each slot, (S,).
        masks: (S, J, S). Entry (s, k, t) marks the data bits of slot t that enter parity bit k of slot s. It is ignored
            where t > s, or where slot s has no such parity bit.

    Examples:
        >>> code = TreeCode(3, np.array([3, 1]), np.array([[[0, 0]] * 3, [[5, 1], [2, 0], [0, 0]]]))
        >>> code.encode(np.array([[6, 1], [1, 0]])).tolist()
        [[6, 6], [1, 1]]
        >>> code.decode([np.array([1, 6]), np.array([6, 1, 0])]).tolist()
        [[1, 0], [6, 1]]
    """

    index_bits: int
    data_bits: Indices
    masks: Indices

    def encode(self, messages: Indices) -> Indices:
        """Turn each message's data (K, S) into its columns (K, S)."""
        parities = np.bitwise_xor.reduce([self._parities(slot, data) for slot, data in enumerate(messages.T)])
        columns: Indices = (messages << (self.index_bits - self.data_bits)) + parities
        return columns

    def decode(self, lists: Sequence[Indices], most_paths: int = MOST_PATHS) -> Indices | None:
        """Return every message (any, S) whose columns are all in their slots' lists, or None if it gives up.

        Each path is extended by every listed column whose parity fits. The parity is linear, so a path only has to keep
        what its data add to the parities of the later slots.
        """
        S = len(self.data_bits)
        paths, owed = np.zeros((1, 0), np.intp), np.zeros((1, S), np.intp)
        for slot, columns in enumerate(lists):
            data, parity = np.divmod(columns, 1 << int(self.index_bits - self.data_bits[slot]))
            own = self._parities(slot, data)
            order = np.argsort(needed := parity ^ own[:, slot], kind="stable")
            first = np.searchsorted(needed[order], owed[:, slot], "left")
            counts = np.searchsorted(needed[order], owed[:, slot], "right") - first
            if counts.sum() > most_paths:
                return None
            path = np.repeat(np.arange(len(paths)), counts)
            column = order[np.arange(len(path)) + (first + counts - np.cumsum(counts))[path]]
            paths, owed = np.column_stack([paths[path], data[column]]), owed[path] ^ own[column]
        return paths

    def _parities(self, slot: int, data: Indices) -> Indices:
        """Return what each value of one slot's data adds to the parity of every slot, (values, S)."""
        bits = np.arange(self.index_bits)
        exists = (bits < (self.index_bits - self.data_bits)[:, None]) & (np.arange(len(self.masks)) >= slot)[:, None]
        values, which = np.unique(data, return_inverse=True)
        odd = np.bitwise_count(values[:, None, None] & (self.masks[..., slot] * exists)) & 1
        parities: Indices = (odd @ (1 << bits))[which]
        return parities
