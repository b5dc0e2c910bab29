"""The readers on small files of each format, as written and as people save them again."""

import random
import re
from itertools import pairwise

import pytest

from models import (
    bin_packing,
    bin_packing_conflicts,
    coloring,
    cutting_stock,
    cvrp,
    facility_location,
    gap,
    lot_sizing,
    mixed_fleet,
    multi_depot,
    multicommodity,
    p_median,
    pickup_delivery,
    profitable_tour,
    rcsp,
    rostering,
    team_orienteering,
    tokens,
    vector_packing,
    vehicle_scheduling,
    vrptw,
)
from models.tokens import FormatError

HEAD = "NAME : T-n3-k2\nCOMMENT : (three: nodes)\nDIMENSION: 3\nCAPACITY : 9\n"
DEMANDS = "DEMAND_SECTION\n1 0\n2 4\n3 5\n"
TRIANGLE = ((0, 5, 1), (5, 0, 4), (1, 4, 0))
RIGHT_ANGLE = ((0, 5, 3), (5, 0, 4), (3, 4, 0))
ONE_REQUEST = "0 0 0 0 0 0 99\n1 0 0 0 1 0 99\n2 0 0 0 -1 0 99\n3 0 0 0 0 0 99"
PARTNERS = "2 9 1\n0 0 0 0 0 99 0 0 0\n1 -3 0 -6 15 40 1 2 0\n2 -3 4 6 10 20 2 0 1\n"
SAMPLES = {
    mixed_fleet: (
        "2\n 0 0 0 0\n 1 -3 4 6\n 2 -3 0 7\n2\n10 20 1.0 0 2\n30 40 1.5 0 1\n",
        mixed_fleet.Instance(
            (mixed_fleet.VehicleType(10, 20, 1, 0, 2), mixed_fleet.VehicleType(30, 40, 1.5, 0, 1)),
            RIGHT_ANGLE,
            (0, 6, 7),
        ),
    ),
    multi_depot: (
        "2 3 1 2\n0 80\n50 70\n 1 -3 0 2 7 1 2 1 2\n 2 0 0 0 0 0 0\n 3 -3 4 0 0 0 0\n",
        multi_depot.Instance(
            (multi_depot.Depot(3, 80), multi_depot.Depot(3, 70, 50)),
            RIGHT_ANGLE,
            (0, 0, 2),
            (0, 0, 7),
        ),
    ),
    vehicle_scheduling: (
        "1\t2\t4\n-1\t5\t6\n7\t-1\t0\n8\t-1\t-1\n",
        vehicle_scheduling.Instance((4,), ((-1, 5, 6), (7, -1, 0), (8, -1, -1))),
    ),
    team_orienteering: (
        "n 3\nm 2\ntmax 9.5\n0.0\t0.0\t0\n-3.0\t4.0\t7\n-3.0\t0.0\t0\n",
        team_orienteering.Instance(2, 9.5, RIGHT_ANGLE, (0, 7, 0)),
    ),
    pickup_delivery: (
        "2 1 99 9 99\n0 0 0 0 0 0 99\n1 -3 4 2 6 10 20\n2 -3 0 1 -6 15 40\n3 0 0 0 0 0 99\n",
        pickup_delivery.Instance(
            2,
            9,
            ((0, 5, 3, 0), (5, 0, 4, 5), (3, 4, 0, 3), (0, 5, 3, 0)),
            (0, 2, 1, 0),
            (0, 6, -6, 0),
            (0, 10, 15, 0),
            (99, 20, 40, 99),
        ),
    ),
    vrptw: (
        "T1\n\nVEHICLE\nNUMBER CAPACITY\n2 9\n\nCUSTOMER\nCUST NO. X Y\n \n"
        "0 0 0 0 0 99 0\n1 -2 2 4 10 20 3\n",
        vrptw.Instance(2, 9, ((0, 2.8), (2.8, 0)), (0, 4), (0, 10), (99, 20), (0, 3)),
    ),
    cvrp: (
        f"{HEAD}EDGE_WEIGHT_TYPE : EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 3 4\n3 1 1\n"
        f"{DEMANDS}DEPOT_SECTION\n1\n-1\nEOF\n",
        cvrp.Instance(2, 9, TRIANGLE, (0, 4, 5)),
    ),
    profitable_tour: (
        f"{HEAD}EDGE_WEIGHT_TYPE : EXPLICIT\nEDGE_WEIGHT_FORMAT : FULL_MATRIX\n"
        f"EDGE_WEIGHT_SECTION\n0 5 1\n5 0 4\n1 4 0\nNODE_WEIGHT_SECTION\n1 -7 -2\n{DEMANDS}",
        profitable_tour.Instance(cvrp.Instance(1, 9, TRIANGLE, (0, 4, 5)), (1, -7, -2)),
    ),
    rcsp: (
        "3 2 1\n0\n9\n1\n2\n0\n1 2 5 3\n2 3 6 4\n",
        rcsp.Instance(3, ((1, 2), (2, 3)), (5, 6), ((5,), (4,)), (8,)),
    ),
    gap: (
        "2 2\n1 2 3\n4\n5 6 7 8\n9 10\n",
        gap.Instance(((1, 2), (3, 4)), ((5, 6), (7, 8)), (9, 10)),
    ),
    vector_packing: (
        "2\n10 20\n2\n4 5 2\n6 7 1\n",
        vector_packing.Instance((10, 20), ((4, 5), (4, 5), (6, 7))),
    ),
    multicommodity: (
        "2\n2\n1\n1 2 3 9\n2 1 4 8\n2 1 5\n",
        multicommodity.Instance(2, ((0, 1, 3, 9), (1, 0, 4, 8)), ((1, 0, 5),)),
    ),
    bin_packing: ("2\n10\n4\n6.5\n", bin_packing.Instance(10, (4, 6.5))),
    cutting_stock: ("2\n10\n4\t3\n6\t1\n", cutting_stock.Instance(10, (4, 6), (3, 1))),
    bin_packing_conflicts: (
        "3 10\n1 4 2 3\n2 5\n3 6\n",
        bin_packing_conflicts.Instance(10, (4, 5, 6), ((0, 1), (0, 2))),
    ),
    coloring: ("c a path\np edge 3 4\ne 1 2\ne 3 2\n", coloring.Instance(3, ((1, 2), (2, 3)))),
    facility_location: (
        "2 1\n10 100.\n20 200.\n7.\n3 4\n",
        facility_location.Instance((10, 20), (100, 200), (7,), ((3,), (4,))),
    ),
    p_median: (
        " 1 2\n 2 1 9\n 1 0 0 3\n 2 2 2 4\n",
        p_median.Instance(1, (9, 9), (3, 4), ((0, 2), (2, 0))),
    ),
    lot_sizing: (
        "2 2\n1\n50\n1.00 2.00 3. 40.\n1.00 5.00 6. 70.\n8 9\n10 11\n Bi hi su su\n time cost\n",
        lot_sizing.Instance(50, (1, 1), (2, 5), (3, 6), (40, 70), ((8, 10), (9, 11))),
    ),
    rostering: (
        "SECTION_HORIZON\n7\nSECTION_SHIFTS\nE,480,\nL,600,E|L\n"
        "SECTION_STAFF\nA,L=2|E=7,2400,960,5,2,3,1\nSECTION_DAYS_OFF\nA,0,4\n"
        "SECTION_SHIFT_ON_REQUESTS\nA,2,L,3\nSECTION_SHIFT_OFF_REQUESTS\n"
        "SECTION_COVER\n1,E,2,100,1\n",
        rostering.Instance(
            7,
            (480, 600),
            ((), (0, 1)),
            (rostering.Employee((7, 2), 2400, 960, 5, 2, 3, 1, (0, 4)),),
            ((0, 2, 1, 3),),
            (),
            ((1, 0, 2, 100, 1),),
        ),
    ),
}
SAVED = {
    "plain": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# café\n{text}".encode("cp1252"),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "comments": lambda text: ("% 1 2\n" + text.replace("\n", " # 3\n// 4\n")).encode(),
    "case": lambda text: text.swapcase().encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "padding": lambda text: text.encode() + b"\0\0\0 39. 336.",
}
EACH_FORMAT = pytest.mark.parametrize("module", SAMPLES, ids=lambda module: module.__name__)


