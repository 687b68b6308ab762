"""Prove or disprove that one piecewise-linear map is integrable."""

from ._cells import Torus
from ._certificate import Certificate, certify
from ._form import Form, Number, Numbers, linear_summary, rise
from ._geometry import cross, minus, steps
from ._layers import Measure, PlaneTunes, find_layers
from ._long_saddles import LongSaddle
from ._prover import BUDGET, VERDICTS, decide, form_of, is_provable, obstacle
from ._rings import Ring
from ._saddles import Saddle, saddle_on_grid
from ._stored import read_json, read_saddle, stored, stored_saddle, write_json
from ._tiling import Tiling
