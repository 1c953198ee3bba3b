"""A policy as a C header in integers.

`header` writes the file, and `firmware` says what it needs of each kind and checks the tick.
`integers` makes the numbers that ``templates/policy/policy_integers.h.in`` computes with. Each
other module makes the tables of one kind.
"""
