"""For other compiled modules only: multipliers.pxd is the interface."""
