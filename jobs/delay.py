#!/usr/bin/env python3
"""Delays on the paper's scenario, alone and with offsets and impulses. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("delay")
