"""The parts of the message-passing detectors. docs/amp-map.md and docs/amp-robust.md give the methods.

- ``loop.py`` is the iteration of them all.
- ``amp.py`` and ``flip_search.py`` are the two stages of ``amp-map``. ``state_evolution.py`` is ``mmv-amp``'s theory.
- ``expectation_propagation.py`` is the round of ``amp-robust`` and ``amp-online``. It uses ``cavities.py``,
  ``own_sites.py``, ``candidates.py``, ``interpolation.py`` and ``impulses.py``.
- ``mismatch_*.py`` and ``moved_scatterers.py`` are ``amp-robust``'s prior, and the way in which it is learnt.
"""
