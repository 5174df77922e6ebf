"""A WTI market on 1 June 2027, in the forms that a desk may give it. All is made up."""

import numpy as np

import asian_xp as ax

TODAY = "2027-06-01"
PRICE = f"price book.csv --market market.csv --date {TODAY}"
CODES = ["N27", "Q27", "U27", "V27", "X27", "Z27"]
ROLLS = ["2027-06-22", "2027-07-20", "2027-08-20", "2027-09-21", "2027-10-20", "2027-11-19"]
PRICES = np.array([71.4, 70.95, 70.5, 70.05, 69.6, 69.15])
VOLS = np.array([0.38, 0.357, 0.334, 0.312, 0.289, 0.266])
SMILES = {
    "strike": {55: 0.04, 64: 0.017, 70: 0.0, 77: -0.008, 90: -0.004},
    "delta": {"10P": 0.04, "25P": 0.017, "ATM": 0.0, "25C": -0.008, "10C": -0.004},
}
KINDS = ("flat", "curve", "contract_vol", "strike", "delta", "one smile")
SEPTEMBER_CALL, Q3_CALL = 5.0366954, 4.2798685
"""Struck at 71 in the flat market, by quadrature on dates that were listed independently."""


def market(kind="flat", prices=PRICES, shift=0.0, rate=0.04, first=0):
    """`shift` moves the vols, and `first` drops the contracts before it."""
    rows = ["underlying,contract,future,vol,contract_vol,strike,delta,rate", f",,,,,,,{rate}"]
    shifts = np.broadcast_to(shift, len(CODES))
    for code, price, vol in list(zip(CODES, prices, VOLS + shifts, strict=True))[first:]:
        rows.append(f"WTI,{code},{price},,{vol if kind == 'contract_vol' else ''},,,")
        for point, wing in SMILES.get(kind, {}).items():
            where = f"{point}," if kind == "strike" else f",{point}"
            rows.append(f"WTI,{code},,,{vol + wing},{where},")
        rows += [f"WTI,{code},,{(vol + 1) / 3.6},,,,"] * (kind == "curve")
    rows += [f"WTI,,,{0.38 + shifts[0]},,,,"] * (kind == "flat")
    for point, wing in SMILES["delta"].items() if kind == "one smile" else ():
        rows.append(f"WTI,,,{0.38 + shifts[0] + wing},,,{point},")
    return "\n".join(rows)


def history(last, name="WTI", level=70.0):
    days = ax.fixing_dates("2027-05-01", last, calendar="CME")
    rows = (f"{day},{name},{level * (1 + 0.02 * np.sin(i)):.4f}" for i, day in enumerate(days))
    return "\n".join(["date,underlying,price", *rows])
