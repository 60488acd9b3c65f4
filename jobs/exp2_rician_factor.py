#!/usr/bin/env python3
"""Experiment 2: P_MD against the Rician factor. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp2")
