"""Small tools that every room uses: argument checks, pytree classes, accurate sums and control flow."""