@pytest.fixture
def read(tmp_path):
    def read(module, content, **options):
        path = tmp_path / "données d'été.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return module.read(path, **options)

    return read


@EACH_FORMAT
def test_a_file_reads_the_same_however_it_was_saved(module, read):
    text, instance = SAMPLES[module]
    for name, save in SAVED.items():
        assert read(module, save(text)) == instance, name


@EACH_FORMAT
@pytest.mark.parametrize("junk", ["1,5", "nan", "1e999", "1_0"])
def test_a_bad_number_is_refused_at_its_line(module, junk, read):
    if module is rostering and "," in junk:
        junk = "1;5"  # commas part its fields
    lines = SAMPLES[module][0].splitlines()
    at = max(i for i, line in enumerate(lines) if re.search(r"\d$", line))
    lines[at] = re.sub(r"\S+$", junk, lines[at])
    with pytest.raises(FormatError, match=rf"été.txt, line {at + 1}: .*{junk}"):
        read(module, "\r\n".join(lines))


@EACH_FORMAT
def test_a_damaged_file_gives_an_instance_or_a_format_error(module, read):
    rng, refused = random.Random(0), 0
    for _ in range(60):
        words = re.split(r"(\s+)", SAMPLES[module][0])
        at = rng.randrange(len(words))
        words[at : rng.choice([at + 1, None])] = [rng.choice(["", "0", "-1", "x", "2.5", "9" * 9])]
        try:
            assert isinstance(read(module, "".join(words)), module.Instance)
        except FormatError as error:
            refused += 1
            assert ", line " in str(error)
    assert refused > 20


