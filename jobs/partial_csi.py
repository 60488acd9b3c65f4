#!/usr/bin/env python3
"""The partly known channels of Callebaut et al. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("partial-csi")
