"""`Checkpoints`: a folder of the two newest, each read back before an older one goes.

`tf.train.CheckpointManager` would take the folder's path as a pattern, and check no write.
"""

from collections.abc import Sequence
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.files import atomic
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.serving.read_back import check_variables, plain_name

_MAX_TO_KEEP = 2


class Checkpoints:
    """Keeps the two newest checkpoints of a fit in a folder.

    Args:
        checkpoint: The variables to save and restore.
        folder: Where the checkpoints are kept.
        remote: Further variables, which other machines hold. Each passes through this process by
            itself, so the machines need no shared folder, and this one needs little memory.
    """

    def __init__(
        self, checkpoint: tf.train.Checkpoint, folder: Path, remote: Sequence[tf.Variable] = ()
    ) -> None:
        self._checkpoint, self._folder, self._remote = checkpoint, folder, remote

    def restore(self) -> bool:
        """Restores the newest checkpoint that is not damaged.

        Returns:
            True if one was restored, and False if the folder has none.

        Raises:
            TrainingError: If there are checkpoints and all are damaged.
        """
        for number in self._numbers():
            name = f"ckpt-{number}"
            try:
                self._read(self._checkpoint, name)
                for place, variable in enumerate(self._remote):
                    copy = tf.Variable(tf.zeros(variable.shape, variable.dtype))
                    self._read(_holding(copy), f"{name}_{place}")
                    variable.assign(copy)
            except (tf.errors.UnavailableError, tf.errors.AbortedError):
                raise  # A machine is lost, and the files may be sound.
            except (tf.errors.OpError, AssertionError, ValueError, IndexError, RuntimeError):
                logger.warning("The checkpoint %s is damaged.", self._folder / name)
            else:
                logger.info("Resuming from %s.", self._folder / name)
                return True
        if self._numbers():
            raise TrainingError(
                f"No checkpoint in {self._folder} can be read. Delete it to train afresh."
            )
        return False

    def save(self, number: int) -> None:
        """Writes a checkpoint and reads it back, and then deletes older ones.

        Args:
            number: The number of finished epochs, which names the checkpoint.

        Raises:
            WriteError: If the checkpoint cannot be written.
        """
        name = f"ckpt-{number}"
        with atomic.writing(self._folder), atomic.making_folder(self._folder):
            try:
                for place, variable in enumerate(self._remote):
                    self._write(_holding(tf.Variable(variable)), f"{name}_{place}")
                self._write(self._checkpoint, name)  # Last, since it marks the whole as saved.
                atomic.sync(self._folder)
                # For tf.train.latest_checkpoint.
                atomic.write_text(self._folder / "checkpoint", f'model_checkpoint_path: "{name}"\n')
            except BaseException:
                self._remove(number)
                raise
            for old in [one for one in self._numbers() if one <= number][_MAX_TO_KEEP:]:
                self._remove(old)

    def _read(self, checkpoint: tf.train.Checkpoint, name: str) -> None:
        with plain_name(self._folder) as plain:
            checkpoint.read(str(plain / name)).assert_consumed()

    def _write(self, checkpoint: tf.train.Checkpoint, name: str) -> None:
        with plain_name(self._folder) as plain:
            checkpoint.write(str(plain / name))
        check_variables(self._folder / name)

    def _numbers(self) -> list[int]:
        """The newest first."""
        names = (path.stem.removeprefix("ckpt-") for path in self._folder.glob("ckpt-*.index"))
        return sorted((int(name) for name in names if name.isdecimal()), reverse=True)

    def _remove(self, number: int) -> None:
        for path in self._folder.glob(f"ckpt-{number}[._]*"):
            atomic.remove(path)


def _holding(variable: tf.Variable) -> tf.train.Checkpoint:
    checkpoint = tf.train.Checkpoint(variable=variable)
    _ = checkpoint.save_counter  # Reading makes one, which the file must then have.
    return checkpoint
