#!/usr/bin/env python3
"""Frequency offsets on the paper's scenario. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("frequency-offset")
