"""The caller's side of the closed loop: prediction, link adaptation and retransmission. It needs NumPy alone."""
