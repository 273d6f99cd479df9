"""Small tools that every subpackage uses.

- `checks` checks users' arguments, and words the errors.
- `pytree` makes frozen dataclasses that JAX can look inside, and `field_types` gives their fields
  the types that they have in a run.
- `numerics` has arithmetic that stays accurate in float32.
- `control` has branches and loops that stay cheap under `vmap`, and `varying` those that work
  inside `shard_map`.
- `random_streams` derives each round's key, and draws from it quickly.
- `types` names the types that recur.
"""
