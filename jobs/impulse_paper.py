#!/usr/bin/env python3
"""The impulsive noise of Wang, Ollila and Vorobyov. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("impulse-paper")
