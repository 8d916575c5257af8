"""The stored past, for delay differential equations by the method of steps."""
