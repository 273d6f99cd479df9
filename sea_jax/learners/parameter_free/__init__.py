"""Coin betting and its relatives, which need no diameter.

- `kt.py`: `KT`, the simplest of them. It needs a Lipschitz constant.
- `pfmd.py`: `ParameterFreeMD`, and its gradient-variation form `VariationMD`.
- `optimistic.py`: `CAOMD` and `CLAOMD`, the successors of `CAOONS` and `CLAOONS`.
- `freegrad.py` and `leashed.py`: `FreeGrad` and `Leashed`, which need no Lipschitz constant.
- `coordinate_wise.py`: `CoordinateWise`, for wide sparse data.

Those that take a domain play the projection of the point that they want, and learn from the
surrogate gradient of `reductions/constraints.py`.
"""