@pytest.mark.parametrize(
    "module, text, message",
    [
        (gap, "", "line 1: the file ends before the number of agents"),
        (gap, "900000 900000\n1 2", "line 1: the counts call for 1620000900000 more numbers"),
        (gap, "1 1\n1 2 3\n1 1\n1 2 3", "line 3: expected the end of the file"),
        (gap, b"\xff\xfe1\x002", "not valid utf-16"),
        (bin_packing, "99999999999\n10\n", "line 1: the number of items must be at most 1000000"),
        (bin_packing, "1\n10\n11", "line 3: a weight must be at most 10"),
        (cvrp, "DIMENSION : 70000", "line 1: DIMENSION must be at most 3000"),
        (cvrp, f"{HEAD}DISTANCE : 50", "line 5: expected a supported keyword, found 'DISTANCE'"),
        (cvrp, f"{HEAD}EDGE_WEIGHT_TYPE : GEO", "line 5: EDGE_WEIGHT_TYPE must be one of"),
        (cvrp, f"{HEAD}DEMAND_SECTION\n1 0\n3 5", "line 7: expected node number 2, found 3"),
        (cvrp, f"{HEAD}DEPOT_SECTION\n1\n2\n-1", "line 7: only one depot"),
        (vrptw, "2 9\n0 0 0 0 0 99\n1 2 2 4 1 2 3", "line 2: the line ends before the service"),
        (vrptw, "2 9\n0 0 0 0 0 99 0\n1 2 2 4 30 20 3", "line 3: the ready time is after"),
        (coloring, "p edge 3 3\ne 1 2\ne 2 3", "line 3: the file ends after 2 edges"),
        (coloring, "p edge 3 1\ne 1 4", "line 2: a vertex must be at most 3"),
        (rcsp, "2 1 1\n1\n9\n0 0\n1 2 5 3", "line 2: lower limits must be 0"),
        (mixed_fleet, "1\n0 0 0 3", "line 2: the depot, which comes first, must have no demand"),
        (mixed_fleet, "1\n0 0 0 0\n1 1 1 1\n1\n9 0 1 3 2", "line 5: the least number of vehicles"),
        (mixed_fleet, "1\n0 0 0 0\n1 1 1 1\n1\n9 0 1 0 2.5", "line 5: .* must be whole numbers"),
        (mixed_fleet, "1 1 200 0 0 0", "line 1: the model has no limit on a route's length"),
        (mixed_fleet, "1 1 999999 0 0 0\n1 9 0 1\n0 0\n1 1", "line 4: the line ends before the"),
        (multi_depot, "6 1 1 1", "line 1: the problem type must be 2"),
        (multi_depot, "2 1 1 1\n0 9\n1 0 0 0 1\n2 1 1 0 4", "line 4: a depot must have no service"),
        (multi_depot, "2 1 1 1\n0 9\n1 0 0 0 1", "line 3: the file ends before depot number"),
        (vehicle_scheduling, "1 2 1\n-1 1 1", "line 1: the counts call for 10 more numbers"),
        (vehicle_scheduling, "1 1 1\n-1 -2\n1 -1", "line 2: a cost must be at least -1"),
        (vehicle_scheduling, "1 2 1\n-1 1 1\n1 0 1\n1 -1 -1", "line 3: .* from trip 1 back to"),
        (pickup_delivery, "2 1 9 9", "line 1: expected vehicles, requests, duration"),
        (pickup_delivery, f"2 1 99 9 30\n{ONE_REQUEST}", "line 1: the heading limits durations or"),
        (pickup_delivery, "2 1 9 9 9\n0 0 0 0 0 0 9\n1 0 0 0 -1 0 9", "line 3: a pickup must add"),
        (pickup_delivery, PARTNERS.replace("1 2 0", "1 1 0"), "line 3: node 1 needs one partner"),
        (pickup_delivery, PARTNERS.replace("-6", "-5"), "line 4: a pickup must add the load"),
        (team_orienteering, "n 3\ntmax 5", "line 2: expected 'm', found 'tmax'"),
        (team_orienteering, "n 3\nm 1\ntmax 5\n0 0 0\n1 1\n2 2 0", "line 5: the line ends before"),
    ],
)
def test_refusals_give_the_line_and_the_cause(module, text, message, read):
    with pytest.raises(FormatError, match=message):
        read(module, text)


