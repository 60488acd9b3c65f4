#!/usr/bin/env python3
"""Experiment 7: P_MD against the number of scatterers. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("exp7")
