"""For other compiled modules only: points.pxd is the interface."""
