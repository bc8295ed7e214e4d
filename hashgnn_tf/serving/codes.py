"""Codes and ids in the form that FAISS's binary indexes take."""

import json

import numpy as np

from hashgnn_tf import atomic
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.serving.target import export_target


def export_codes(
    recommender: Recommender, path: atomic.StrPath, *, overwrite: bool = False
) -> None:
    """Writes a folder with, for `user` and for `item`:

    - `<side>_ids.json`: the id of each row.
    - `<side>_codes.npy`: uint8 [n, bits / 8].
    - `<side>_codes_with_offsets.npy`: longer codes whose plain Hamming distance includes the
      item's offset, for indexes that know no offsets. An item gets as many extra ones as its
      offset, and a user gets zeros.

    `item_offsets.npy` has the offsets themselves.
    """
    tables = recommender.tables
    offsets, _ = tables.popularity_terms()
    extra = np.packbits(np.arange(offsets.max()) < offsets[:, None], axis=1)
    arrays = {
        "user_codes": tables.users.codes,
        "item_codes": tables.items.codes,
        "item_offsets": offsets,
        "user_codes_with_offsets": np.pad(tables.users.codes, ((0, 0), (0, extra.shape[1]))),
        "item_codes_with_offsets": np.concatenate([tables.items.codes, extra], axis=1),
    }
    with atomic.replacing(export_target(path, overwrite, "item_codes.npy")) as draft:
        draft.mkdir()
        for name, array in arrays.items():
            np.save(draft / f"{name}.npy", array)
        for side, ids in (("user", recommender.user_ids), ("item", recommender.item_ids)):
            (draft / f"{side}_ids.json").write_text(json.dumps(ids), encoding="ascii")
