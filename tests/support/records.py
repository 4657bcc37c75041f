"""A stream and its record, as orders read them."""

from gainmarket_server.market.buying.supply import Reading, Supply
from gainmarket_server.storage import streams


def record_of(market, name, blur=0.5):
    context = market._server.market._context
    with context.database.read() as connection:
        (stream,) = (each for each in streams.on_sale(connection) if each.name == name)
        return next(Supply(context.secret, 1).read(connection, [Reading(stream, blur, 0, 2**62)]))
