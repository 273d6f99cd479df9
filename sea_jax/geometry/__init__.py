"""Domains, curvature, and the proximal step in the norm that the curvature defines."""
