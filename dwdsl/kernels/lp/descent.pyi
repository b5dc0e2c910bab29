from dwdsl.core.arrays import Floats, Sparse

def descend(
    columns: Sparse,
    terms: Floats,
    limits: tuple[Floats, Floats],
    centre: Floats,
    stride: Floats,
    x: Floats,
    passes: int,
) -> tuple[Floats, int]: ...
