#!/usr/bin/env python3
"""MMV-AMP beside its state evolution. Takes the options of `mmpgd run`."""

import mmpgd

if __name__ == "__main__":
    mmpgd.job("amp-theory")
