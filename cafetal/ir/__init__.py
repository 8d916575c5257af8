"""The intermediate representation: a graph of expressions, and what can be worked out from it."""
