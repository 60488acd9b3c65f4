#!/usr/bin/env python3
"""P_MD against the rate at which devices move. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("mobility")
