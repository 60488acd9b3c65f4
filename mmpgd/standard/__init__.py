"""The standard benchmark. Other packages know it only as an ``Experiment``."""
