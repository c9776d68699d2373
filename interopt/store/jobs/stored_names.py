"""The names under which records and their fields stand in a job file.

A stored name is part of the format and never changes. Classes and attributes may be renamed freely: `stored:attribute`
maps a field whose two names differ. A new class needs an entry here, and a new field a default as well.
"""

from typing import Any, NamedTuple

from interopt.engine.derivatives.differences import Differencing
from interopt.engine.evaluation.evaluator import Counts
from interopt.engine.log import Detail, Remark, SearchRecord
from interopt.engine.run import UndoEntry
from interopt.engine.run_state import RunState, SearchCounters, UnfinishedIteration
from interopt.engine.settings import Settings
from interopt.engine.stops import Stop, StopCode, Termination
from interopt.engine.trace import SearchTrace, Trace
from interopt.engine.uncertainty.covariance import Uncertainty
from interopt.engine.uncertainty.estimates import End, Estimates, HeldMinimum, Side
from interopt.methods.advice import Advice, Note, NoteKind, Remedy
from interopt.methods.auto import AutoState
from interopt.methods.base import State
from interopt.methods.constrained.complex import ComplexState
from interopt.methods.constrained.flow import FlowState
from interopt.methods.constrained.sqp import SQPState
from interopt.methods.constrained.tangent import TangentState
from interopt.methods.direct.pattern import PatternState
from interopt.methods.direct.powell import DirectionState
from interopt.methods.direct.simplex import SimplexState
from interopt.methods.direct.surface import SurfaceState
from interopt.methods.direct.zangwill import ZangwillState
from interopt.methods.evolution.cma import CMAState
from interopt.methods.evolution.distribution import Distribution
from interopt.methods.evolution.lagrangian import Lagrangian
from interopt.methods.global_search.minima import Minima
from interopt.methods.global_search.state import Arrival, Descent, GlobalState, Search, Tally
from interopt.methods.gradient.bfgs import BFGSState
from interopt.methods.gradient.conjugate import ConjugateState
from interopt.methods.gradient.dfp import DFPState
from interopt.methods.gradient.lbfgs import LBFGSState
from interopt.methods.gradient.marquardt import MarquardtState
from interopt.methods.gradient.newton import NewtonState
from interopt.methods.gradient.nonsmooth import NonsmoothState
from interopt.methods.gradient.weak_wolfe import Iterate
from interopt.methods.interior import state as interior
from interopt.methods.point import Point
from interopt.methods.rotating.methods import RotatingState
from interopt.methods.trust.state import TrustState
from interopt.methods.verdict import Outcome, StallCause, Verdict
from interopt.numerics.bounds import Bounds
from interopt.numerics.entries import Entries
from interopt.problems.data.table import Column, Table
from interopt.problems.fit.goodness.assessment import Goodness


class StoredClass(NamedTuple):
    """`attributes` maps stored names to a record's fields, or to an enumeration's members."""

    name: str
    kind: Any
    attributes: dict[str, str]


def _stored(name: str, kind: Any, *fields: str) -> StoredClass:
    pairs = (field.partition(":") for field in " ".join(fields).split())
    return StoredClass(name, kind, {stored: attribute or stored for stored, _, attribute in pairs})


_SELF_TERMINATING = "point is_settled retries"
_SHRINKING = "point first_value is_spent:has_shrunk"
_PATTERN = f"{_SHRINKING} first_steps scale pattern"

