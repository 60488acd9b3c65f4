#!/usr/bin/env python3
"""The paper's and the stale-statistics experiments but runtime, as one pool. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("all")
