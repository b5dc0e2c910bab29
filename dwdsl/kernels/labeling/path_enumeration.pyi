from dwdsl._labeling import Search
from dwdsl.core.arrays import Floats, Ints
from dwdsl.kernels.labeling.labels import Labels

class Enumeration(Labels):
    def run(
        self,
        search: Search,
        costs: Floats,
        true_costs: Floats,
        true_rates: Floats | None,
        rules: object,
        by_visits: bool,
        threshold: float,
        max_paths: int,
        max_labels: int,
    ) -> tuple[Ints, Ints, Floats] | None: ...
