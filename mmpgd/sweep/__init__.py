"""What to compute: points, detectors, their ids, and the pure function that runs one trial."""
