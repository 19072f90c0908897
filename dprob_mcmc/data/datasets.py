"""The data that ship with the package."""

from importlib.resources import files

import pandas as pd


def load_ozone() -> pd.DataFrame:
    """Ozone and weather on 330 days in Los Angeles, from Breiman and Friedman (1985).

    The values are those of `ozone1` in R's `earth` package, without the day of the year.

    ========  =====================================================
    O3        highest hourly ozone concentration of the day, Upland
    vh        height of the 500 mb pressure level, Vandenberg
    wind      wind speed, mph
    humidity  humidity, %
    temp      temperature, Sandburg, degrees F
    ibh       height of the inversion base, feet
    dpg       pressure gradient, mm Hg
    ibt       temperature at the inversion base, degrees F
    vis       visibility, miles
    ========  =====================================================
    """
    with files(__package__).joinpath("ozone.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
