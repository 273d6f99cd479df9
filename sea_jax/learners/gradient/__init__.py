"""Gradient descent and its optimistic relatives, on a bounded domain.

- `descent.py`: `OGD` and `AdaGradNorm`, the simplest learners in the library.
- `omd.py`: optimistic mirror descent, under four step sizes.
- `oftrl.py`: optimistic follow-the-regularised-leader.
"""
