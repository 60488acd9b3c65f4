"""The parts of the message-passing detectors. docs/amp-map.md and docs/amp-robust.md give the methods."""
