"""Reading users' NumPy, MATLAB, Octave and HDF5 files. Nothing is ever unpickled or evaluated."""
