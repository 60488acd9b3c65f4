#!/usr/bin/env python3
"""The cell-free array of Ganesan et al. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("cell-free")
