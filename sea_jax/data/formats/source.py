"""What every reader is given: a file's content, the user's request, and checks of that request.

`read_table` makes a `Source`, and `registry.read` passes it to each format's two functions.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from sea_jax.data.formats import content
from sea_jax.data.notices import tell
from sea_jax.data.options import Framing, Request
from sea_jax.data.raw import FrameTable, layout_of

# What a user may call a label that comes first in each row and has no name. "none" is no target.
_NAMES_OF_A_LABEL = ("none", "0", "label", "target", "y")


class Source:
    """One file that is being read.

    Attributes:
        data: The file's bytes, decompressed. It is empty after `decode`.
        text: The file's text, whose lines end in a line feed alone. It is empty until `decode`.
        request: What the user asked for. A reader may replace it with an amended one for the
            encoder, as that of NumPy does to name the file's own target.
        notices: Sentences for the user, who gets them with the encoder's if the reading succeeds.
            For one that the user must see even if it fails, call `notices.tell`.
    """

    def __init__(self, path: Path, request: Request) -> None:
        self.data = content.read_bytes(path)
        self.text = ""
        self.request = request
        self.notices: list[str] = []

    def decode(self) -> None:
        """Replace the bytes with their text, so that a large file is not held twice."""
        self.text = content.decode(self.data, self.request.encoding)
        self.data = b""

    def check_options(
        self,
        format_name: str,
        refused: Sequence[str],
        ignored: Sequence[str] = (),
        implied: Mapping[str, object] | None = None,
    ) -> None:
        """Answer the options that the user gave, but that have no meaning for a format.

        Args:
            format_name: What to call the format, after "it is".
            refused: The options that raise a `ValueError`: any of "delimiter", "quotes", "header",
                "sheet", "decimal" and "encoding".
            ignored: The options that only get a notice. That is for those which a release accepted
                for this format. A new format refuses them all.
            implied: Values of options that are true of the format anyway, and so are accepted.
        """
        options = dataclasses.asdict(self.request.framing)
        options["decimal"] = self.request.rules.decimal
        options["encoding"] = self.request.encoding
        implied = implied or {}

        flags = {}
        for option, value in options.items():
            if value is not None and value != implied.get(option):
                flags[option] = f"--no-{option}" if value is False else f"--{option}"

        for option in refused:
            if option in flags:
                raise ValueError(
                    f"it is {format_name}, for which {flags[option]} has no meaning. Leave it out"
                )
        notices = [
            f"Ignored {flags[option]}, which has no meaning for {format_name}."
            for option in ignored
            if option in flags
        ]
        tell(*notices)

    def check_no_columns_are_named(self, format_name: str) -> None:
        """Refuse options that name columns, for a format whose rows are a label and pairs."""
        rules = self.request.rules
        names_the_label = str(self.request.target).lower() in _NAMES_OF_A_LABEL
        if rules.drop or rules.categorical or not names_the_label:
            raise ValueError(
                f"it is {format_name}, whose target comes first and which has no columns to "
                "choose: leave out --target, --drop and --categorical. "
                "If it is a table, give --delimiter"
            )

    def stored_table(self, format_name: str, frame: pd.DataFrame) -> FrameTable:
        """Return the table of a binary file that stores a whole frame, with the options applied.

        Such a file has no lines, so `skip` and `skip_footer` count rows of data.
        """
        layout = layout_of(frame)
        ignored = ["delimiter", "encoding", "header"]
        has_text = any(dtype.kind == "O" for dtype in frame.dtypes)
        if not has_text:
            ignored.append("decimal")
        self.check_options(
            format_name,
            refused=["quotes", "sheet"],
            ignored=ignored,
            implied={"header": layout.header, "decimal": "."},
        )
        return FrameTable(_without_skipped_rows(frame, self.request.framing), layout)


def _without_skipped_rows(frame: pd.DataFrame, framing: Framing) -> pd.DataFrame:
    row_count = len(frame)
    if not row_count:
        raise ValueError("it holds no rows")
    if not framing.skips_rows:
        return frame
    if framing.skip + framing.skip_footer >= row_count:
        raise ValueError(f"--skip and --skip-footer leave none of its {row_count:,} rows")
    return frame.iloc[framing.skip : row_count - framing.skip_footer]
