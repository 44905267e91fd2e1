"""Compute the capture-recapture likelihood, of the whole population or given first captures.

A live animal has a mass and one of the discrete `states`. It comes into the study as `entry` says,
moves from step to step by `transition` and `unseen_mass`, and is caught or missed as `observation`
says. Each of these turns parameters into tables of chances, laid out by `layout`. The `compiled`
passes know only those tables. They return the log likelihood, and how often each event is expected
to have happened given the captures. Those counts give the gradient in `predictors` (by Fisher's
identity), and the population in `numbers`.

`tests/fitting/likelihood/plain_likelihood.py` says the same the slow way; read it first.
"""
