"""An ensemble engine for pest and disease models."""
