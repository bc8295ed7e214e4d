"""One small log, in each format and layout that is not a plain table."""

import datetime
import gzip
import json
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from hashgnn_tf import InputError, read_attributes, read_interactions
from hashgnn_tf.data.reading.formats import delimited
from tests.data.packing import workbook, written, zipped
from tests.helpers import pairs_of

LISTS = {1: [1, 2, 3], 2: [2], 3: [1, 3]}
ROWS = [(user, item) for user, items in LISTS.items() for item in items]
PAIRS = [(str(user), str(item)) for user, item in ROWS]
FRAME = pd.DataFrame(ROWS, columns=["user_id", "item_id"])
RECORDS = FRAME.to_dict("records")
MATRIX = scipy.sparse.coo_array((np.full(6, 4.0), np.array(ROWS).T))
PIVOT = FRAME.assign(stars=4).pivot(index="user_id", columns="item_id", values="stars")
LISTED = pd.DataFrame({"user": LISTS.keys(), "items": LISTS.values()})
BANNER = "%%MatrixMarket matrix "
SHEET = [list(FRAME), *ROWS]


def per_user(record):
    return "".join(json.dumps(record(*one)) + "\n" for one in LISTS.items())


def arrow_stream(file):
    with pa.ipc.new_stream(file, pa.table(FRAME).schema) as writer:
        writer.write_table(pa.table(FRAME))


