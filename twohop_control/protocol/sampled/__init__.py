"""What a policy achieves on random meetings.

`timer_runs` and `meeting_runs` draw the copies of a batch of runs, `tally` sums them up, and
`estimate` is the result. `random_plant` is the same network as a python-control system.
"""
