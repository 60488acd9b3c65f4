"""The paper's convergence and runtime studies. Other packages know each only as an ``Experiment``."""
