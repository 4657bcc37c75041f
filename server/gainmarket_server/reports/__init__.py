"""One self-contained HTML page for each role, made from SDK calls alone.

Each function takes a client and returns the page as text. All take these keywords:

    title: The page's heading, such as the account's name.
    credit: A line for the foot of the page, such as the source of the data.
    timezone: The zone in which the times of orders are shown. By default UTC.
"""

from .buyer import buyer_report
from .operator import operator_report
from .seller import seller_report

__all__ = ["buyer_report", "operator_report", "seller_report"]
