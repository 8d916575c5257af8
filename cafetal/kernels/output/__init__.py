"""What a kernel records: saved values and summaries, from each step's polynomials."""
