#!/usr/bin/env python3
"""Experiment 6: P_MD against the near-field fraction. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp6")
