"""From a model's equations to the system that a kernel is written from: one `Program`, and its passes."""
