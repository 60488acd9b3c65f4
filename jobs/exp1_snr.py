#!/usr/bin/env python3
"""Experiment 1: P_MD against the SNR. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp1")
