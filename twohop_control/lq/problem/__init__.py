"""From what a user gives to what the solvers take: checked arguments, polynomials and stages."""
