"""The headline's clock hooks into private parts of the package, so a change there can break it."""

import sys

from oracles import ROOT

TIME_ONE_RUN = """
import headline
seconds, result = headline.time_default(headline.load_scenario("small.yaml"))
print(int(result.converged and seconds > 0))
"""


def test_it_times_a_run_from_its_common_start(start):
    program = f"import sys; sys.path.append({str(ROOT / 'benchmarks')!r})\n{TIME_ONE_RUN}"
    assert start(sys.executable, "-c", program).finish().output[-1] == "1"
