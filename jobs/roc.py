#!/usr/bin/env python3
"""ROC, AUC and solver time at one point. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("roc")
