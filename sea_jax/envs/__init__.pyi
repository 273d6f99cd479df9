# The one list of environments. `lazy_loader` reads it, and so do the command line, the tests and
# the docs.

from .base import DataReport as DataReport
from .base import DeferredMeasure as DeferredMeasure
from .base import Environment as Environment
from .base import Measure as Measure
from .base import RowSource as RowSource
from .custom import Custom as Custom
from .dataset import Dataset as Dataset
from .experts import ExpertAdvice as ExpertAdvice
from .iid import IIDLogistic as IIDLogistic
from .iid import IIDQuadratic as IIDQuadratic
from .linear import IIDLinear as IIDLinear
from .linear import RandomSigns as RandomSigns
from .matrix_game import MatrixGame as MatrixGame
from .moving import MovingTarget as MovingTarget
from .moving import PiecewiseRegression as PiecewiseRegression
from .portfolio import Portfolio as Portfolio
from .scripted import Adaptive as Adaptive
from .scripted import Corrupted as Corrupted
from .scripted import SlowDrift as SlowDrift
from .scripted import Switching as Switching
from .seasonal import Seasonal as Seasonal
from .separation import Separation as Separation
from .sequences import FixedSequence as FixedSequence
from .sequences import RandomOrder as RandomOrder
from .target import Target as Target
