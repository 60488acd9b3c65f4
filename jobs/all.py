#!/usr/bin/env python3
"""Every experiment but runtime, with the sweeps as one pool of tasks. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("all")
