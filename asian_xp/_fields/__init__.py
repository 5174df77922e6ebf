"""What every stage is built from: frozen records of numeric fields, and their checks.

In: numbers, lists and arrays as users give them. Out: records whose fields can be listed and
replaced, so that the later stages need not know each class. The checks on a method's settings, and
a few steps on arrays that every stage takes, are here too.
"""

from .arrays import density, join, positive, root, transpose, widen
from .complex_numbers import Complex
from .correlation import (
    allowance,
    as_matrices,
    diagonal,
    factorise,
    has_eigenvalue_below,
    smallest_eigenvalue,
)
from .inputs import batch_shape, choose_backend, choose_float_type
from .ranges import ABOVE_ZERO, ANY, NOT_NEGATIVE, Range
from .records import ArrayLike, Leaf, Numbers, NumbersOr, Record, Shaped, leaves, rebuild, record
from .schedules import SAME_TIME, check_count, even_schedule, slack, wrong_past_count
from .seeds import Seed, check_seed, read_seed, seed_fields
from .settings import above_zero, flag, fraction, interval, whole_number
