"""The parts of ``amp-online``: what it keeps from slot to slot, and how it detects with that."""
