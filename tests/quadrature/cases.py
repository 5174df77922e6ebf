"""Worked trades with many factors, and their true prices.

Most values are by conditional quadrature: one factor exactly, and the rest on Sobol points. Each is
good to a fifth of `within`, which is 1.5e-6 of the sum of the sizes of the holdings.
"""

import numpy as np

import asian_xp as ax
from tests.support.sums import weekdays

CASES = {}


def case(expected, within):
    def record(trade):
        CASES[trade.__name__] = trade, expected, within
        return trade

    return record


@case(11.3414609, within=0.000315)
def spread_two_stocks():
    """A spread of two assets, each with its own dividend."""
    model = ax.Correlated(
        models=[
            ax.BlackScholes(spot=110, rate=0.05, vol=0.25, dividend=0.03),
            ax.BlackScholes(spot=100, rate=0.05, vol=0.35, dividend=0.01),
        ],
        correlation=[[1, 0.6], [0.6, 1]],
    )
    option = ax.Basket(weights=[1, -1], strike=8, expiry=1.0)
    return option, model


@case(1.8225587, within=0.0002445)
def spread_correlation_0_99():
    """At correlation 0.99 the spread is nearly flat along the main factor, and crosses the strike
    twice."""
    model = ax.Correlated(
        models=[
            ax.Black(forward=84, rate=0.04, vol=0.32),
            ax.Black(forward=79, rate=0.04, vol=0.35),
        ],
        correlation=[[1, 0.99], [0.99, 1]],
    )
    option = ax.Basket(weights=[1, -1], strike=5, expiry=1.5)
    return option, model


@case(30.5860061, within=0.000255)
def spread_negative_correlation():
    """A put on a spread whose legs move against each other."""
    model = ax.MultiBlackScholes(
        spot=[100, 70], rate=0.03, vol=[0.3, 0.5], dividend=[0.02, 0.0], correlation=-0.7
    )
    option = ax.Basket(weights=[1, -1], strike=25, expiry=2.0, call=False)
    return option, model


@case(3.8570289, within=0.0002703)
def crack_3_2_1():
    """The 3:2:1 crack, with products in dollars a gallon and crude in dollars a barrel."""
    models = [
        ax.Black(forward=2.35, rate=0.045, vol=0.36),
        ax.Black(forward=2.6, rate=0.045, vol=0.31),
        ax.Black(forward=78, rate=0.045, vol=0.34),
    ]
    model = ax.Correlated(
        models=models, correlation=[[1, 0.82, 0.88], [0.82, 1, 0.9], [0.88, 0.9, 1]]
    )
    option = ax.Basket(weights=[28, 14, -1], strike=24, expiry=0.5)
    return option, model


@case(8.9638192, within=0.00015)
def basket_3_mixed_correlations():
    """A small basket in which one asset hedges the others."""
    model = ax.MultiBlackScholes(
        spot=[100, 50, 20],
        rate=0.04,
        vol=[0.2, 0.35, 0.5],
        dividend=[0.02, 0.0, 0.01],
        correlation=[[1, 0.5, -0.4], [0.5, 1, -0.2], [-0.4, -0.2, 1]],
    )
    option = ax.Basket(weights=[0.4, 0.7, 1.25], strike=105, expiry=1.5)
    return option, model


@case(4.5628578, within=0.0003075)
def basket_10_long_short():
    """Five assets long and five short, so that the market factor cancels."""
    model = ax.MultiBlackScholes(
        spot=np.linspace(80, 125, 10), rate=0.03, vol=np.linspace(0.2, 0.38, 10), correlation=0.55
    )
    option = ax.Basket(weights=[0.2, -0.2] * 5, strike=-3, expiry=1.0)
    return option, model


@case(6.9461996, within=0.00015)
def basket_30():
    """Thirty assets: too many factors for a full grid, and none small enough to drop."""
    model = ax.MultiBlackScholes(
        spot=np.linspace(40, 160, 30),
        rate=0.04,
        vol=np.linspace(0.45, 0.16, 30),
        dividend=0.02,
        correlation=0.4,
    )
    option = ax.Basket(weights=np.full(30, 1 / 30), strike=102, expiry=1.0)
    return option, model


@case(43.4936882, within=0.00015)
def basket_high_vol_five_years():
    """Total variances up to 3.2, where the small factors are far from linear."""
    model = ax.MultiBlackScholes(
        spot=[100, 100, 100, 100], rate=0.03, vol=[0.5, 0.6, 0.7, 0.8], correlation=0.5
    )
    option = ax.Basket(weights=[0.25] * 4, strike=120, expiry=5.0)
    return option, model


