"""The result of `trade`."""

from butlerkit.report.candidates import difference_rows
from butlerkit.report.plotting import Plot
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable
from butlerkit.studies.trade import plots, sentences, tables
from butlerkit.studies.trade.view import SIZED_TABLES, TradeView


class TradeResult(Result):
    """What `trade` found. A swept key is in each row under its own name, as is the `candidate`.

    The headline is the SNR nearest to 25 dB, or the `user_dbm` that gives it. Causes and levels are
    those of the best size there. In a sweep they are at the cheapest option that is within the
    error of the most users, or without ``[power]`` at the first value and the leading design.

    Attributes
    ----------
    rows : list[dict]
        For each `size`, `hardware` ("ideal" or "design") and `snr_db`: the share `served`, the
        `ber`, their intervals, the `detector`, the `trials` and the matrix's `excess_loss_db`.
        `user_dbm` is None without a bandwidth, and `power_w` without ``[power]``. Also the
        `shape`, tall by wide, the `rate` in bit per symbol, the `pad_db`, the `gain_spread_db`
        between the chains, and the station's count of `boards` and of `board_variants`.
    best : list[dict]
        For each `snr_db`: the best `size`, its `hardware`, `served`, `ideal_served` and
        `loss_against_ideal`, and its `lead` over the `runner_up`, which may be `within_error`.
        The best is the smallest size that no other clearly beats. `tied_with` lists the others
        that none does, and in a tie the `lead` may be negative. `shape`, `runner_up_shape` and
        `tied_with_shapes` give the same sizes as shapes. `rate_leader_shape` is None unless
        another size is clearly ahead of the best in `rate`.
    pad_advice : list[dict]
        Each `size` that another `pad_db` would clearly help at the headline, and its `gain` in the
        share served, largest first. Empty if the pad is "best".
    causes : list[dict]
        The share of users `regained` with each `cause` made ideal, largest first. It may be
        `within_error` of none. A cause `leads` if no other is clearly larger.
    levels : list[dict]
        At each `stage`: `users_dbm`, `noise_dbm`, `jammer_dbm`, their `total_dbm`, and the
        `p1db_dbm` of the amplifier that they enter. The beams have the ADCs' noise floor,
        `quantisation_dbm`, the `phase_noise_dbm`, and the `agc_limit_dbm` below which gain control
        cannot fill an ADC. Empty without a bandwidth.
    front : list[dict]
        The rows at the headline that no cheaper one matches, cheapest first. Each says whether it
        is `within_error` of the option that serves the most, and how many `equals` of the same
        power tie with it. Each swept condition, such as a modulation, has its own front. Empty
        without ``[power]``, or if only conditions are swept.
    spectrum : list[dict]
        For each `size`, `hardware` and `frequency_ghz` at the headline: the `rmsse`, or RMS symbol
        error, of a drop's median user, as a mean over drops, and the `rmsse_limit` for being
        served. Empty with one subcarrier.
    ranking : list[dict]
        With several designs, for each `candidate` and swept value at the headline: the `size` with
        which it serves the most, that share `served`, and how far it is `behind` the best on the
        same drops. It `leads` unless all of its sizes are clearly beaten.
    differences, candidates : list[dict]
        Each `key` in which the designs differ, its `values` in their order, and whether that
        `is_unfair`; and each `candidate` with its `design`.
    sweep_keys : list[str]
        The design keys that were swept.
    learned_rotations : list[dict]
        For each `size` and `hardware`, the `rotations_deg` if they were learned.

    Examples
    --------
    >>> result = butlerkit.trade(sizes=4, snr_db=25, trials=10)
    >>> result.tables["rows"]["hardware"].tolist()
    ['ideal', 'design']
    """

    rows: list[Row]
    best: list[Row]
    pad_advice: list[Row]
    causes: list[Row]
    levels: list[Row]
    front: list[Row]
    spectrum: list[Row]
    ranking: list[Row]
    differences: list[Row]
    candidates: list[Row]
    sweep_keys: list[str]
    learned_rotations: list[Row]

    _title = "Cluster size against hardware"

    @property
    def summary(self) -> str:
        return sentences.summary(TradeView(self.data))

    def _rows(self) -> dict[str, list[Row]]:
        angles: list[Row] = [
            {k: v for k, v in row.items() if k != "rotations_deg"}
            | {"cluster": c, "rotation_deg": angle}
            for row in self.learned_rotations
            for c, angle in enumerate(row["rotations_deg"], 1)
        ]
        more = {"rotations": angles, "differences": difference_rows(self.data)}
        return {name: self[name] for name in SIZED_TABLES} | more

    def _text_tables(self) -> list[TextTable]:
        return tables.tables(TradeView(self.data))

    def _plots(self) -> dict[str, Plot]:
        return plots.plots(TradeView(self.data))
