"""`cafetal.fit`: from observations to parameters, with their uncertainty."""
