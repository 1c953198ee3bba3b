"""Contact traces: read, fit, replay."""
