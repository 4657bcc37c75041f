"""Which streams enter the fit when many are on sale."""

import numpy as np

from gainmarket_server.settings import MechanismSettings
from gainmarket_server.simulation.replay import Replay


def test_random_walks_do_not_pass_for_a_change_in_the_size_of_the_seasons(auckland):
    replay = Replay(auckland.loc["2024":"2024"], MechanismSettings(), buyers=[1, 4, 20])
    walks = np.random.default_rng(0).normal(size=(200, len(replay.table))).cumsum(axis=1)
    for buyer in replay.buyers:
        players = replay.ladder(replay.real_task(buyer, walks)).design.players
        admitted = [player.members[0] for player in players]
        assert len(admitted) > 5
        assert max(admitted) < len(replay.others(buyer))