FILES = {
    **{
        f"pandas {orient} {indent}": FRAME.to_json(orient=orient, indent=indent)
        for orient in ("columns", "records", "index", "split", "table", "values")
        for indent in (0, 2)
    },
    "pandas with users as the index": FRAME.set_index("user_id").to_json(orient="table"),
    "lists as columns": json.dumps(FRAME.to_dict("list")),
    "arrays under a header": json.dumps(SHEET),
    "wrapper": json.dumps({"count": 6, "meta": {"page": 1}, "data": RECORDS}),
    "wrappers": json.dumps({"response": {"ok": True, "log": RECORDS}}),
    "several tables": json.dumps({"users": [{"id": 1}], "interactions": RECORDS}),
    "jq": "\n".join(json.dumps(one, indent=2) for one in RECORDS),
    "user to items": json.dumps(LISTS),
    "wrapped user to items": json.dumps({"data": LISTS}),
    "user to ratings": json.dumps({u: dict.fromkeys(items, 4) for u, items in LISTS.items()}),
    "user to events": json.dumps({u: [{"sku": i} for i in items] for u, items in LISTS.items()}),
    "user to record": json.dumps({u: {"history": items} for u, items in LISTS.items()}),
    "users with ids": json.dumps({"users": [{"id": u, "items": i} for u, i in LISTS.items()]}),
    "list of ids": per_user(lambda u, items: {"user": u, "tags": ["a"], "item_ids": items}),
    "unnamed list": per_user(lambda u, items: {"user": u, "basket": items}),
    "list of pairs": per_user(lambda u, items: {"user": u, "items": [[i, 5] for i in items]}),
    "list of events": per_user(lambda u, its: {"session": u, "events": [{"aid": i} for i in its]}),
    "list of objects": per_user(
        lambda u, its: {"user": {"id": u}, "products": [{"id": i, "name": "x"} for i in its]}
    ),
    "lists in lists": per_user(
        lambda u, its: {"user": u, "orders": [{"id": 9, "lines": [{"sku": i}]} for i in its]}
    ),
    "objects": "\n".join(json.dumps({"user": {"id": u}, "item": {"id": i}}) for u, i in ROWS),
    "envelopes": "\n".join(json.dumps({"id": 7, "payload": one}) for one in RECORDS),
    "flat beats nested": "\n".join(json.dumps({**one, "ad": {"item": 0}}) for one in RECORDS),
    "feather": written(FRAME.to_feather),
    "arrow stream": written(arrow_stream),
    "polars ipc": written(pl.from_pandas(FRAME).cast(pl.String).write_ipc),
    "parquet with lists": LISTED.to_parquet(),
    **{
        f"npz {kind}": written(lambda f, kind=kind: scipy.sparse.save_npz(f, MATRIX.asformat(kind)))
        for kind in ("csr", "csc", "coo", "bsr", "dia")
    },
    "npz of booleans": written(lambda f: scipy.sparse.save_npz(f, MATRIX.astype(bool))),
    "npz without values": written(lambda f: np.savez(f, row=MATRIX.row, col=MATRIX.col)),
    "mtx": BANNER
    + "coordinate real general\n%\n3 3 6\n"
    + "".join(f"{u} {i} 4\n" for u, i in ROWS),
    "mtx pattern": BANNER
    + "coordinate pattern general\r\n3 3 6\r\n"
    + "\r\n".join(f"{u} {i} " for u, i in ROWS),
    "mtx array": BANNER + "array integer general\n3 3\n" + "\n".join("101110101"),
    "pivot": PIVOT.to_csv(),
    "pivot of zeros": PIVOT.fillna(0).to_csv(sep="\t"),
    "pivot without a corner": PIVOT.rename_axis(None).to_csv(),
    "pivot with totals": "Row Labels,1,2,3,Grand Total\n1,4,4,4,12\n"
    "2,,4,,4\n3,4,,4,8\nTotal,8,8,8,24",
    "blocks": "1:\n1,5,2005-01-01\n2:\n1,3,2005-01-02\n2,3,2005-01-02\n3:\n1,1,2005-01-03\n"
    "3,4,2005-01-03\n1:\n3,4,2005-01-03\n",
    "blocks of users": "1|3\n1\t90\n2\t80\n3\t70\n2|1\n2\t50\n3|2\n1\t30\n3\t90\n",
    "user and count": "1 3 1 2 3\n2 1 2\n3 2 1 3\n",
    "xlsx": workbook(log=SHEET),
    "xlsx with a title": workbook(log=[["Sales in March"], [], [*FRAME, "note"], *ROWS]),
    "xlsx with a read-me": workbook(Readme=[["About"]], log=SHEET),
    "xlsx in a zip": zipped({"log.xlsx": workbook(log=SHEET)}),
    "gzip in a zip": zipped({"log.gz": gzip.compress(FRAME.to_csv().encode(), mtime=0)}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_pairs(read, name):
    assert sorted(pairs_of(read(FILES[name]))) == PAIRS


@pytest.mark.parametrize(
    "source",
    [
        pa.table(FRAME),
        pa.record_batch(FRAME),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).cast(pl.String).cast(pl.Categorical),
        pl.from_pandas(LISTED),
        LISTED,
        PIVOT,
    ],
    ids=lambda source: type(source).__name__,
)
def test_objects_in_memory(source):
    assert pairs_of(read_interactions(source)) == PAIRS


@pytest.mark.parametrize(
    ("content", "pairs"),
    [
        ("7:\n11,3,2005-01-01\n12,4,2005-01-02\n", "11-7 12-7"),
        ("7:\n11\n12\n", "11-7 12-7"),
        ("7:\n11,2005-01-01\n", "11-7"),
        ("2024:\nuser,item\na,x\n", "a-x"),
        ("2 a b\n0\n1 a\n3 c:1 d:2 e:1\n", "0-a 0-b 2-a 3-c 3-d 3-e"),
        ("1 a\n2 b c\n3 a b c\n", "1-a 2-b 2-c 3-a 3-b 3-c"),
        (BANNER + "coordinate pattern symmetric\n2 2 1\n2 1\n", "1-2 2-1"),
        ("B00AAAAAA1,A1BBBBBBBBBBB,5\n0123456789,A2BBBBBBBBBBB,4\n", None),
        ("item_1,user_1\nitem_2,user_1\n", "user_1-item_1 user_1-item_2"),
        ('1,U1,1/2/2020 1:00:00 PM,"N1 N2",N3-1 N4-0,\n', "U1-N1 U1-N2 U1-N3"),
        ("movie,u1,u2\nx,1,0\ny,0,2\n", "u1-x u2-y"),
        ("user,Up,Big,Jaws\na,5,,\nb,,4,3\n", "a-Up b-Big b-Jaws"),
        ("user_id,parent_asin,title\na,x,Good\n", "a-x"),
        ("Name,Email,Lineitem name,Lineitem sku\n#1,a@b.c,Hat,x\n", "a@b.c-x"),
        ('{"ann": ["x", "y"], "bob": ["x", "z"]}', "ann-x ann-y bob-x bob-z"),
        (",1,5\n1,2,3\n2,1,4\n2,2,4\n", "1-2 2-1 2-2"),
        (
            '{"user": 1, "items": 7}\n{"user": 2, "items": [8]}\n{"user": 3, "items": [9]}',
            "1-7 2-8 3-9",
        ),
        ("user,item\nNA,1\nNA,2\nNA,3\n7,1\n", "7-1"),
        ("user,item\nNA,1\nNA,2\nNA,3\nDE,1\n", "NA-1 NA-2 NA-3 DE-1"),
    ],
)
def test_layouts(read, content, pairs):
    pairs = pairs or "A1BBBBBBBBBBB-B00AAAAAA1 A2BBBBBBBBBBB-0123456789"
    assert " ".join(map("-".join, pairs_of(read(content)))) == pairs


REFUSED = {
    "no line above it names its item": "1,3,2005-01-01\n8:\n2,3,2005-01-01\n",
    "not a sound Matrix Market": BANNER + "coordinate real general\n3 3 2\n1 1 1\n",
    "promises": BANNER + "coordinate real general\n3 3 99999999999\n1 1 1\n",
    "real numbers": BANNER + "coordinate complex general\n1 1 1\n1 1 1 1\n",
    "holds the arrays x": written(lambda file: np.savez(file, x=[1])),
    "not a sparse matrix": written(
        lambda file: np.savez(file, indptr=[0, 1], indices=[5], shape=[1, 2])
    ),
    "--format=matrix or": "user,item1,item2\n1,501,502\n2,503,501\n",
    "--format=matrix --noheader": "0,1,0,0,1,0\n1,0,0,1,0,0\n0,0,1,0,0,1\n",
    "'who', 'what'.*--user_column": FRAME.set_axis(["who", "what"], axis=1).to_json(),
    "columns are 'who', 'what'": '{"who": [1, 1, 2], "what": [1, 2, 2]}',
    "Found no user": PIVOT.to_json(),
    "'views' or 'buys'.*--item_column": '{"user": 1, "views": [1], "buys": [2]}',
    "Line 3: the user and": '{"user": 1, "item": 1}\n' * 2 + '{"user": {"id": 1}, "item": 1}',
    "not of one length": '{"user": 1, "items": [1, 2], "timestamps": [5]}',
    "line for each field": "product/productId: B1\nreview/userId: A1\nreview/score: 5\n",
    "'a', 'b'.*--sheet": workbook(a=SHEET, b=SHEET),
    "not a sound Arrow": FILES["feather"][:-20],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_flags_settle_them(read):
    assert pairs_of(read("0,2\n1,0\n", format="matrix", header=False)) == [("0", "1"), ("1", "0")]
    assert pairs_of(read('{"user": 1, "a": [1], "b": [2]}', item_column="b")) == [("1", "2")]
    assert len(read('{"a": {"1": 5}, "b": {"1": 4}}', format="adjacency")) == 2
    assert pairs_of(read(workbook(a=[["x"]], b=SHEET), sheet="b")) == PAIRS
    assert len(read("user,item\nNA,1\nNA,2\n7,1\n", missing_ids="")) == 3
    assert len(read("user,item\nguest,1\nann,1\n", missing_ids="guest")) == 1


def test_nested_events_keep_their_times_and_weights(read):
    events = [
        {"aid": 1, "ts": 1700000000, "type": "click"},
        {"aid": 2, "ts": 1700000009, "type": "buy"},
    ]
    data = read(json.dumps({"session": 1, "events": events}), event_weights="click:1,buy:5")
    assert (data.times.tolist(), data.weights.tolist()) == ([1700000000, 1700000009], [1, 5])
    data = read('{"user": 1, "items": [1, 2], "ratings": [5, 1]}', min_rating=3)
    assert pairs_of(data) == [("1", "1")]


def test_a_history_that_is_said_again_is_no_repeat(read):
    data = read(
        "1\tU1\t1/3/2020 1:00:00 PM\tN1 N2\tN3-1 N4-0\n"
        "2\tU1\t1/2/2020 1:00:00 PM\tN1 N2\tN5-0 N6-1\n"
        "3\tU2\t1/2/2020 1:00:00 PM\t\tN1-1 N2-0\n"
    )
    assert " ".join(map("-".join, pairs_of(data))) == "U1-N1 U1-N2 U1-N3 U1-N6 U2-N1"
    assert ((data.times - 1577970000) / 86400).tolist() == [0, 0, 1, 0, 0]
    assert data.repeats is None


def test_a_date_in_several_columns(read):
    assert read("user,item,day,month,year\na,x,2,1,1971\n").times.tolist() == [366 * 86400]
    log = "user,item,date_day,date_month,date_year,date_hour\na,x,2,1,1970,3\n"
    assert read(log).times.tolist() == [27 * 3600]


def test_a_workbook_has_dates_and_needs_its_extra(read, monkeypatch):
    content = workbook(log=[["user", "item", "date"], ["007", 8.0, datetime.datetime(1970, 1, 2)]])
    assert (pairs_of(read(content)), read(content).times.tolist()) == ([("007", "8")], [86400])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install openpyxl"):
        read(content)


def test_parts_are_one_table(tmp_path):
    parts = {"01": "a,x,0\nb,y,1\n", "02": "", "03": "c,x,0\n", "04": "c,y,1\n,y,1\na,x,1\n"}
    for day, rows in parts.items():
        (folder := tmp_path / f"day=1970-01-{day}").mkdir()
        (folder / "part-0.csv").write_text(rows and "user,item,rating\n" + rows)
        (folder / ".part-0.csv.crc").write_text("x")
    data = read_interactions(tmp_path)
    assert pairs_of(data) == [("b", "y"), ("c", "y"), ("a", "x")]
    assert (data.user_ids.tolist(), (data.times / 86400).tolist()) == (["b", "c", "a"], [0, 3, 3])
    assert "Dropped 1 row: no user (line 3 of day=1970-01-04/part-0.csv)." in data.notes


LINES = [
    "a,x,1",
    "b,y,2",
    "b, z,3",
    "",
    ",,",
    "# a,b,c",
    "user,item,n",
    "c,x",
    '"d\ne",x,1',
    "é,\v,4",
]


@given(st.lists(st.sampled_from(LINES), max_size=12), st.sampled_from([",", " ", "::"]))
def test_lines_in_batches_read_as_they_do_singly(tmp_path_factory, lines, delimiter):
    path = tmp_path_factory.mktemp("batches") / "log"
    text = "\r\n".join(["user,item,n", "a,x,1", "a,y,1", *lines])
    path.write_bytes(text.replace(",", delimiter).encode())
    options = {"skip_bad_rows": True, "delimiter": delimiter, "header": True}
    singly = read_interactions(path, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "SAMPLE_ROWS", 2)
        patch.setattr(delimited, "_BATCH_LINES", 2)
        batched = read_interactions(path, **options)
    assert (pairs_of(batched), {*batched.notes}) == (pairs_of(singly), {*singly.notes})


GENRES = pd.DataFrame({"item_id": ["a", "b", "c"], "genre": ["jazz", "jazz", "rock"]})
TABLES = {
    "xlsx": workbook(items=[list(GENRES), *GENRES.to_numpy().tolist()]),
    "feather": written(GENRES.to_feather),
    **{
        one: GENRES.to_json(orient=one).encode() for one in ("records", "columns", "split", "index")
    },
    **{
        f"{one} by id": GENRES.set_index("item_id").to_json(orient=one).encode()
        for one in ("index", "columns", "split")
    },
}


@pytest.mark.parametrize("name", [*TABLES, "polars"])
def test_attribute_tables(tmp_path, name):
    (tmp_path / "table").write_bytes(TABLES.get(name, b""))
    table = read_attributes(tmp_path / "table" if name in TABLES else pl.from_pandas(GENRES))
    assert (table.ids.tolist(), table.names) == (["a", "b", "c"], ("genre=jazz",))


def test_a_late_quotation_mark_in_attributes(tmp_path):
    rows = "".join(f"{n}\tBand {n}\trock\n" for n in range(300)).replace("Band 250", '"Big" Band')
    (tmp_path / "table").write_text("id\tname\tgenre\n" + rows)
    assert len(read_attributes(tmp_path / "table").ids) == 300


@pytest.mark.parametrize(
    ("cells", "names"),
    [
        (["Al Ek", "Al Ek, Bo Fu", "Cy Go, Al Ek"], ["by=Al Ek"]),
        (["Al Ek/Di Ho", "Al Ek/Bo Fu", "Cy Go"], ["by=Al Ek"]),
        (["Fly, The", "Birds, The", "Thing, The", "Up", "Up"], ["by=Up"]),
    ],
)
def test_lists_whose_entries_seldom_come_again(cells, names):
    assert (
        list(read_attributes(pd.DataFrame({"id": range(len(cells)), "by": cells})).names) == names
    )
