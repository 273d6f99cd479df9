"""Lets `python -m sea_jax` stand for the `sea-jax` command."""

from sea_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
