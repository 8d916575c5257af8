"""What ends a step early or interrupts a run: switches, pulses, singularities and troughs."""
