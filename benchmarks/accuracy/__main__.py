import argparse

from .cases import JOBS
from .orders import place_orders
from .peers import PEERS, peer_errors
from .scores import COLUMNS, score, summarise


def main() -> None:
    jobs = {job.name: job for job in JOBS}
    parser = argparse.ArgumentParser(description="Prints the table in docs/accuracy.md.")
    parser.add_argument("jobs", nargs="*", help="only these")
    parser.add_argument("--model", help="the model to order, in place of the default")
    parser.add_argument("--pretrained", help="the market's setting of that name")
    parser.add_argument("--without", choices=PEERS, help="a peer to leave out")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(jobs):
        parser.error(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(jobs)}")
    _print_cells("job", *COLUMNS)
    _print_cells(*["---"] * (1 + len(COLUMNS)))
    scores = []
    for name in arguments.jobs or jobs:
        job = jobs[name]
        orders = place_orders(job, arguments.model, arguments.pretrained)
        scores.append(score(job, orders, peer_errors(job, PEERS.keys() - {arguments.without})))
        _print_scores(f"`{name}`", scores[-1])
    _print_scores("**mean**", summarise(scores))


def _print_scores(title: str, scores: dict[str, float]) -> None:
    _print_cells(title, *(f"{scores[column]:z.3f}" for column in COLUMNS))


def _print_cells(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
