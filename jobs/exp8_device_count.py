#!/usr/bin/env python3
"""Experiment 8: P_MD against the number of devices. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp8")
