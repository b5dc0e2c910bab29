"""For other compiled modules only: memory.pxd is the interface."""
