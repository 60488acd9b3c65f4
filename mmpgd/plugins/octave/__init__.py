"""Detectors in the MATLAB language, run by GNU Octave."""
