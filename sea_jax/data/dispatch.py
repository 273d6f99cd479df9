"""Telling a file's format, and handing it to its reader with the options that have a meaning for it."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sea_jax.data.encoding import frames, new_rows
from sea_jax.data.formats import (
    arff,
    binary,
    content,
    delimited,
    entries,
    foreign,
    libsvm,
    relations,
    vowpal,
    workbooks,
)
from sea_jax.data.names import beyond, fold
from sea_jax.data.options import Framing, Layout, Rules, listed, tell
from sea_jax.data.schema import Schema, Table

if TYPE_CHECKING:
    import pandas as pd


class Request(NamedTuple):
    target: str | int | None
    like: Schema | None
    rules: Rules
    framing: Framing
    encoding: str | None


def read(path: Path, request: Request) -> Table:
    if request.like is not None:
        target, rules = beyond(request.like, request.target, request.rules)
        request = request._replace(target=target, rules=rules)
    target, like, rules, framing, encoding = request
    data = content.read_bytes(path)
    if workbooks.is_workbook(data):
        _check_options(request, "a workbook", refused="delimiter quotes encoding")
        return _encode(*workbooks.read(data, target, framing, like), request)
    if binary.is_parquet(data) or binary.is_numpy(data):
        return _read_binary(data, request)
    foreign.refuse_binary(data)
    text, notices = content.decode(data, encoding), list[str]()
    del data
    if arff.is_arff(text, framing.skip):
        true = {"delimiter": ",", "quotes": True, "header": True, "decimal": "."}
        _check_options(request, "ARFF", "delimiter quotes header decimal sheet", "", **true)
        return relations.encode(arff.parse(text, framing, notices), target, rules, like, notices)
    if framing.delimiter is None:
        foreign.refuse_text(text, framing.skip)
        if libsvm.is_libsvm(text, framing.skip, like):
            _check_label_first(request, "LIBSVM")
            _check_options(
                request,
                "LIBSVM",
                refused="quotes sheet",
                ignored="header decimal",
                header=False,
                decimal=".",
            )
            return libsvm.read(entries.window(text, framing, "#"), rules.missing, like)
        if vowpal.is_vowpal(text, framing.skip, like, notices):
            _check_label_first(request, name := "Vowpal Wabbit's text")
            _check_options(
                request, name, refused="quotes sheet header decimal", header=False, decimal="."
            )
            return vowpal.read(entries.window(text, framing), rules.missing, like, notices)
    _check_options(request, "a text table", refused="sheet")
    return _encode(*delimited.read(text, target, framing, like), request)


def _check_options(
    request: Request, name: str, refused: str, ignored: str = "", **true: object
) -> None:
    """Refuse the options that the format has no use for, unless they say what is `true` of it anyway.

    Those that are `ignored` only get a notice, since programs that pass them have always worked.
    """
    given = dataclasses.asdict(request.framing) | {
        "decimal": request.rules.decimal,
        "encoding": request.encoding,
    }
    flags = {
        key: f"--no-{key}" if value is False else f"--{key}"
        for key, value in given.items()
        if value is not None and value != true.get(key)
    }
    for key in refused.split():
        if key in flags:
            raise ValueError(f"it is {name}, for which {flags[key]} has no meaning. Leave it out")
    tell(
        *(
            f"Ignored {flags[key]}, which has no meaning for {name}."
            for key in ignored.split()
            if key in flags
        )
    )


def _check_label_first(request: Request, name: str) -> None:
    rules = request.rules
    if (
        rules.drop
        or rules.categorical
        or str(request.target).lower() not in ("none", "0", "label", "target", "y")
    ):
        raise ValueError(
            f"it is {name}, whose target comes first and which has no columns to choose: leave out --target, "
            "--drop and --categorical. If it is a table, give --delimiter"
        )


def _read_binary(data: bytes, request: Request) -> Table:
    if binary.is_parquet(data):
        name, (frame, request) = "Parquet", _without_index(binary.read_parquet(data), request)
    else:
        name, (frame, own) = "NumPy data", binary.read_numpy(data)
        if request.target is None and (
            request.like is None or fold(own) == fold(request.like.target)
        ):
            request = request._replace(target=own)
    layout = frames.layout_of(frame)
    ignored = "delimiter encoding header" + " decimal" * all(
        dtype.kind != "O" for dtype in frame.dtypes
    )
    _check_options(request, name, "quotes sheet", ignored, header=layout.header, decimal=".")
    if request.framing.skip or request.framing.skip_footer or not len(frame):
        frame = frame.iloc[request.framing.window(len(frame))]
    return _encode(frame, layout, request)


def _without_index(frame: "pd.DataFrame", request: Request) -> "tuple[pd.DataFrame, Request]":
    """A stored index is no feature, but a level that is asked for by name becomes a last column."""
    index, taken = frame.index, set(map(fold, frame.columns))
    wanted = [column.name for column in request.like.columns] if request.like else []
    asked = {fold(name) for name in (*wanted, request.target) if isinstance(name, str)}
    dropped, frame, left = set(map(fold, request.rules.drop)), frame.reset_index(drop=True), []
    for level, name in enumerate(index.names):
        values, key = index.get_level_values(level), fold(name)
        if name is not None and key in taken:
            continue  # it is a column as well
        if name is not None and key in asked:
            frame = frame.assign(**{str(name): values})
        elif name is not None and key in dropped:
            drop = [each for each in request.rules.drop if fold(each) != key]
            request = request._replace(rules=dataclasses.replace(request.rules, drop=drop))
        elif name is not None or values.dtype.kind not in "iu":
            left.append("(unnamed)" if name is None else name)
    if left:
        tell(
            f"Left out the index {listed(left)}. To make it a feature, save the frame after reset_index()."
        )
    return frame, request


def _encode(frame: "pd.DataFrame", layout: Layout, request: Request) -> Table:
    if request.like is None:
        return frames.encode(frame, request.target, request.rules, layout)
    return new_rows.encode(frame, request.like, request.target, request.rules, layout)
