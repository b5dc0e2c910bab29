"""For other compiled modules only: paths.pxd is the interface."""
