import pandas as pd

from support.live import Live


def test_a_subscription_from_start_to_end(cli, market):
    live = Live(market)
    buyer = live.buyer
    live.labels.to_csv("history.csv")
    order = ("--horizon", 1, "--bid", 100, "--name", "store")
    first = cli(buyer, "buyer", "subscribe", "history.csv", *order, "--json").json
    assert first["subscription_id"] == buyer.subscriptions().index.item()
    assert "No forecast is unread" in cli(buyer, "buyer", "attach", "store").err

    # What was missed comes first, in the same table.
    buyer.attach("store").send(live.tick())
    live.tick().to_csv("latest.csv")
    cli(buyer, "buyer", "send", "store", "latest.csv", "--csv", "forecasts.csv")
    written = pd.read_csv("forecasts.csv", parse_dates=["time"])
    assert [first["order_id"], *written.order_id] == buyer.orders().index.tolist()
    assert written.time.tolist() == list(live.world.truth.index[301:303])

    market.operator.withdraw("depot", buyer.balance())
    live.tick().to_csv("latest.csv")
    assert "is paused" in cli(buyer, "buyer", "send", "store", "latest.csv", code=5).err
    assert "store: The subscription is paused" in cli(buyer, "buyer", "subscriptions").err
    assert cli(buyer, "buyer", "periods", "store", "--json").json == []
    cli(buyer, "buyer", "unsubscribe", "store")
    assert not cli(buyer, "buyer", "attach", first["subscription_id"], "--follow").out


def test_a_period_shows_no_gain_until_it_is_settled(cli, market):
    live = Live(market)
    live.witness()
    order = ("--witness", "grid", "--horizon", 1, "--bid", 100, "--name", "store")
    cli(live.buyer, "buyer", "subscribe", "demand", *order, "--pay-on-outcomes", "7D")
    shown = cli(live.buyer, "buyer", "periods", "store").out
    assert "-" in shown.split()
    assert "nan" not in shown
