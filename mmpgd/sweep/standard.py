"""What the reader still imports."""

VERSION = "v1"
