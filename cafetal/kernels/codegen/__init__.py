"""Write vector code as plain Python, compile it, and keep it on disk."""
