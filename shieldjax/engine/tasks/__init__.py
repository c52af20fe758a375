"""What to compute at each point: outputs, gradients and the counts of faults."""
