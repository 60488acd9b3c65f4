#!/usr/bin/env python3
"""P_MD against the spread of the received powers. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("power-spread")
