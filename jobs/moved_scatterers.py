#!/usr/bin/env python3
"""P_MD against the share of scatterers that have moved. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("moved-scatterers")
