#!/usr/bin/env python3
"""The taps of a multipath channel. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("multipath")
