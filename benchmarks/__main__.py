import argparse
from functools import partial
from pathlib import Path

from . import (
    buying,
    concurrency,
    console,
    feeds,
    growth,
    horizon,
    index_strength,
    large_market,
    last_release,
    many_series,
    mechanism,
    models,
    replicas,
    subscriptions,
    uploading,
)

_LARGEST = ("most-decoys", "dask", "order", "many", "history", "subscriptions", "forest")


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the table in docs/performance.md.")
    parser.add_argument("--ls-spa-python", required=True, help="a Python that has ls-spa")
    parser.add_argument("--largest", action="store_true", help="the slowest rows too")
    parser.add_argument("--keep", type=Path, help="a folder that keeps large markets between runs")
    parser.add_argument("rows", nargs="*", help="only these")
    arguments = parser.parse_args()
    benchmarks = {
        "order": mechanism.whole_order,
        "buy": buying.auckland,
        "release": buying.beside_release,
        "last-single": last_release.single_orders,
        "last-many": last_release.many_orders,
        "last-hourly": last_release.hour_by_hour,
        "horizon": horizon.whole_day,
        "many": many_series.stores,
        "thousand": buying.thousand_streams,
        "decoys": partial(large_market.among_decoys, 10_000, arguments.keep),
        "most-decoys": partial(large_market.among_decoys, 100_000, arguments.keep),
        "copies": large_market.among_copies,
        "dask": partial(large_market.on_dask, arguments.keep),
        "strength": index_strength.needed_correlation,
        "shapley": partial(mechanism.shapley, arguments.ls_spa_python),
        "upload": uploading.bulk,
        "wide": uploading.wide,
        "append": uploading.append,
        "feeds": feeds.two_hundred,
        "replicas": replicas.on_postgres,
        "history": growth.orders,
        "size": growth.size,
        "concurrency": concurrency.eight_buyers,
        "subscription": subscriptions.one_forecast,
        "subscriptions": subscriptions.two_hundred,
        "metrics": models.metrics,
        "boosting": models.boosting,
        "forest": models.forest,
        "trees": concurrency.amid_trees,
        "console": console.pages,
    }
    if unknown := set(arguments.rows) - set(benchmarks):
        parser.error(f"unknown: {', '.join(unknown)}; choose from {', '.join(benchmarks)}")
    print(
        "| work | measured | beside | ratio | target | met | peak memory |\n" + "| --- " * 7 + "|"
    )
    usual = [name for name in benchmarks if arguments.largest or name not in _LARGEST]
    for name in arguments.rows or usual:
        for row in benchmarks[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
