"""Fetches an order that another client placed."""

from gainmarket import Buyer


def main(address, api_key, order_id):
    with Buyer(address, api_key) as buyer:
        return buyer.order(order_id).to_frame()["prediction"].tolist()
