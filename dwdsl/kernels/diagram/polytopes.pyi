from dwdsl.core.arrays import Floats, Ints
from dwdsl.structure.diagram.stages import Stages

MOST_VARIABLES: int

class TooManyVertices(Exception): ...
class UnboundedState(Exception): ...

class Polytopes:
    work: float
    widest: float  # the largest size of a state's terms
    def __init__(
        self,
        stages: Stages,
        variables: Ints,
        lower: Floats,
        upper: Floats,
        row_lower: Floats,
        row_upper: Floats,
    ) -> None: ...
    def arrays(
        self,
    ) -> tuple[Ints, tuple[Ints, Ints, Floats], Floats, Ints, Ints, tuple[Ints, Ints, Floats]]: ...
