"""Reading users' ``.npz`` and MATLAB files. Nothing is ever unpickled."""