@case(5.7408674, within=0.00015)
def asian_basket_5_monthly():
    """Five assets with twelve fixings each: sixty lognormals."""
    model = ax.MultiBlackScholes(
        spot=[100, 80, 120, 60, 140],
        rate=0.04,
        vol=[0.25, 0.35, 0.2, 0.4, 0.3],
        dividend=[0.02, 0.0, 0.03, 0.01, 0.015],
        correlation=0.45,
    )
    option = ax.Basket(
        weights=[0.2] * 5, strike=100, expiry=1.0, averaging=ax.Discrete.evenly(count=12, end=1.0)
    )
    return option, model


@case(0.6731467, within=0.00027)
def asian_crack_seasoned():
    """A month's average crack, part fixed: the past average is the whole basket's."""
    models = [
        ax.Black(forward=99, rate=0.04, vol=0.37),
        ax.Black(forward=108, rate=0.04, vol=0.32),
        ax.Black(forward=78, rate=0.04, vol=0.35),
    ]
    model = ax.Correlated(
        models=models, correlation=[[1, 0.8, 0.87], [0.8, 1, 0.9], [0.87, 0.9, 1]]
    )
    averaging = ax.Discrete(times=weekdays(-7, 22), past_average=22.6)
    option = ax.Basket(
        weights=[2 / 3, 1 / 3, -1], strike=23.5, expiry=22 / 365, averaging=averaging
    )
    return option, model


@case(6.4981164, within=0.000288)
def asian_spread_continuous_curves():
    """Continuous averages under vol curves: the correlation joins the forward vols, not the implied
    ones."""
    rate = ax.ZeroCurve(times=[0.5, 2.0], rates=[0.03, 0.045])
    first = ax.BlackScholes(
        spot=100, rate=rate, vol=ax.VolCurve(times=[0.5, 1.0], vols=[0.4, 0.32]), dividend=0.02
    )
    second = ax.BlackScholes(spot=92, rate=rate, vol=ax.VolCurve(times=[0.5, 1.0], vols=[0.2, 0.3]))
    model = ax.Correlated(models=[first, second], correlation=[[1, 0.8], [0.8, 1]])
    option = ax.Basket(weights=[1, -1], strike=6, expiry=1.0, averaging=ax.Continuous())
    return option, model


@case(11.58185673, within=0.00012)
def futures_month_60_then_40():
    """Vols of 60% then 40% make total variance fall at the roll, which no vol curve can do."""
    model = ax.Futures(
        times=np.array([200, 231]) / 365, prices=[80, 78.5], vols=[0.6, 0.4], rate=0.04
    )
    option = ax.FixedStrikeAsian(
        strike=80, expiry=212 / 365, averaging=ax.Discrete(times=weekdays(182, 212))
    )
    return option, model


@case(4.7753113, within=0.000108)
def futures_month_decay():
    """Two contracts in a month, correlated by the gap between their times."""
    model = ax.Futures(
        times=np.array([109, 140]) / 365, prices=[72, 73.1], vols=[0.42, 0.38], rate=0.04, decay=0.8
    )
    option = ax.FixedStrikeAsian(
        strike=70,
        expiry=120 / 365,
        call=False,
        payment=127 / 365,
        averaging=ax.Discrete(times=weekdays(91, 120)),
    )
    return option, model


@case(4.94810553, within=0.0001215)
def futures_quarter():
    """A quarter across four contracts, each with its own vol, on one Brownian motion."""
    model = ax.Futures(
        times=np.array([109, 140, 170, 200]) / 365,
        prices=[81, 80.2, 79.5, 78.9],
        vols=[0.45, 0.4, 0.36, 0.33],
        rate=0.04,
    )
    option = ax.FixedStrikeAsian(
        strike=85, expiry=179 / 365, averaging=ax.Discrete(times=weekdays(91, 179))
    )
    return option, model


@case(0.513576392, within=4.65e-06)
def futures_quarter_decay():
    """A quarter across four contracts that are four factors."""
    model = ax.Futures(
        times=np.array([207, 238, 268, 298]) / 365,
        prices=[3.1, 3.2, 3.55, 3.95],
        vols=[0.55, 0.52, 0.56, 0.62],
        rate=0.04,
        decay=1.5,
    )
    option = ax.FixedStrikeAsian(
        strike=3.3, expiry=273 / 365, averaging=ax.Discrete(times=weekdays(182, 273))
    )
    return option, model


