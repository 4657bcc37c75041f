"""`gainmarket simulate`."""


def simulate() -> None:
    pass
