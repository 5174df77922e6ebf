"""Time FinancePy's Numba simulation once for each line of input, and print ns per path-step.

FinancePy is GPL and pins its own NumPy and Numba, so this runs in an environment of its own.
"""

import contextlib
import sys
import time

with contextlib.redirect_stdout(sys.stderr):  # its banner
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.models.black_scholes import BlackScholes
    from financepy.products.equity.equity_asian_option import EquityAsianOption
    from financepy.utils.date import Date
    from financepy.utils.global_types import OptionTypes

PAIRS, FIXINGS = 100_000, 52
today = Date(1, 1, 2030)
option = EquityAsianOption(today, Date(1, 1, 2031), 100.0, OptionTypes.EUROPEAN_CALL, FIXINGS)
market = today, 100.0, FlatDiscountCurve(today, 0.05), FlatDiscountCurve(today, 0.0)

for _ in sys.stdin:
    start = time.perf_counter()
    option.value_mc_fast(*market, BlackScholes(0.3), PAIRS, 1, None)  # its quickest engine
    # Each of its paths is an antithetic pair, counted here as two.
    print((time.perf_counter() - start) / (2 * PAIRS * FIXINGS) * 1e9, flush=True)
