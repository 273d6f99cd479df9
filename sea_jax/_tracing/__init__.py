"""Reading, editing and comparing jaxprs, JAX's traced programs. Nothing here knows of learners."""
