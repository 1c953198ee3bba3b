"""The finite horizon with the limits enforced, as a quadratic program.

`design` is the result and `replanning` its feedback. Both ask the `planner`, which takes the reach
from `extreme_path` and the program from `formulation`. The rest know nothing of networks: `qp`
assembles a program, `solvers` try it, and `scales` leads them through one with very unlike terms.
"""
