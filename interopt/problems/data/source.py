"""What DATA names: a file, a sheet of a workbook, or a pattern of files to stack."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from interopt.errors import UserError, counted, listing
from interopt.problems import limits
from interopt.problems.data.reader import read_table
from interopt.problems.data.table import Column, Table, usable_names
from interopt.problems.formula.names import natural_key
from interopt.problems.source import resolve, unquote

_WITH_SHEET = re.compile(r"""(.+\.(?:xls[xmb]?|ods)["'”]?)\s+SHEET(?:\s+(.*))?""", re.IGNORECASE)


class DataSource(NamedTuple):
    path: Path
    sheet: str = ""

    @classmethod
    def parse(cls, text: str, folder: Path) -> "DataSource":
        if not (match := _WITH_SHEET.fullmatch(text)):
            return cls(resolve(unquote(text), folder))
        if not match[2]:
            raise UserError("SHEET needs the name of a sheet.")
        return cls(resolve(unquote(match[1]), folder), unquote(match[2]))

    @property
    def clause(self) -> str:
        """What follows the file's name in a script."""
        return f' SHEET "{self.sheet}"' if self.sheet else ""

    @property
    def is_pattern(self) -> bool:
        """Only the name may hold * and ?, and a file that is really called so wins."""
        return bool(re.search(r"[*?]", self.path.name)) and not os.path.exists(self.path)

    def files(self) -> list[Path]:
        if not self.is_pattern:
            return [self.path]
        names = glob.glob(self.path.name.replace("[", "[[]"), root_dir=self.path.parent)
        # Excel keeps a file ~$name beside each workbook that is open.
        paths = (self.path.with_name(name) for name in sorted(names, key=natural_key) if not name.startswith("~$"))
        return [path for path in paths if path.is_file()]

    def read(self, *, is_matrix: bool = False) -> Table:
        paths = self.files()
        if not self.is_pattern:
            return read_table(self.path, self.sheet, is_matrix=is_matrix)
        if not paths:
            raise UserError(f"No file matches {self.path}.")
        if sum(path.stat().st_size for path in paths) > limits.DATA_BYTES:
            megabytes = limits.DATA_BYTES // 1_000_000
            raise UserError(f"The files {self.path} are over {megabytes} MB together, which is the limit for data.")
        return _stacked(self.path.name, paths, [read_table(path, self.sheet, is_matrix=is_matrix) for path in paths])


def _stacked(name: str, paths: list[Path], tables: list[Table]) -> Table:
    """The rows of all the tables, with columns matched by name, and a column that says which file each is from."""
    first, names = tables[0], [column.name for column in tables[0].columns]
    for table in tables:
        if sorted(others := [column.name for column in table.columns]) != sorted(names):
            raise UserError(
                f"{table.file_name} has the columns {listing(others)}, but {first.file_name} has {listing(names)}. "
                "Only files with the same columns can be stacked."
            )
    stems = [path.stem for path in paths]
    labels = stems if len(set(stems)) == len(stems) else [path.name for path in paths]
    owners = np.repeat(np.arange(len(tables)), [len(table.lines) for table in tables])
    origin = Column(usable_names([*names, "file"])[-1], "", None, labels=tuple(labels), codes=owners)
    remarks = [f"Stacked {counted(len(tables), 'file')}, named in the column {origin.name}: {listing(labels)}."]
    for remark in dict.fromkeys(remark for table in tables for remark in table.remarks):
        sources = [table.file_name for table in tables if remark in table.remarks]
        remarks.append(remark if len(sources) == len(tables) else f"{listing(sources, 3)}: {remark}")
    return Table(
        name,
        (*(_joined(each, tables) for each in names), origin),
        np.concatenate([table.lines for table in tables]),
        first.separator,
        tuple(remarks),
        all(table.is_also_numbered for table in tables),
        tuple(table.file_name for table in tables),
    )


def _joined(name: str, tables: list[Table]) -> Column:
    parts = [table.by_name[name] for table in tables]
    values = [part.values for part in parts if part.values is not None]
    filled = [part for part in parts if part.values is None or not np.isnan(part.values).all()] or parts
    flaw = next((part.flaw for part in parts if part.flaw), "")
    if len({(part.values is None, part.is_date) for part in filled}) > 1:
        flaw = flaw or f"The column {name} holds numbers, dates or text in some files, but not in all."
    column = Column(name, parts[0].heading, np.concatenate(values) if len(values) == len(parts) else None, flaw)
    if all(part.codes is None for part in parts):
        return column._replace(is_date=filled[0].is_date)
    return column.with_texts([text for part in parts for text in part.texts()])
