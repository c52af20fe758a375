"""How loops and batches are traced, so that they compile and run fast."""
