#!/usr/bin/env python3
"""Fig. 2 of the CL-MP paper, with the message-passing detectors. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("clmp-fig2")
