"""To and from optax."""
