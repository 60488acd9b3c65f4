#!/usr/bin/env python3
"""P_MD against the slots that amp-online has seen. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("learning")