STORED_CLASSES = (
    # Runs.
    _stored(
        "Position",
        RunState,
        "point counts best state:method_state setup stage:penalty_state restart_reason iteration sub_iteration",
        "restarts searches differencing recent ending:termination trace known unfinished",
    ),
    _stored("UnfinishedIteration", UnfinishedIteration, "point setup calls"),
    _stored("Trace", Trace, "before after tried values trial_count searches search_count notes"),
    _stored("SearchTrace", SearchTrace, "origin direction first_step step trials was_chosen"),
    _stored("Earlier", UndoEntry, "position:state settings log_length"),
    _stored("Point", Point, "x f objective constraints gradient objective_gradient jacobian"),
    _stored("Counts", Counts, "values gradients hessians constraints calls"),
    _stored("Searches", SearchCounters, "done since_display reach"),
    _stored("Differencing", Differencing, "step central noise distrusts_gradient"),
    _stored(
        "Settings",
        Settings,
        "method_name gradient line_search search_digits restart_period restart_on_failure max_iterations",
        "max_evaluations exit_digits output_level seed target timeout fixed penalty_kind penalty_weight parameters",
        "errordef",
        "budget",
        "keeps_to_start",
        "is_method_chosen",
    ),
    # How a run ended.
    _stored("Ending", Termination, "stop finding:verdict"),
    _stored("Stop", Stop, "code words"),
    _stored(
        "StopCode",
        StopCode,
        "SMALL_GRADIENT SMALL_CHANGE ITERATION_LIMIT EVALUATION_LIMIT FAILURE FAILURE_AFTER_RESTART BY_USER",
    ),
    _stored(
        "Finding",
        Verdict,
        "outcome reason advice trouble:stall_cause is_level polished lower remaining noise",
        "shape:inverse_hessian_factor multipliers bound_multipliers gradient_error",
    ),
    _stored("Outcome", Outcome, "MINIMUM SADDLE STALLED UNBOUNDED INFEASIBLE LIMIT ERROR STOPPED"),
    _stored("Trouble", StallCause, "KINK PLATEAU NOISE WRONG_GRADIENT EDGE"),
    _stored("Advice", Advice, "remedy details"),
    _stored(
        "Remedy",
        Remedy,
        "CONTINUE CONTINUE_OR_SWITCH CONTINUE_FROM_PROBE LEAVE_SADDLE FOLLOW_KINK ALLOW_FOR_NOISE INSPECT",
        "FINISH_RUN LEAVE_PLATEAU BOUND_INFIMUM CHECK_SIGNS AVOID_POLE STATE_DOMAIN CORRECT_GRADIENT",
        "CORRECT_FUNCTION CHECK_CONSTRAINTS RESCALE_CONSTRAINTS RESTATE_CONSTRAINTS AVOID_BARRIER REDUCE_WEIGHT",
        "LIFT_ITERATION_LIMIT LIFT_EVALUATION_LIMIT LIFT_TARGET SET_PARAMETER RAISE_BUDGET REDUCE_NOISE",
        "RESTATE_KINKS",
    ),
    # The printer report.
    _stored("Detail", Detail, "iteration x searches gradient"),
    _stored("Remark", Remark, "iteration note"),
    _stored("Note", Note, "text kind advice"),
    _stored("NoteKind", NoteKind, "REMARK WARNING RESTART DECISION"),
    _stored("SearchRecord", SearchRecord, "number direction step f evaluations"),
    # Problems and fits.
    _stored("Bounds", Bounds, "lower upper"),
    _stored("Table", Table, "file_name columns lines separator remarks is_also_numbered stacked_names"),
    _stored("Column", Column, "name heading values flaw labels codes is_date"),
    _stored(
        "Goodness",
        Goodness,
        "aic bic parameters rows probability data_key loss_key is_linear pattern scatter outliers outlying_rows",
    ),
    _stored(
        "Uncertainty",
        Uncertainty,
        "errors correlations degrees_of_freedom deviation held undetermined",
        "errordef is_estimated root level_directions units active",
    ),
    _stored(
        "Estimates", Estimates, "x fixed errordef level uncertainty derived profiles profile_level region region_key"
    ),
    _stored("ProfileSide", Side, "points end value"),
    _stored("ProfileEnd", End, "CROSSING BOUND EDGE OPEN NOT_FOUND LOWER"),
    _stored("HeldMinimum", HeldMinimum, "value f x is_minimum"),
    # The methods' states.
    _stored("State", State, "point"),
    _stored("ConjugateState", ConjugateState, "point direction"),
    _stored("DavidonState", DFPState, "point inverse_hessian"),
    _stored("DirectionState", DirectionState, "point directions"),
    _stored("ZangwillState", ZangwillState, "point directions next_axis"),
    _stored("FlowState", FlowState, "point velocity time_step time is_settled idle_steps"),
    _stored("RotatingState", RotatingState, _SHRINKING, "directions stages advance misalignment least_reach"),
    _stored("PatternState", PatternState, _PATTERN),
    _stored("TangentState", TangentState, _PATTERN, "base modes tangent_moves jumps jumped_from"),
    _stored("ComplexState", ComplexState, _SHRINKING, "vertices"),
    _stored("SurfaceState", SurfaceState, _SHRINKING, "best radius fits indefinite_fits is_single"),
    _stored("MetricState", BFGSState, _SELF_TERMINATING, "factor is_informed:has_curvature longest_step"),
    _stored("LimitedState", LBFGSState, _SELF_TERMINATING, "diagonal moves changes direction gradient products"),
    _stored("NonsmoothState", NonsmoothState, _SELF_TERMINATING, "iterate stalled_value"),
    _stored("NonsmoothIterate", Iterate, "x f gradient factor weights"),
    _stored("NewtonState", NewtonState, _SELF_TERMINATING, "factor opening_steps"),
    _stored("SimplexState", SimplexState, _SELF_TERMINATING, "vertices"),
    _stored(
        "MarquardtState",
        MarquardtState,
        _SELF_TERMINATING,
        "scales:diagonal radius damping blind_step:unconfirmed_step",
    ),
    _stored(
        "SequentialState",
        SQPState,
        _SELF_TERMINATING,
        "factor weights is_informed:has_curvature short_steps steps lap_mark:checkpoint has_circled:has_cycled",
        "may_use_hessians",
    ),
    _stored(
        "InteriorState",
        interior.InteriorState,
        _SELF_TERMINATING,
        "jacobian scaling slacks duals equality_duals barrier filter secants regularization restoration errors",
        "last_step failures short_steps",
    ),
    _stored("Entries", Entries, "rows columns values"),
    _stored("Scaling", interior.Scaling, "objective rows units"),
    _stored("Filter", interior.Filter, "corners unit refusals"),
    _stored("Secants", interior.Secants, "steps changes curvature"),
    _stored("Restoration", interior.Restoration, "began_at barrier damping perturbations"),
    _stored("InteriorErrors", interior.Errors, "primal dual gap"),
    _stored("InteriorStep", interior.StepRecord, "kind length longest regularization"),
    _stored("InteriorStepKind", interior.StepKind, "NONE NEWTON CORRECTED RESTORING"),
    _stored(
        "TrustState",
        TrustState,
        _SELF_TERMINATING,
        "xs outputs failed axes radius length amplitudes noise weights checkpoint tested_radius setbacks idle_calls",
        "is_measured purpose predicted achieved rounding",
    ),
    _stored(
        "CMAState",
        CMAState,
        _SELF_TERMINATING,
        "distribution population lagrangian leader scatter records since_record level_generations",
    ),
    _stored(
        "Distribution", Distribution, "mean units sigma covariance axes lengths sigma_path covariance_path generation"
    ),
    _stored("Lagrangian", Lagrangian, "multipliers weights centre"),
    _stored(
        "GlobalState",
        GlobalState,
        "point region is_boxed local_name first_call last_call starts minima descent tallies latest has_descended",
        "finder gain_call best_run failed_descents hop_length fruitless_scans has_scan_gained evolution",
        "is_handing_over polish judged verdict",
    ),
    _stored("Minima", Minima, "xs values times is_partial"),
    _stored("Descent", Descent, "search start run arrival base"),
    _stored("Arrival", Arrival, "UNDER_WAY NEW_MINIMUM KNOWN_MINIMUM NO_MINIMUM GIVEN_UP UNCHECKED"),
    _stored("Search", Search, "START HOP SCAN EVOLUTION"),
    _stored("Tally", Tally, "begun calls weighted_calls"),
    _stored(
        "AutoState",
        AutoState,
        "point worker:inner_name inner story:events origin marked_value:checkpoint_value",
        "since_mark:since_checkpoint steps judged_value fruitless resumptions first_ending:first_endpoint",
    ),
)
BY_NAME = {each.name: each for each in STORED_CLASSES}
BY_CLASS = {each.kind: each for each in STORED_CLASSES}
