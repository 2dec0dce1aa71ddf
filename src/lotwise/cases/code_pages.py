"""Tells when a wrong code page, and no slip of the user's, is why names do not match."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import islice, product

from lotwise.cases.cells import label
from lotwise.cases.files import Sheet
from lotwise.errors import Fault

CODE_PAGES = (  # the common ones first, since several may fit a name
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "euc_jp", "cp850", "cp852", "cp866", "iso8859_2", "koi8_r", "mac_roman"),
)
MOST_NAMES_TRIED = 100


def code_page_fault(
    sheet: Sheet, faults: Sequence[Fault], names: Iterable[str], known: Collection[str], read_as: str
) -> Fault | None:
    """A fault to put before a table's others, if the code page may explain them.

    ``names`` are those in the sheet, ``known`` those that other tables declare, and ``read_as`` the code page in force.
    """
    row = min((fault.row for fault in faults if fault.row), default=None)
    strangers = (name for name in dict.fromkeys(names) if not name.isascii() and name not in known)
    for name, page in product(islice(strangers, MOST_NAMES_TRIED), CODE_PAGES):
        # Either this file or the one that declares the name may be the garbled one.
        for twin in (_reread(name, written=read_as, read=page), _reread(name, written=page, read=read_as)):
            if twin in known:
                message = f"'{name}' is '{twin}' in another table, so a file was wrongly read as {read_as}"
                mend = f'Set encoding = "{page}" in case.toml, or save every file as UTF-8'
                return Fault(message, mend, sheet.file, row)
    if sheet.code_page and any(not f"{fault.message}{fault.column}".isascii() for fault in faults):
        message = f"the file is not Unicode and was read as {sheet.code_page}"
        mend = 'If its text looks wrong, save it as UTF-8 or name its code page in case.toml: encoding = "cp1250"'
        return Fault(message, mend, sheet.file, row)
    return None


def _reread(name: str, written: str, read: str) -> str | None:
    with suppress(UnicodeError, LookupError):
        return label(name.encode(written).decode(read))
    return None
