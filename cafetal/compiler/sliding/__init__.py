"""Sliding motion (Filippov 1988): a state that the equations push against a threshold from both sides."""
