"""Environments: the streams of losses that learners are run on.

Every environment is an `Environment`, and that class says how to write one of your own.
"""

# The exports are listed in `__init__.pyi`. Each is imported when it is first used.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
