"""The jobs. They were fixed before the market ran on any: add to them, but drop none for a loss."""

from functools import partial

from . import tables
from .job import Job

HALF_HOURLY = (48, 336)
HOURLY = (24, 168)

JOBS = [
    Job("departures", tables.departures, "LGA", horizon=8, seasons=HALF_HOURLY, holidays="US"),
    Job("delays", tables.late_departures, "JFK", horizon=6, seasons=HOURLY, holidays="US"),
    Job("temperature", tables.airport_weather, "JFK_temp", horizon=12, seasons=(24,)),
    Job(
        "footfall",
        partial(tables.pedestrians, "2025"),
        "45 Queen Street",
        horizon=24,
        seasons=HOURLY,
        holidays="NZ-AUK",
    ),
    Job(
        "footfall-stale",
        partial(tables.pedestrians, "2023"),
        "19 Shortland Street",
        horizon=2,
        age=48,
        seasons=HOURLY,
        holidays="NZ-AUK",
    ),
    Job("births", tables.births, "OH", horizon=7, age=14, seasons=(7,), holidays="US"),
    # The labels are a week old because the forecasts on sale were made that long before.
    Job("rain", tables.rain, "rain", horizon=1, age=7),
    Job(
        "pollution", tables.nitrogen_oxides, "lu", horizon=1, age=3, seasons=(7,), holidays="CH-LU"
    ),
    # The peers do better here without a yearly season, which a long strike distorts.
    Job("passengers", tables.passengers, "Economy.Class", horizon=4, age=2, trending=True),
    # The buyer is the construction industry.
    Job(
        "employment",
        tables.employment,
        "CEU2000000001",
        horizon=6,
        age=1,
        seasons=(12,),
        trending=True,
    ),
    Job(
        "hotels",
        tables.accommodation,
        "Victoria takings",
        horizon=2,
        age=1,
        seasons=(4,),
        trending=True,
    ),
    Job("shares", tables.share_prices, "DAX", horizon=5, trending=True),
]
