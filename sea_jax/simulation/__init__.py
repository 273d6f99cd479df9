"""Running learners on environments: the driver, seeds and devices, and comparators."""
