"""The memory of ``amp-online``. docs/amp-online.md describes the method, which is this project's own.

- ``receiver.py`` checks each slot and gives it to ``learner.py``, which detects as ``amp-robust`` does and then learns.
  ``threshold.py`` meets a false-alarm target, and ``early_slots.py`` says which slot to detect in again.
- ``devices.py`` keeps each device's samples and notices moves. ``fitting.py``, ``paths.py`` and ``steering.py`` fit a
  profile to the samples.
- ``shared_directions.py`` learns what the devices' channels have in common, and ``persistence.py`` how long their
  activity lasts.
- ``stored.py`` turns what was learnt into a ``Pool``.
"""
