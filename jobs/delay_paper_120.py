#!/usr/bin/env python3
"""The delays of Wang, Liu and Liu, with 120 active devices. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("delay-paper-120")
