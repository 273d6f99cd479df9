"""Auto: this project's own learner, which is not in the paper. docs/auto.md describes it.

A good order in which to read the modules:

- `ensemble` has the class `Auto`, and an outline of its round.
- `state` says what Auto remembers between rounds, and `feedback` what it asks of each loss.
- `update` is the round itself.
- `scales` estimates the units. `preconditioned` (with `inverses`), `trackers` and `first_order`
  are the members. `aggregation` weighs them, and `trust_region` restrains them.
- `stored_layout` converts the state to and from the tree of arrays that users store.
- `constants` has the tuned numbers, and `rows` two helpers for arrays with a row for each member.
"""
