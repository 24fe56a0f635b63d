"""The files that `asktell init` writes."""

STUDY = """\
# Try one evaluation with `asktell check`, then start the study with `asktell run`.
# Paths are relative to this file. Remove the # from a line to use it.

[study]
# budget = 60              # spend this many evaluations; without it, the study stops when it has converged
workers = 2                # how many simulations run at a time
seed = 1
# strategy = "auto"        # `asktell strategies` lists the others
# maximize = false
# objectives = 1           # with m objectives, the last m numbers of the output are their values
# noisy = false            # true if the same parameters can give different results
# wall_time = 3600         # start no evaluation after this many seconds
# reproducible = false     # true makes the study independent of how long each evaluation takes

# These three are for a fit, so they need [observations] below, or residuals = true in [simulator].
# errors = true            # estimate standard errors; the default with [observations]
# intervals = 0.95         # find profile-likelihood intervals at this confidence level
# posterior = true         # sample the posterior; allow a few hundred evaluations

[parameters]
A = { low = 1e8, high = 1e14, log = true, start = 1e11 }
Ea = { low = 2e4, high = 2e5 }
# cells = { low = 10, high = 80, integer = true }
# gap = { low = 0.5, high = 3, step = 0.25 }
# solver = { choices = ["bdf", "adams"] }

[simulator]
# The command is run without a shell, each time in a fresh folder that also holds parameters.json.
# {A} is replaced by the value of A, {here} by this file's folder, and {run_seed} by a random seed.
command = ["python", "{here}/model.py", "{A}", "{Ea}"]
output = "stdout"          # or the name of a file; the last number in it is the objective
# timeout = 600            # in seconds; by default there is no limit
# templates = ["model.in.tpl"]   # is written as model.in, with {A} or {A:.6e} filled in
# copy = ["mesh.dat"]            # is copied into the simulation's folder
# pattern = 'error = (\\S+)'      # where the result is; or key = "fit.error", column = "T", instructions = "model.ins"

# constraints = 1          # this many numbers follow the objective, and each must be at most 0

# A constraint that is known beforehand, so that no evaluation is spent on a point that violates it:
# [[region]]
# terms = { Ea = 1, A = -1e-9 }
# high = 1.5e5

# To treat the output as predictions, and fit them to measurements:
# [observations]
# file = "measured.csv"
# column = "value"         # the measured column, or a list such as ["A", "B"]
# along = "time"           # interpolate the output's table to the measured times
# sigma = "5%"             # the standard deviation; it can also be a number or a column

# With several experiments, each has its own file, and constants that fill in fields such as {feed}:
# [[experiments]]
# file = "cool.xlsx"
# constants = { feed = 1 }
"""

MODEL = '''\
"""A placeholder for your simulator. It prints the misfit between an Arrhenius law and three measured rates."""

import math
import sys

A, Ea = float(sys.argv[1]), float(sys.argv[2])
rates = {800: 4.0e5, 1000: 6.0e6, 1400: 1.3e8}
print("misfit =", sum((math.log(A / k) - Ea / (8.314 * T)) ** 2 for T, k in rates.items()))
'''
