"""Times: which value of each series an order may read in each of its rows."""
