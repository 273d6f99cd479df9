"""Auto: this project's own learner, which is not in the paper."""
