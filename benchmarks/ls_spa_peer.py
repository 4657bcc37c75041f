"""Times ls-spa on one BLAS thread. It runs in an environment of its own."""

import json
import os
import sys
import time


def main(path: str, permutations: int) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import numpy as np
    from ls_spa import ls_spa

    x, y, test_x, test_y = np.load(path).values()
    # One batch, so that it estimates its error once, which is its fastest setting.
    options = {"tolerance": 0.0, "antithetical": False, "perms": "random"}
    ls_spa(x, test_x, y, test_y, max_samples=8, batch_size=8, **options)
    start = time.perf_counter()
    found = ls_spa(
        x, test_x, y, test_y, max_samples=permutations, batch_size=permutations, **options
    )
    seconds = time.perf_counter() - start
    print(
        json.dumps(
            {"seconds": seconds, "r_squared": found.r_squared, "values": [*found.attribution]}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
