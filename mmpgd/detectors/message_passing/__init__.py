"""The parts of the message-passing detectors. docs/amp-map.md and docs/amp-robust.md give the methods.

- ``loop.py`` is the iteration of them all.
- ``amp.py`` and ``flip_search.py`` are the two stages of ``amp-map``. ``state_evolution.py`` is ``mmv-amp``'s theory.

The rest serves ``amp-robust``, and ``amp-online`` in each of its slots:

- ``slot.py`` has the input, ``passes.py`` detects, and ``../answer.py`` gives the output, with ``images.py``.
- ``single_pass.py`` sets up a pass, with ``first_powers.py``. Between passes, ``covariance_fit.py``,
  ``interference.py``, ``access_points.py`` and ``moved_scatterers.py`` change the model.
- ``expectation_propagation.py`` is a round. It uses ``cavities.py``, ``own_sites.py``, ``candidates.py``,
  ``interpolation.py``, ``impulses.py`` and ``progress.py``.
- ``mixture.py`` is the prior. Its two hypotheses are ``profiles.py`` with ``mismatch_*.py``, and ``population.py``.
"""
