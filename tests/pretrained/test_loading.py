"""Folders that hold a model of each family, and folders that do not."""

import chronos
import pandas as pd
import pytest
import torch
from transformers import T5Config, T5ForConditionalGeneration

from gainmarket import InvalidInputError
from support.forecasts import noise, timed
from support.pretrained import BOLT, pipeline

STORES = pd.DataFrame({f"store-{n}": timed(20 + noise(n, 100, memory=0.8)) for n in range(3)})


def save_bolt(folder):
    pipeline(BOLT).model.save_pretrained(folder)


def save_untrained_chronos_3(folder):
    """It mixes the series of a call unless it is told not to."""
    sizes = dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], 16)
    forecasting = {"context_length": 128, "quantiles": pipeline(BOLT).quantiles, **sizes}
    config = chronos.Chronos3Config(d_model=32, d_ff=32, num_layers=1, chronos_config=forecasting)
    model = chronos.Chronos3Model(config)
    for weights in model.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    model.save_pretrained(folder)


def save_untrained_sampler(folder):
    """The first family, which draws its forecasts at random."""
    config = T5Config(vocab_size=64, d_model=16, d_ff=16, num_layers=1, decoder_start_token_id=0)
    config.chronos_config = {
        "tokenizer_class": "MeanScaleUniformBins",
        "tokenizer_kwargs": {"low_limit": -3.0, "high_limit": 3.0},
        **{"context_length": 64, "prediction_length": 8, "model_type": "seq2seq"},
        **{"n_tokens": 64, "n_special_tokens": 2, "pad_token_id": 0, "eos_token_id": 1},
        **{"use_eos_token": True, "num_samples": 20, "temperature": 1.0, "top_k": 50, "top_p": 1.0},
    }
    T5ForConditionalGeneration(config).save_pretrained(folder)


@pytest.mark.parametrize("save", [save_bolt, save_untrained_chronos_3, save_untrained_sampler])
def test_each_family_forecasts_each_series_by_itself(pair, tmp_path, save):
    torch.manual_seed(0)
    save(tmp_path)
    buyer, plain = (market.buyer("depot", funds=100) for market in pair(tmp_path))
    batch = buyer.buy_many(STORES, horizon=3, bid=1)
    for name, labels in STORES.items():
        single = buyer.buy(labels, horizon=3, bid=1).predictions
        assert batch[name].predictions.to_numpy() == pytest.approx(single, abs=1e-4)
        assert (single != plain.buy(labels, horizon=3, bid=1).predictions).all()


def cut_short(folder):
    save_bolt(folder)
    with (folder / "model.safetensors").open("r+b") as weights:
        weights.truncate(10**6)


def fill_with_nan(folder):
    model = chronos.BaseChronosPipeline.from_pretrained(BOLT).model
    torch.nn.init.constant_(model.output_patch_embedding.output_layer.bias, torch.nan)
    model.save_pretrained(folder)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda folder: None, "config.json"),
        (lambda folder: T5Config().save_pretrained(folder), "Not a Chronos config file"),
        (cut_short, "incomplete"),
        (fill_with_nan, "not numbers"),
    ],
)
def test_a_model_that_cannot_be_loaded_stops_the_start(open_market, tmp_path, spoil, cause):
    spoil(tmp_path)
    with pytest.raises(InvalidInputError, match=f"cannot be loaded.*{cause}.*or a folder") as error:
        open_market(pretrained=tmp_path)
    assert error.value.field == "pretrained"
