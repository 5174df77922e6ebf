"""Array primitives for NumPy, CuPy and JAX. Internal to asian_xp; it knows no finance.

Solvers use only what this file and `sampling.py` name. Start reading at `protocol.py`.
"""

from .array_types import Array, Arrays, DType, Namespace
from .portable.backend import create as portable_backend
from .protocol import Backend, BackendUnavailableError
from .recording.recorder import UnrecordableError
from .registry import NAMES, BackendName, backend_for, load
from .sums import accumulate
from .tasks import Task
from .trees import flatten, register_pytree, register_settings, unflatten
