"""Downloads and verifies named data sets, and prints where their files are."""

import dataclasses
import sys

from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir
from hashgnn_tf.data.datasets import DATASETS, locate
from hashgnn_tf.settings import check_choice, setting


@dataclasses.dataclass(frozen=True)
class DownloadFlags:
    datasets: str = setting("movielens,gowalla,pinterest", "Their names, as a,b.")


def download(flags: DownloadFlags, place: DataDir) -> None:
    for name in flags.datasets.split(","):
        check_choice("A data set", name, DATASETS)
        print(*locate(name, place.data_dir), sep="\n")


if __name__ == "__main__":
    Command(
        name="python data_prep/download.py",
        summary=__doc__,
        example="python data_prep/download.py --datasets=gowalla --data_dir=data",
        groups=(DownloadFlags, DataDir),
        run=download,
    ).main(sys.argv[1:])
