"""`Sieve`: which of a table's rows are positives, which are only seen, and which are dropped."""

import numpy as np

from hashgnn_tf.data.reading.table import Table


class Sieve:
    """Every row starts as kept, and is counted under the first reason that rules it out.

    Attributes:
        numbers: Where each row came from, as `Table.where` takes it.
        kept: The rows that are still positives.
        seen: The rows that teach nothing, though their user knows the item.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.numbers = table, table.take_numbers()
        self.kept = np.ones(len(self.numbers), bool)
        self.seen = np.zeros(len(self.numbers), bool)

    def drop(self, reason: str, rows: np.ndarray, *, seen: bool = False) -> None:
        rows = self.kept & rows
        self.table.drop(reason, self.numbers[rows], seen=seen)
        self.kept[rows] = False
        if seen:
            self.seen |= rows
