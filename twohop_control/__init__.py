"""Optimal control of two-hop relay routing (arXiv:0911.3241), on python-control."""

from twohop_control import lq
from twohop_control._base import ConstraintWarning, IllPosedError, InfeasibleError
from twohop_control.design.constrained.design import constrained
from twohop_control.design.finite.design import finite_horizon
from twohop_control.design.finite.tuning import tune_weights
from twohop_control.design.gain_files import load_gains
from twohop_control.design.infinite.design import infinite_horizon
from twohop_control.design.schedule import schedule
from twohop_control.model.mobility import meeting_rate
from twohop_control.model.network import Network
from twohop_control.model.plant import plant
from twohop_control.model.weights import Weights
from twohop_control.protocol.baselines import BinarySpray, Epidemic
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.feedback import Feedback
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.policy_file import load_policy
from twohop_control.protocol.sampled.monte_carlo import monte_carlo
from twohop_control.protocol.sampled.random_plant import random_plant
from twohop_control.protocol.schedule import Schedule
from twohop_control.protocol.search.cheapest import cheapest_policy
from twohop_control.protocol.search.comparison import compare_policies
from twohop_control.protocol.search.leases import leases
from twohop_control.protocol.tuner import Tuner
from twohop_control.studies.discretization import discretization_study
from twohop_control.studies.paper import paper_scenario, reproduce_paper
from twohop_control.studies.scenario import Scenario, load_scenario
from twohop_control.studies.sweep import robustness, sweep
from twohop_control.traces.backtest import backtest
from twohop_control.traces.fit import fit_network
from twohop_control.traces.fit_policy import fit_policy
from twohop_control.traces.freshness import freshness
from twohop_control.traces.random_trace import random_trace
from twohop_control.traces.reading.read import read_trace
from twohop_control.traces.replay import replay
from twohop_control.traces.trace import Trace

__all__ = [
    "BinarySpray",
    "ConstraintWarning",
    "Epidemic",
    "Feedback",
    "IllPosedError",
    "InfeasibleError",
    "Leases",
    "Network",
    "Policy",
    "Scenario",
    "Schedule",
    "Trace",
    "Tuner",
    "Weights",
    "backtest",
    "cheapest_policy",
    "compare_policies",
    "constrained",
    "discretization_study",
    "evaluate",
    "finite_horizon",
    "fit_network",
    "fit_policy",
    "freshness",
    "infinite_horizon",
    "leases",
    "load_gains",
    "load_policy",
    "load_scenario",
    "lq",
    "meeting_rate",
    "monte_carlo",
    "paper_scenario",
    "plant",
    "random_plant",
    "random_trace",
    "read_trace",
    "replay",
    "reproduce_paper",
    "robustness",
    "schedule",
    "sweep",
    "tune_weights",
]
