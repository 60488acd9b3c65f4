#!/usr/bin/env python3
"""MM-PGD's objective against the iteration. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("convergence")
