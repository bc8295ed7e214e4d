"""A small untrained model that has everything: time, weights, repeats, dislikes and attributes."""

import dataclasses

import pandas as pd

from hashgnn_tf.data.reading.attributes import attach_attributes
from tests.helpers import from_pairs, from_rows, random_log, random_recommender

DAY = 86400
SCORING = {
    "linear": True,
    "cosine": True,
    "gain": 1.5,
    "code_share": 0.3,
    "filter_rank": 4,
    "filter_weight": 0.2,
    "offset_weight": 0.2,
    "bias_weight": 0.2,
    "trend_half_life": 9 * DAY,
    "interest_half_life": 20 * DAY,
    "history_half_life": 3,
    "repeat_half_life": 20 * DAY,
    "repeat_weight": 0.3,
    "lifetime_share": 0.3,
    "neighbour_weight": 2.0,
    "picker": "asymmetric",
}
ROWS = random_log()
DISLIKED = [(f"u{n}", f"i{n + shift}") for n in range(30) for shift in (0, 1, 2)]
DISLIKED += [("grump", "i1"), ("u1", "dud")]
GENRES = ["Comedy", "Drama", "Comedy|Drama", "War"]
CATALOGUE = pd.DataFrame(
    {
        "item_id": [f"i{n}" for n in range(40)],
        "Title": [f"Film {n}, The" for n in range(40)],
        "genres": [GENRES[n % 4] for n in range(40)],
        "price": [f"${n}.50" if n else "" for n in range(40)],
        "added": [f"2020-{1 + n % 12:02}-15" for n in range(40)],
        "maker": [f"maker{n}" if n == 7 else "Acme, Inc." for n in range(40)],
        "stocked": [n % 2 == 0 for n in range(40)],
    }
)


def shop(rows=ROWS, disliked=DISLIKED, catalogue=CATALOGUE, **scoring):
    data = dataclasses.replace(from_rows(rows), only_seen=from_pairs(disliked))
    return random_recommender(attach_attributes(data, items=catalogue), **SCORING | scoring)


def had(user):
    return {item for one, item, *_ in ROWS if one == user}


def disliked(user):
    return {item for one, item in DISLIKED if one == user} - had(user)