def test_a_file_past_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(tokens, "MAX_BYTES", 2**20)
    with pytest.raises(FormatError, match="at most 1 MB"):
        read(gap, b" " * (2**20 + 1))


@pytest.mark.parametrize(
    "layout, weights",
    [
        ("LOWER_ROW", "5 1 4"),
        ("UPPER_ROW", "5 1\n4"),
        ("LOWER_DIAG_ROW", "0 5 0 1 4 0"),
        ("UPPER_DIAG_ROW", "0 5 1 0 4 0"),
    ],
)
def test_triangular_matrices(layout, weights, read):
    text = f"EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n"
    assert read(cvrp, f"{HEAD}{text}{weights}\n{DEMANDS}").distance == TRIANGLE


def test_a_mixed_fleet_may_come_before_its_customers(read):
    text = " //a comment\n2 2 999999.0 0.0 5 5\n2 10 20 1\n1 30 40 1.5\n0 0\n-3 4 6\n-3 0 7\n"
    for name, save in SAVED.items():
        assert read(mixed_fleet, save(text)) == SAMPLES[mixed_fleet][1], name


def test_requests_may_be_given_by_partners(read):
    for name, save in SAVED.items():
        assert read(pickup_delivery, save(PARTNERS)) == SAMPLES[pickup_delivery][1], name


def test_the_depot_comes_first(read):
    instance = read(cvrp, SAMPLES[cvrp][0].replace("SECTION\n1\n-1", "SECTION\n3\n-1"))
    assert instance.distance == ((0, 1, 4), (1, 0, 5), (4, 5, 0))


def test_more_customers_than_the_file_has_are_refused(read):
    with pytest.raises(ValueError, match="from 1 to 1, not 25"):
        read(vrptw, SAMPLES[vrptw][0], customers=25)


@pytest.mark.parametrize(
    "module, file",
    [
        (vrptw, "solomon/RC208.txt"),
        (vrptw, "homberger/C1_2_1.txt"),
        (cvrp, "cvrp/A-n32-k5.vrp"),
        (cvrp, "cvrp/E-n13-k4.vrp"),
        (cvrp, "cvrp/E-n31-k7.vrp"),
        (cvrp, "cvrp/X-n101-k25.vrp"),
    ],
)
def test_published_routes_have_their_published_length(module, file, data):
    distance = module.read(data / file).distance
    text = (data / file).with_suffix(".sol").read_text()
    routes = [[0, *map(int, stops.split()), 0] for stops in re.findall(r"Route.*:(.*)", text)]
    length = sum(distance[i][j] for route in routes for i, j in pairwise(route))
    assert length == pytest.approx(float(re.search(r"Cost\s+(\S+)", text)[1]))


def test_the_quirks_of_the_public_files(data):
    assert len(facility_location.read(data / "sscflp/holmberg/p47").capacity) == 10
    assert len(coloring.read(data / "coloring/DSJC125.1.col").edges) == 736
    assert len(coloring.read(data / "coloring/queen5_5.col").edges) == 160
    demand = lot_sizing.read(data / "lotsizing/G57.DAT").demand
    assert (len(demand), demand[15][:2], demand[23][-1]) == (24, (112, 0), 100)
