#!/usr/bin/env python3
"""Experiment 5: P_MD against the number of antennas. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp5")
