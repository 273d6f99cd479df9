"""One file per algorithm, each written for one seed and one round."""
