"""The lane type, and its functions."""
