"""`python -m gainmarket_server` is the `gainmarket` command."""

from .cli import main

if __name__ == "__main__":
    main()