@case(5.25179784, within=0.000123)
def futures_year():
    """A year of daily fixings across thirteen contracts with falling vols."""
    model = ax.Futures(
        times=(50 + 30 * np.arange(13)) / 365,
        prices=np.linspace(82, 74, 13),
        vols=np.linspace(0.46, 0.28, 13),
        rate=0.04,
    )
    option = ax.FixedStrikeAsian(
        strike=75, expiry=395 / 365, call=False, averaging=ax.Discrete(times=weekdays(31, 395))
    )
    return option, model


@case(0.335541477, within=6e-06)
def futures_year_decay():
    """A year of daily fixings on a seasonal strip: thirteen factors and 260 lognormals."""
    season = np.cos(np.arange(13) * np.pi / 6)
    model = ax.Futures(
        times=(57 + 30 * np.arange(13)) / 365,
        prices=3.5 + 0.5 * season,
        vols=0.5 + 0.1 * season,
        rate=0.04,
        decay=1.0,
    )
    option = ax.FixedStrikeAsian(
        strike=3.6, expiry=394 / 365, averaging=ax.Discrete(times=weekdays(31, 394))
    )
    return option, model


@case(1.16429317, within=0.0001245)
def futures_seasoned_month():
    """A month part fixed, with a fixing today and a roll from 60% to 40% still to come."""
    model = ax.Futures(
        times=np.array([9, 39]) / 365, prices=[83, 81.2], vols=[0.6, 0.4], rate=0.04, decay=0.5
    )
    option = ax.FixedStrikeAsian(
        strike=82,
        expiry=18 / 365,
        averaging=ax.Discrete(times=weekdays(-12, 18), past_average=81.4),
    )
    return option, model


@case(1.9459374, within=0.000241)
def brent_less_wti_month():
    """Each leg rolls on its own day and misses its own holiday."""
    brent = ax.Futures(
        times=np.array([119, 150]) / 365, prices=[82.4, 81.8], vols=[0.33, 0.32], rate=0.04
    )
    wti = ax.Futures(
        times=np.array([109, 140]) / 365, prices=[78.3, 77.5], vols=[0.36, 0.345], rate=0.04
    )
    legs = [
        ax.Leg(averaging=ax.Discrete(times=weekdays(91, 120, skip=[98]))),
        ax.Leg(averaging=ax.Discrete(times=weekdays(91, 120, skip=[115])), weight=-1, asset=1),
    ]
    model = ax.Correlated(models=[brent, wti], correlation=[[1, 0.95], [0.95, 1]])
    option = ax.MultiLegAsian(legs=legs, strike=4, expiry=120 / 365, payment=127 / 365)
    return option, model


@case(5.2534018, within=0.00024)
def calendar_spread_futures():
    """One month's average less a later month's, on a strip whose contracts move apart."""
    model = ax.Futures(
        times=np.array([109, 140, 170, 200, 231]) / 365,
        prices=[80, 79.2, 78.5, 77.9, 77.4],
        vols=[0.4, 0.38, 0.36, 0.345, 0.33],
        rate=0.04,
        decay=0.25,
    )
    legs = [
        ax.Leg(averaging=ax.Discrete(times=weekdays(91, 120))),
        ax.Leg(averaging=ax.Discrete(times=weekdays(182, 212)), weight=-1),
    ]
    option = ax.MultiLegAsian(legs=legs, strike=2, expiry=212 / 365)
    return option, model


@case(11.6689599, within=0.0003)
def average_strike_earlier_window():
    """The strike is the average over an earlier window of the same asset."""
    legs = [
        ax.Leg(averaging=ax.Discrete(times=weekdays(336, 365))),
        ax.Leg(averaging=ax.Discrete(times=weekdays(28, 58)), weight=-1),
    ]
    model = ax.BlackScholes(spot=100, rate=0.05, vol=0.3, dividend=0.02)
    option = ax.MultiLegAsian(legs=legs, strike=0, expiry=1.0)
    return option, model


@case(6.3151576, within=0.0003)
def floating_plus_fixed_strike():
    """The last price less the average less a fixed amount; both legs fix at expiry."""
    legs = [
        ax.Leg(averaging=ax.Discrete(times=[1.0])),
        ax.Leg(averaging=ax.Discrete.evenly(count=12, end=1.0), weight=-1),
    ]
    model = ax.BlackScholes(spot=100, rate=0.05, vol=0.35, dividend=0.01)
    option = ax.MultiLegAsian(legs=legs, strike=5, expiry=1.0)
    return option, model


