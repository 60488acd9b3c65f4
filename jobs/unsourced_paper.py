#!/usr/bin/env python3
"""Fengler et al.'s unsourced access. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("unsourced-paper")
