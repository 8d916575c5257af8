"""Which members there are, and where they run."""