@case(5.56087518, within=0.0001104)
def fx_each_fixing():
    """Each fixing converts at that day's rate, so its mean is the product of the two forwards; the
    payoff's rate discounts."""
    asset = ax.BlackScholes(spot=80, rate=0.05, vol=0.35, dividend=0.02)
    fx = ax.BlackScholes(spot=0.92, rate=0.025, vol=0.12, dividend=0.05)
    legs = [ax.Leg(averaging=ax.Discrete.evenly(count=12, end=1.0), fx=1)]
    model = ax.Correlated(models=[asset, fx], correlation=[[1, -0.4], [-0.4, 1]], rate=0.025)
    option = ax.MultiLegAsian(legs=legs, strike=74, expiry=1.0)
    return option, model


@case(475.403899, within=0.01282)
def fx_average_times_average():
    """The average converts at the average rate: a price that fixes after a rate keeps part of the
    change of measure."""
    asset = ax.Black(forward=9500, rate=0.045, vol=0.28)
    fx = ax.BlackScholes(spot=0.9, rate=0.02, vol=0.14, dividend=0.045)
    monthly = ax.Discrete.evenly(count=12, end=1.0)
    legs = [ax.Leg(averaging=monthly, fx=1, fx_averaging=monthly)]
    model = ax.Correlated(models=[asset, fx], correlation=[[1, -0.5], [-0.5, 1]], rate=0.02)
    option = ax.MultiLegAsian(legs=legs, strike=8500, expiry=1.0)
    return option, model


@case(0.87038358, within=3.431e-05)
def fx_spread_two_currencies():
    """Only the foreign leg changes measure; it is a strip, converted at each fixing."""
    home = ax.Black(forward=11.8, rate=0.045, vol=0.5)
    abroad = ax.Futures(
        times=np.array([200, 231]) / 365, prices=[35, 36.5], vols=[0.6, 0.54], rate=0.025
    )
    fx = ax.BlackScholes(spot=1.08, rate=0.045, vol=0.09, dividend=0.025)
    days = ax.Discrete(times=weekdays(182, 212))
    legs = [ax.Leg(averaging=days), ax.Leg(averaging=days, weight=-0.293, asset=1, fx=2)]
    model = ax.Correlated(
        models=[home, abroad, fx], correlation=[[1, 0.85, -0.1], [0.85, 1, -0.3], [-0.1, -0.3, 1]]
    )
    option = ax.MultiLegAsian(legs=legs, strike=0.5, expiry=212 / 365)
    return option, model


@case(2.686903146, within=5.25e-06)
def bachelier_negative_forward():
    """Normal prices, with the forward and the strike both negative."""
    model = ax.Bachelier(forward=-3.5, rate=0.04, vol=9.0)
    option = ax.FixedStrikeAsian(
        strike=-5, expiry=120 / 365, averaging=ax.Discrete(times=weekdays(91, 120))
    )
    return option, model


@case(0.53469057, within=3.6e-06)
def bachelier_seasoned_curve():
    """Normal prices on a curve that crosses zero, with a negative past average and strike."""
    model = ax.Bachelier(
        forward=ax.ForwardCurve(times=np.array([10, 40, 70]) / 365, prices=[-2.4, -0.6, 1.1]),
        rate=0.04,
        vol=6.5,
    )
    option = ax.FixedStrikeAsian(
        strike=-1,
        expiry=60 / 365,
        call=False,
        averaging=ax.Discrete(times=weekdays(-28, 60), past_average=-3.1),
    )
    return option, model


@case(7.3427986, within=0.000255)
def singular_correlation_one():
    """Correlation 1 with unequal vols: one factor, along which the spread pays between two
    roots."""
    model = ax.Correlated(
        models=[
            ax.Black(forward=100, rate=0.03, vol=0.3),
            ax.Black(forward=70, rate=0.03, vol=0.5),
        ],
        correlation=[[1, 1], [1, 1]],
    )
    option = ax.Basket(weights=[1, -1], strike=25, expiry=2.0)
    return option, model


@case(7.7708915, within=0.00024)
def zero_vol_asset():
    """An asset with no vol only moves the strike."""
    model = ax.Correlated(
        models=[
            ax.BlackScholes(spot=100, rate=0.04, vol=0.3),
            ax.BlackScholes(spot=60, rate=0.04, vol=0.0, dividend=0.01),
        ],
        correlation=[[1, 0.5], [0.5, 1]],
    )
    option = ax.Basket(
        weights=[1, -1], strike=40, expiry=1.0, averaging=ax.Discrete.evenly(count=12, end=1.0)
    )
    return option, model
