"""Prediction with expert advice: the decision is a weight for each expert.

These learners take the experts' losses as the gradient of a linear loss, and their start is the
prior. They share the base class `Experts` of `msmwc.py`.

- `hedge.py`: `Hedge`, `OptimisticHedge`, `FixedShare` and `AdaHedge`.
- `mlpoly.py` and `boa.py`: `MLPoly` and `BOA`, which need no rate, and often combine forecasts.
- `msmwc.py`: `MsMwC`, which has a learning rate for each expert.
- `master.py`: `MsMwCMaster`, which needs no rate, and is the meta learner of `CAOONS`.
"""
