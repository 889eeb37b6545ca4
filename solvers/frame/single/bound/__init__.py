"""The Lagrangian lower bound on a frame's power."""
