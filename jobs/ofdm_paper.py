#!/usr/bin/env python3
"""Ke et al.'s pilots that differ by subcarrier. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("ofdm-paper")
