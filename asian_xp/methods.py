"""Every method. One line here exports it, and gives it to books and to the command.

A trade's default is the first that can price it, so a new method goes last, unless it is to be
a default.
"""
# ruff: noqa: I001

from .pde.one_state import PDE as PDE
from .analytic.closed_form import ClosedForm as ClosedForm
from .pde.account import HJB as HJB
from .pde2d.method import PDE2D as PDE2D
from .quadrature.method import Quadrature as Quadrature
from .fourier.inversion import Fourier as Fourier
from .pde.heston import ADI as ADI
from .fourier.convolution import Convolution as Convolution
from .montecarlo.method import MonteCarlo as MonteCarlo
from .analytic.bounds import LowerBound as LowerBound, UpperBound as UpperBound
from .analytic.moments import MomentMatching as MomentMatching
from .analytic.ju import Ju as Ju
