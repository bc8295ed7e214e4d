import csv
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from hashgnn_tf import InputError, read_interactions
from hashgnn_tf.data.splits import time_split
from tests.data.packing import zipped
from tests.helpers import ODD_IDS, pairs_of

CLEAN = (
    "user,item,rating,time\n"
    "José,007,4.5,2024-01-15 10:30:00\n"
    "anna,1e5,3.0,2024-02-03 00:00:00\n"
    "anna,NA,5.0,2024-03-25 09:15:00\n"
)
BODY = CLEAN.split("\n", 1)[1]
PAIRS = [("José", "007"), ("anna", "1e5"), ("anna", "NA")]
TIMES = [1705314600, 1706918400, 1711358100]
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype=str, keep_default_na=False)
TYPED = FRAME.astype({"rating": float, "time": "datetime64[ns]", "user": "category"})


SPELLINGS = {
    "clean": CLEAN,
    "no header": BODY,
    "tabs": CLEAN.replace(",", "\t"),
    "colons": BODY.replace(",", "::"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "the same without a header": BODY.replace(",", ";").replace(".", ","),
    "excel sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "index column": FRAME.to_csv(),
    "other order": FRAME.iloc[:, ::-1].to_csv(index=False),
    "other names": "Customer ID,productId,STARS,created_at\n" + BODY,
    "recbole": "user_id:token\titem_id:token\trating:float\ttimestamp:float\n"
    + BODY.replace(",", "\t"),
    "title": "Clicks by user and item, March\n\n" + CLEAN,
    "title with empty cells": "Export of March,,,\n" + CLEAN,
    "comment": "# exported\n" + BODY,
    "empty and repeated rows": CLEAN + "\n,,,\n" + CLEAN + "  \n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "json lines": FRAME.astype({"rating": float}).to_json(orient="records", lines=True),
    "parquet": TYPED.to_parquet(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "gzip of parquet": gzip.compress(TYPED.to_parquet(), mtime=0),
    "zip": zipped({"README.txt": "x", "__MACOSX/._a.csv": "x", "a.csv": CLEAN.encode("utf-16")}),
    "zip of parquet": zipped({"a.parquet": TYPED.to_parquet()}),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_the_same(read, name):
    data = read(SPELLINGS[name])
    assert (pairs_of(data), data.times.tolist()) == (PAIRS, TIMES)
    assert pairs_of(read(SPELLINGS[name], min_rating=4.2)) == [PAIRS[0], PAIRS[2]]


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y %H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%b %d, %Y %H:%M",
        "%d-%b-%Y %H:%M",
        lambda seconds: seconds,
        lambda seconds: seconds * 1000,
        lambda seconds: seconds * 10**9,
        lambda seconds: seconds / 86400 + 25569,
        lambda seconds: pd.Timestamp(seconds, unit="s", tz="Asia/Tokyo").isoformat(),
    ],
)
def test_date_spellings(read, spelling):
    times = [*map(spelling, TIMES)] if callable(spelling) else TYPED.time.dt.strftime(spelling)
    assert read(FRAME.assign(time=times).to_csv(index=False)).times.tolist() == TIMES


def test_an_ambiguous_date_is_not_guessed(read):
    log = "user,item,date\na,x,01/02/2024\nb,y,03/04/2024\n"
    with pytest.raises(InputError, match="Line 2.*--time_format"):
        time_split(read(log))
    assert read(log, time_format="%d/%m/%Y").times[0] == 1706745600


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_ids_stay_as_written(read, kind):
    frame = pd.DataFrame({"user": [*ODD_IDS, " pad ", "a\nb"], "item": ["x", " 7", *ODD_IDS]})
    content = {
        "csv": frame.to_csv(index=False),
        "jsonl": frame.to_json(orient="records", lines=True),
        "parquet": frame.to_parquet(),
    }[kind]
    assert pairs_of(read(content)) == list(zip(frame.user, frame.item, strict=True))


IDS = st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff"), min_size=1, max_size=6)


@given(st.lists(st.tuples(IDS, IDS), max_size=8), st.sampled_from(",;\t|"))
def test_whatever_the_csv_module_writes_comes_back(tmp_path_factory, pairs, delimiter):
    pairs = [("first", "row"), ("u", "i2"), *(p for p in pairs if all(map(str.strip, p)))]
    path = tmp_path_factory.mktemp("csv") / "log.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([("user_id", "item_id"), *pairs])
    assert pairs_of(read_interactions(path)) == list(dict.fromkeys(pairs))


def test_json_numbers_keep_their_spelling(read):
    data = read('{"user": 1.10, "item": 12345678901234567890123}\n{"user": null, "item": 1}\n')
    assert pairs_of(data) == [("1.10", "12345678901234567890123")]


def test_adjacency_lists(read):
    data = read("a 1 2 3\nb\nc 2 4 \n")
    assert pairs_of(data) == [("a", "1"), ("a", "2"), ("a", "3"), ("c", "2"), ("c", "4")]
    assert pairs_of(read("a 1 5\na 2 4\n")) == [("a", "1"), ("a", "2")]
    assert len(read("a 1 5\nb 2 4\n", format="adjacency")) == 4


def test_frames_and_matrices():
    assert read_interactions(TYPED).times.tolist() == TIMES
    holed = pd.DataFrame({"userId": [1, np.nan, 3], "movieId": [2**62 + 1, 5, 6]})
    assert pairs_of(read_interactions(holed)) == [("1", str(2**62 + 1)), ("3", "6")]
    assert pairs_of(read_interactions(pd.DataFrame([[1, "x"], ["b", 2]]))) == [
        ("1", "x"),
        ("b", "2"),
    ]
    matrix = scipy.sparse.csr_array(([5.0, 0.0, 2.0], ([0, 1, 2], [3, 0, 1])))
    assert pairs_of(read_interactions(matrix)) == [("0", "3"), ("2", "1")]
    assert pairs_of(read_interactions(matrix, min_rating=3)) == [("0", "3")]
    with pytest.raises(InputError, match="dtype=str"):
        read_interactions(pd.DataFrame({"user": [1.5], "item": [1]}))


def test_the_notes_account_for_every_row(read):
    notes = read(
        "user,item,rating\na,x,5\n\n,y,5\na,x,4\nb,x,1\nb\n", min_rating=2, skip_bad_rows=True
    ).notes
    assert notes == (
        "Delimiter ','. Columns: user = 'user', item = 'item', rating = 'rating'.",
        "Dropped 1 row: empty (line 3).",
        "Dropped 1 row: malformed (line 7).",
        "Dropped 1 row: no user (line 4).",
        "Kept 1 row only as seen: rated below 2 (line 6).",
        "Kept 1 row(s) as repeats: the same pair again.",
    )
    assert "'Ann' and 'ann'" in " ".join(read("user,item\nAnn,x\nann,y\n").notes)


def test_flags_override(read):
    assert pairs_of(read("who,what\n1,2\n", user_column="what", item_column=1)) == [("2", "1")]
    assert pairs_of(read("a~b\n", delimiter="~")) == [("a", "b")]
    assert pairs_of(read("user,item\n", header=False)) == [("user", "item")]
    assert pairs_of(read("Вера,x\n".encode("cp1251"), encoding="cp1251")) == [("Вера", "x")]
    assert pairs_of(read(zipped({"a": "1,2\n", "b": "3,4\n"}), member="b")) == [("3", "4")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        ("user,item\n", {}, "no rows"),
        ("one\ntwo\n", {}, "--delimiter"),
        ("who,what\n1,2\n", {}, "no user column.*--user_column"),
        ("user_id,customer_id,item\n1,2,3\n", {}, "'user_id' or 'customer_id'.*--user_column"),
        ("2024-01-02,a,x\n2024-01-03,b,y\n", {}, "dates.*--user_column"),
        ("a 1 5\nb 2 4\n", {}, "--format=adjacency"),
        (CLEAN, {"user_column": "nobody"}, "the columns are 'user'"),
        (CLEAN, {"user_column": "item", "item_column": 2}, "two roles"),
        (CLEAN, {"k_core": 5}, "No interactions are left"),
        (CLEAN, {"min_ratting": 5}, "min_rating"),
        (CLEAN, {"encoding": "klingon"}, "not a text encoding"),
        ("user,item\na,x\n", {"min_rating": 1}, "needs ratings"),
        ('user,item\n"a\nb",x\nc,y,z\nd,y\n', {}, "Line 4: it has 3"),
        ('user,item\na,x\nb,x\n"c,y\nd,y\n', {}, "Line 4: its quotation"),
        (CLEAN + "b,x,five,2024-01-01\n", {"min_rating": 1}, "Line 5: the rating 'five'"),
        (CLEAN + "b,x,5,soon\n", {"time_column": "time"}, "Line 5: 'soon'"),
        (json.dumps({"user": 1, "item": 2}) + "\n{oops\n", {}, "Line 2"),
        ('// note\n{"user": 1, "item": 2}\n', {}, "Line 1"),
        ('{"user": true, "item": 2}\n', {}, "Line 1"),
        ('[{"user": 1, "item": 2}', {}, "not sound JSON"),
        ("Вера,x\n".encode("cp1251"), {}, "--encoding"),
        (CLEAN.encode() + b"\xe9,x,1,1\n", {}, "Line 5.*--encoding"),
        (b"\x89PNG\r\n\x1a\n\0\0", {}, "zero byte"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], {}, "cut short"),
        (TYPED.to_parquet()[:-12], {}, "Parquet"),
        (zipped({"a": "", "b": ""}), {}, "--member"),
        (zipped({"[Content_Types].xml": ""}), {}, "as CSV"),
        ("a," + "x" * 5000, {}, "Line 1.*limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def lines(pattern, count=40):
    return "".join(pattern.format(n=n, m=n % 7, t=1700000000 + n) + "\n" for n in range(count))


@pytest.mark.parametrize(
    "content",
    [
        "user_id,app_id,item\n" + lines("u{n},web,i{m}"),
        "customer,location_id,product_name,product_id\n" + lines("u{n},3,name,i{m}"),
        "item_id,user_id,0\n" + lines("i{m},u{n},1"),
        "# item user\n" + lines("i{m} u{n}"),
        "% bip unweighted\n" + lines("u{n} i{m}") + "# end of file\n",
        "# exported by x, 2024\n" + lines("u{n},i{m}"),
        "Ratings\n" + lines("u{n},i{m},5"),
        lines("u{n},i{m},Mozilla/5.0 (X11; Linux)"),
        lines("u{n},i{m},rate,app"),
        lines("u{n} i{m} 5 {t}"),
        "user\titem\ttitle\n" + lines('u{n}\ti{m}\t"Crocodile" Dundee', 39) + "u39\ti4\tx\n",
        "user\titem\ttitle\n"
        + lines("u{n}\ti{m}\tT{n}.").replace("T9.", '"A').replace("T30.", 'B"'),
        "user,item,date\n" + lines("u{n},i{m},9999-12-31"),
        "user,item,date\n" + lines("u{n},i{m},Jan 5 10:00:01"),
    ],
    ids=lambda content: content[:30],
)
def test_awkward_but_clear_layouts(read, content):
    assert pairs_of(read(content)) == [(f"u{n}", f"i{n % 7}") for n in range(40)]


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (
            lines("u{n},i{m},T{n}.").replace("T9.", '"A').replace("T30.", 'B"'),
            "Line 10.*--noquotes",
        ),
        (lines("u{n} i{m} 5 {t}") + "u99 i1 5\n", "--format"),
        (lines("u{n},i{m},i1{m},i2{m},i3{m}"), "--format"),
        (lines("u{n}\ti{m} i1{m} i2{m}"), "--format"),
        (lines("u{n} i{m} 4,5"), "--delimiter"),
        (lines("u{n},shop::i{m}"), "--delimiter"),
        (lines("{n},u{m},i{n}"), "row numbers.*--user_column"),
        (lines("{t},u{m},i{n}"), "Unix times.*--user_column"),
        (",0,1\n" + lines("{n},u{m},i{n}"), "--user_column"),
        ("0,1\n" + lines("u{m},i{n}"), "--user_column"),
        ("source,target\n" + lines("u{m},i{n}", 6), "--user_column.*--noheader"),
        ("user_id:token\titem_id:token_seq\n" + lines("u{n}\ti1 i2"), "--item_column"),
        (lines("[{n}, {m}]") + "[1, 2, 3]", "JSON Lines"),
    ],
    ids=lambda value: value[:30],
)
def test_unclear_layouts_are_not_guessed(read, content, flag):
    with pytest.raises(InputError, match=flag):
        read(content)


def test_a_tab_then_spaces_is_an_adjacency_list_when_told(read):
    assert pairs_of(read("a\t1 2\n", format="adjacency")) == [("a", "1"), ("a", "2")]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("20240115103000", TIMES[0]),
        ("2024020300", TIMES[1]),
        ("24-01-06", None),
        ("10:00:00", None),
    ],
)
def test_compact_and_incomplete_times(read, text, seconds):
    times = read(f"user,item,time\na,x,{text}\n").times
    assert times is None if seconds is None else times.tolist() == [seconds]


def test_parquet_parts_an_index_and_an_unused_column(tmp_path):
    for number in range(3):
        TYPED[number : number + 1].to_parquet(tmp_path / f"part-{number}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert pairs_of(read_interactions(tmp_path)) == PAIRS
    assert pairs_of(read_interactions(FRAME.assign(rating=[[1]] * 3).set_index("user"))) == PAIRS
