"""What the equations are: the declaration, its parser and the built-in models."""
