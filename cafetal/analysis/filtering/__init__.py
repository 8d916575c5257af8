"""The likelihood of readings under a model with chance, by a particle filter."""
