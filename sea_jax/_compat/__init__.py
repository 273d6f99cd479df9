"""What depends on the version of JAX, or on its private parts."""
