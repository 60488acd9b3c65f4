#!/usr/bin/env python3
"""The standard benchmark, which ranks --detectors among the built-in ones. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("standard")
