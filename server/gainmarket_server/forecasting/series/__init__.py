"""Forecasts of a time series, several steps ahead, from its own past and from other series.

    forecast = reference + coefficients · [label features, stream features]

The reference is exponential smoothing of the labels (`smoother`). The features (`label_features`,
`stream_features`) say how the labels and the streams have lately departed from their usual course.
Each group of steps has its own coefficients (`steps`), fitted and tested on rolling windows
(`rolling_ridge`). `forecaster` puts these together.
"""
