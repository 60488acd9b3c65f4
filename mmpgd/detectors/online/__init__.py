"""The parts of ``amp-online``. docs/amp-online.md describes the method, which is this project's own.

- ``receiver.py`` checks each slot and gives it to ``learner.py``. ``threshold.py`` meets a false-alarm target.
- ``mixture.py`` detects in one slot. Its two hypotheses are in ``profiles.py`` and ``population.py``. A profile is one
  device's own channel statistics, and the population is the statistics of all devices together.
- ``devices.py`` keeps each device's samples and notices moves. ``fitting.py``, ``paths.py`` and ``steering.py`` fit a
  profile to the samples.
- ``stored.py`` converts between profiles and a ``Pool``.
"""
