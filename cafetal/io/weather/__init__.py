"""Weather records, as daily series. `reader` is the way in."""
