"""The MPC's optimal control problem, and the acados solver generated from it."""

from __future__ import annotations

import contextlib
import io
import math
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from racing_mpc.acados_install import Acados, load_acados
from racing_mpc.control import model
from racing_mpc.native import build_once, cache_folder, compile_library

_MAX_INTEGRATOR_STEP = 0.05  # s; RK4 is stable up to 2.8 times the shortest rate time constant
_QP_ITERATIONS = 20
_QP_TOLERANCE = 1e-3
# The interior point method starts near the solution, and so needs one iteration while no bound is
# active. With less than this, large errors take more iterations.
_QP_BARRIER = 0.03


def load_solver(steps: int, step: float) -> tuple[Any, str]:
    """A new AcadosOcpSolver for this horizon, and the prefix of its C functions."""
    acados = load_acados()
    sources = [Path(file).read_text(encoding="utf-8") for file in (__file__, model.__file__)]
    release = (acados.root / "lib" / "libacados.so").stat().st_size
    folder = cache_folder("quadrotor", f"{steps} {step} {acados.root} {release} {sources}")
    problem = _problem(acados, folder.name, steps, step)
    with contextlib.redirect_stdout(io.StringIO()):
        build_once(folder, lambda: _build(acados, problem, folder))
        solver = acados.open_solver(problem, folder)
    solver.options_set("qp_mu0", _QP_BARRIER)
    return solver, folder.name


def _problem(acados: Acados, name: str, steps: int, step: float) -> Any:
    """The optimal control problem. Weights and bounds are placeholders, set when it is loaded."""
    state, command = ca.SX.sym("x", model.STATE_SIZE), ca.SX.sym("u", model.INPUT_SIZE)
    parameters = ca.SX.sym("p", model.PARAMETER_SIZE)
    state_errors, input_errors = model.residuals(state, command, parameters)
    errors = ca.vertcat(state_errors, input_errors)

    with acados.environment():
        problem = acados.template.AcadosOcp()
    problem.model.name = name
    problem.model.x, problem.model.u, problem.model.p = state, command, parameters
    problem.model.f_expl_expr = model.dynamics(state, command, parameters)
    problem.model.cost_y_expr, problem.model.cost_y_expr_e = errors, state_errors
    problem.parameter_values = np.ones(model.PARAMETER_SIZE)

    cost, bounds, options = problem.cost, problem.constraints, problem.solver_options
    cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
    cost.W, cost.W_e = np.eye(errors.numel()), np.eye(state_errors.numel())
    cost.yref, cost.yref_e = np.zeros(errors.numel()), np.zeros(state_errors.numel())
    bounds.x0 = np.zeros(model.STATE_SIZE)
    bounds.idxbu = np.arange(model.INPUT_SIZE)
    bounds.lbu, bounds.ubu = -np.ones(model.INPUT_SIZE), np.ones(model.INPUT_SIZE)

    if hasattr(options, "N_horizon"):
        options.N_horizon = steps
    else:
        problem.dims.N = steps
    options.tf = steps * step
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "GAUSS_NEWTON"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = _QP_ITERATIONS
    options.qp_solver_tol_stat = options.qp_solver_tol_eq = _QP_TOLERANCE
    options.qp_solver_tol_ineq = options.qp_solver_tol_comp = _QP_TOLERANCE
    options.integrator_type = "ERK"
    options.sim_method_num_steps = math.ceil(step / _MAX_INTEGRATOR_STEP - 1e-9)
    return problem


def _build(acados: Acados, problem: Any, folder: Path) -> None:
    """Calls the compiler itself: acados's Makefile hides errors and fails on paths with spaces."""
    name = folder.name
    acados.generate(problem, folder)
    headers = ("", "acados", "blasfeo/include", "hpipm/include")
    arguments = [
        *("-O2", f"-I{folder}", *(f"-I{acados.root / 'include' / each}" for each in headers)),
        *map(str, [folder / f"acados_solver_{name}.c", *sorted(folder.glob(f"{name}_*/*.c"))]),
        *(f"-L{acados.root / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo"),
    ]
    compile_library(folder / f"libacados_ocp_solver_{name}.so", arguments)
