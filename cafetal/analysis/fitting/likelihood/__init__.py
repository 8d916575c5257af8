"""Fits by the full likelihood of the readings: with [observe], shared parameters or profiles."""
