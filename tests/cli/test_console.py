from support.visitor import Visitor


def test_the_console_finds_the_role_of_its_key(cli, shared_market, seller, buyer, while_serving):
    pages = []
    while_serving(lambda out: pages.append(Visitor(out.split()[-1]).enter().get("/").text))
    for client in (seller, buyer, shared_market.operator):
        cli(client, "console", "--port=0", "--title=Mine")
    headings = [page.partition(" · Mine")[0] for page in pages]
    assert headings == ["Your streams", "Your forecasts", "The market"]


def test_a_wrong_key_or_file_stops_the_console_at_once(cli, buyer):
    assert "not this market's" in cli(buyer, "console", "--api-key=guess", code=3).err
    assert "missing.csv" in cli(buyer, "console", "--actuals=missing.csv", code=2).err
