"""`Sieve`: which of a table's rows are positives, which speak against an item, and which go."""

import enum

import numpy as np

from hashgnn_tf.data.reading.table import Table


class Signal(enum.IntEnum):
    """What a row says about its pair. `data.signals` has the rules."""

    NONE = 0
    IMPRESSION = 1
    LOW_RATING = 2  # A rejection if times show which rating is the latest, else an impression.
    REJECTION = 3
    RETURN = 4


class Sieve:
    """Every row starts as a positive, and is counted under the first reason that rules it out.

    Args:
        table: The table, whose row numbers are taken out of it.

    Attributes:
        table: The table whose rows these are.
        numbers: Where each row came from, as `Table.where` takes it.
        kept: The rows that are still positives.
        signals: The `Signal` of each row that is no positive.
        sessions: A number for each row's session, -1 where it has none; or None.
        anonymous: The rows that have a session and no user.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.numbers = table, table.rows.take_numbers()
        self.kept = np.ones(len(self.numbers), bool)
        self.signals = np.zeros(len(self.numbers), np.uint8)
        self.sessions: np.ndarray | None = None
        self.anonymous = np.zeros(len(self.numbers), bool)

    def drop(self, reason: str, rows: np.ndarray, signal: Signal = Signal.NONE) -> None:
        """Takes rows out of the positives.

        Args:
            reason: Why, for the notes.
            rows: A mask over all rows. Those that are ruled out already are not changed.
            signal: What the rows still say. By default they are dropped altogether.
        """
        if signal != Signal.NONE and (rows & self.anonymous).any():  # There is no pair to mark.
            self.drop(f"no user, and {reason}", rows & self.anonymous)
        rows = self.kept & rows
        fate = {Signal.NONE: "Dropped {}", Signal.RETURN: "Netted {} against purchases"}
        self.table.drop(reason, self.numbers[rows], fate.get(signal, "Kept {} only as seen"))
        self.kept[rows] = False
        self.signals[rows] = signal
