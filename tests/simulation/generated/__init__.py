"""Synthetic models made from a seed, each checked against an answer worked out with SciPy alone.

A *structure* is a set of equations. A *model* is a structure with one set of parameter values. Each structure
costs a compile, so its models are the members of one run.

There are two kinds. `generator` gives populations under windows, sigmoids and lags. `mixes` combines sliding,
inputs, pulses, arrays, chains and methods, and each mix is also tried in another writing from `rewrites`.
`references` gives the right answers, `verdicts` judges Cafetal by them, and `tally` counts the verdicts.
"""
