"""The moves of `Auto`. To add one, subclass `Move` in a new file and list it in `MOVES`."""

from jdfo.solvers.auto.moves._move import Move
from jdfo.solvers.auto.moves.crossover import CrossoverMove
from jdfo.solvers.auto.moves.extremes import ExtremesMove
from jdfo.solvers.auto.moves.global_models import GlobalModelsMove
from jdfo.solvers.auto.moves.interpolation import InterpolationMove
from jdfo.solvers.auto.moves.lines import LinesMove
from jdfo.solvers.auto.moves.models import ModelsMove
from jdfo.solvers.auto.moves.mutation import MutationMove
from jdfo.solvers.auto.moves.poll import PollMove
from jdfo.solvers.auto.moves.restarts import RestartsMove
from jdfo.solvers.auto.moves.switches import SwitchesMove

# The bandit's arms are in this order, so changing it changes every run.
MOVES: tuple[type[Move], ...] = (
    InterpolationMove, MutationMove, CrossoverMove, PollMove, LinesMove, ModelsMove, RestartsMove,
    ExtremesMove, SwitchesMove, GlobalModelsMove,
)  # fmt: skip
OPTIONAL_MOVES = tuple(move.name for move in MOVES if move is not PollMove)
