from contextlib import ExitStack

import pytest

from gainmarket import Buyer, Operator, Seller
from support.estimators import controlled_environment
from support.processes import Process, free_port, open_client


class Running:
    """A server process with the world's streams on sale, and a buyer who has 1,000."""

    def __init__(self, stack, world, folder, **settings):
        self._stack = stack
        settings = {"data_dir": folder / "data"} | settings
        env = controlled_environment(folder)
        self.server = stack.enter_context(Process("serve", port=free_port(), env=env, **settings))
        self.address = self.server.address
        self.operator = stack.enter_context(Operator(self.address, self.server.operator_key))
        self.seller, self.buyer = self.client(Seller, "shop"), self.client(Buyer, "depot")
        self.seller.upload(world.streams)
        self.operator.deposit("depot", 1000)

    def client(self, kind, name, address=None, **options):
        opened = open_client(kind, address or self.address, self.operator, name, **options)
        return self._stack.enter_context(opened)

    def assert_sound(self):
        self.operator.settle()
        audit = self.operator.audit()
        assert (audit.problems, audit.undivided) == ((), 0)
        assert not any(self.operator.accounts().held)
        assert audit.payments == sum(self.operator.sales().payment)


@pytest.fixture
def stack():
    with ExitStack() as resources:
        yield resources


@pytest.fixture
def serve(stack, world, tmp_path, market_settings):
    return lambda **settings: Running(stack, world, tmp_path, **market_settings | settings)
