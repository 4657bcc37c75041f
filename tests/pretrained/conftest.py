import pytest
from chronos import Chronos2Pipeline

from support.live import Clock
from support.pretrained import BOLT, CHRONOS_2


@pytest.fixture(params=[CHRONOS_2, BOLT])
def name(request):
    return request.param


@pytest.fixture
def pair(open_market):
    """A market with the model and one without. They have one secret, and so one blur and price."""
    return lambda name: [
        open_market(pretrained=each, clock=Clock(), divide=False) for each in (name, None)
    ]


@pytest.fixture
def calls(monkeypatch):
    """The inputs of each call to Chronos-2, which goes on to answer it."""
    seen = []
    predict = Chronos2Pipeline.predict_quantiles

    def watched(self, inputs, *arguments, **options):
        assert options["cross_learning"] is False
        seen.append(inputs)
        return predict(self, inputs, *arguments, **options)

    monkeypatch.setattr(Chronos2Pipeline, "predict_quantiles", watched)
    return seen
