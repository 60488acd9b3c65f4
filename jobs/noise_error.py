#!/usr/bin/env python3
"""P_MD against the error in the stated noise level. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("noise-error")
