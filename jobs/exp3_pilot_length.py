#!/usr/bin/env python3
"""Experiment 3: P_MD against the pilot length. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp3")
