"""Jaxprs in, faster jaxprs out. Nothing here knows of learners."""
