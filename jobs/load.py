#!/usr/bin/env python3
"""False alarms at each detector's own threshold, under a changing load. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("load")
