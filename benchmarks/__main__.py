import argparse
from functools import partial

from . import (
    buying,
    concurrency,
    console,
    feeds,
    growth,
    horizon,
    many_series,
    mechanism,
    models,
    replicas,
    subscriptions,
    uploading,
)


def main() -> None:
    parser = argparse.ArgumentParser(description="Prints the table in docs/performance.md.")
    parser.add_argument("--ls-spa-python", required=True, help="a Python that has ls-spa")
    parser.add_argument("rows", nargs="*", help="only these")
    arguments = parser.parse_args()
    benchmarks = {
        "order": mechanism.whole_order,
        "buy": buying.auckland,
        "release": buying.beside_release,
        "horizon": horizon.whole_day,
        "many": many_series.stores,
        "thousand": buying.thousand_streams,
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
    for name in arguments.rows or benchmarks:
        for row in benchmarks[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
