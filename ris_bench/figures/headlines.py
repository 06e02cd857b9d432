"""A figure's main numbers, beside those that the paper prints for its own scenario."""

from collections.abc import Iterator

from ris_bench.figures import calibration, convergence, power, rate
from ris_bench.figures.comparison import ACTIVE, NO_RIS, NON_ROBUST, PASSIVE, PERFECT
from ris_bench.results.result import Result
from ris_bench.results.tables import Row

Headline = tuple[str, str, str, Row]
"""The quantity, the paper's value, the measured value, and a row that it came from."""


def headlines(result: Result) -> list[Row]:
    """One row for each main number. Each compares means over the same channels.

    A figure that is not the paper's has none.
    """
    if result.name not in _READERS:
        return []
    return [
        {
            "figure": result.name,
            "quantity": quantity,
            "paper": paper,
            "measured": measured,
            "channels": row["channels"],
        }
        for quantity, paper, measured, row in _READERS[result.name](result)
    ]


def _joint_row(result: Result, **columns: object) -> Row:
    rows = [row for row in result.select(**columns) if row["solver"].startswith("joint")]
    return max(rows, key=lambda row: row["channels"])


def _change(value: float | None, reference: float | None) -> str:
    return f"{value / reference - 1:+.2%}" if value is not None and reference else "undefined"


def _convergence(result: Result) -> Iterator[Headline]:
    for users in convergence.USERS:
        mm, socp = result.select(num_users=users, stage="same rate")
        times = f"{1e3 * mm['cpu_seconds']:.1f} / {1e3 * socp['cpu_seconds']:.1f} ms"
        yield f"K = {users}: time to the same rate, mm / socp", "mm is faster", times, mm


def _rate_users(result: Result) -> Iterator[Headline]:
    users = rate.USERS[-1]
    for factor in rate.RICIAN_FACTORS:
        active, perfect, non_robust = (
            _joint_row(result, num_users=users, case=f"δ = {factor}", scheme=scheme)
            for scheme in (ACTIVE, PERFECT, NON_ROBUST)
        )
        for name, paper, value in (
            ("-LB", "slightly lower", active["rate_bound"]),
            ("-perfect", "higher", perfect["legal_rate"]),
            ("-non-robust", "lower", non_robust["legal_rate"]),
        ):
            quantity = f"K = {users}, δ = {factor}: {name} against {ACTIVE}"
            yield quantity, paper, _change(value, active["legal_rate"]), active


def _rate_elements(result: Result) -> Iterator[Headline]:
    for name, scheme, gain, paper in (
        ("passive", PASSIVE, 40, "+60%"),
        ("active, 40 dB", ACTIVE, 40, "+543%"),
        ("active, 60 dB", ACTIVE, 60, "+689%"),
    ):
        case = rate.elements_case(gain, rate.EQUAL_POWER_RIS_W)
        row, plain = (
            _joint_row(result, num_elements=64, case=case, scheme=each) for each in (scheme, NO_RIS)
        )
        change = _change(row["legal_rate"], plain["legal_rate"])
        yield f"M = 64, {name}: rate against {NO_RIS}", paper, change, row


def _saving(result: Result, place: str, scheme: str, paper: str, **columns: object) -> Headline:
    row, plain = (_joint_row(result, scheme=each, **columns) for each in (scheme, NO_RIS))
    same_channels = row["feasible"] == plain["feasible"] == 1
    change = _change(row["total_power_w"] if same_channels else None, plain["total_power_w"])
    return f"{place}, {scheme}: power against {NO_RIS}", paper, change, row


def _power_elements(result: Result) -> Iterator[Headline]:
    for elements, scheme, paper in (
        (16, PASSIVE, "-33%"),
        (16, ACTIVE, "-90%"),
        (64, ACTIVE, "-92%"),
    ):
        yield _saving(result, f"M = {elements}", scheme, paper, num_elements=elements)


def _power_position(result: Result) -> Iterator[Headline]:
    for scheme, paper in ((PASSIVE, "-31% to -55%"), (ACTIVE, "down to -92%")):
        for x in power.POSITIONS_M[::3]:
            yield _saving(result, f"x = {x} m", scheme, paper, ris_x_m=x)


def _calibration(result: Result) -> Iterator[Headline]:
    for model, paper in (("prior", "1"), ("conditional", "")):
        for factor in calibration.RICIAN_FACTORS:
            row = _joint_row(result, rician_factor=factor, scheme=model)
            ratio = row["ris_power_over_predicted"]
            measured = "undefined" if ratio is None else f"{ratio:.3f}"
            yield f"δ = {factor}, {model}: realised / predicted RIS power", paper, measured, row


_READERS = {
    "convergence": _convergence,
    "rate-users": _rate_users,
    "rate-elements": _rate_elements,
    "power-elements": _power_elements,
    "power-position": _power_position,
    "calibration": _calibration,
}
