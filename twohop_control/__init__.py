"""Optimal control of two-hop relay routing (arXiv:0911.3241), on python-control."""

from twohop_control import lq
from twohop_control._errors import ConstraintWarning, IllPosedError, InfeasibleError
from twohop_control.design.constrained import constrained
from twohop_control.design.finite import finite_horizon
from twohop_control.design.infinite import infinite_horizon
from twohop_control.design.table_files import load_gains
from twohop_control.design.tuning import tune_weights
from twohop_control.model.mobility import meeting_rate
from twohop_control.model.network import Network
from twohop_control.model.plant import plant
from twohop_control.model.weights import Weights
from twohop_control.protocol.evaluation import evaluate
from twohop_control.protocol.policy import Policy
from twohop_control.studies.paper import paper_scenario
from twohop_control.studies.scenario import Scenario
from twohop_control.studies.scenario_files import load_scenario

__all__ = [
    "ConstraintWarning",
    "IllPosedError",
    "InfeasibleError",
    "Network",
    "Policy",
    "Scenario",
    "Weights",
    "constrained",
    "evaluate",
    "finite_horizon",
    "infinite_horizon",
    "load_gains",
    "load_scenario",
    "lq",
    "meeting_rate",
    "paper_scenario",
    "plant",
    "tune_weights",
]
