#!/usr/bin/env python3
"""Wang, Liu, Zhang and Lau's activity that lasts. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("markov-paper")
