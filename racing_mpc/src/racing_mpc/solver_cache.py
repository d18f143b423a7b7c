"""``python -m racing_mpc.solver_cache`` compiles now what the first flight would have to."""

from racing_common.mission import load_settings
from racing_mpc.control import force_filter, prediction, response_filter
from racing_mpc.control.problem import load_solver
from racing_mpc.native import NativeFunction
from racing_mpc.planning.optimiser import load_functions

if __name__ == "__main__":
    settings = load_settings().mpc
    load_solver(settings.steps, settings.step)
    load_functions()
    for define in prediction.advance, force_filter.force_step, response_filter.response_step:
        NativeFunction(define)
