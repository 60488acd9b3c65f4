#!/usr/bin/env python3
"""Time of the three evaluators; slow. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("runtime")
