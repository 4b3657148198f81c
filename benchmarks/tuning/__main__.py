"""Our search against irace and Optuna's TPE. It needs minisat, and Rscript with irace 4."""

from benchmarks.common import chosen_parts, on_each_core
from benchmarks.tuning.inert import inert
from benchmarks.tuning.main_job import main_job
from benchmarks.tuning.measurements import defaults, for_time, parallel, quality
from benchmarks.tuning.solvers import SCENARIOS
from benchmarks.tuning.stand_in import stand_in

if __name__ == "__main__":
    for each in SCENARIOS:
        on_each_core(stand_in, [each])  # OR-Tools and highspy cannot share a process
    parts = {"quality": quality, "defaults": defaults, "time": for_time, "parallel": parallel}
    chosen_parts(__doc__, parts | {"main-job": main_job, "inert": inert})
