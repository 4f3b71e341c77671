"""Tells a file's format by its first bytes, since suffixes are often wrong."""

import re
from zipfile import ZipFile

from pyg_relprop.tables import limits
from pyg_relprop.tables.source import FileError, Source

_BINARY = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "feather": rb"ARROW1\x00|\xff\xff\xff\xff",
    "npy": rb"\x93NUMPY",
}
_FOREIGN_BINARY = {
    "an old (.xls) or password-protected Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "an SQLite database": rb"SQLite format 3",
    "a Feather file of version 1": rb"FEA1\x00",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\x00-\x08\x11]",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00",
    "a Stata file": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00",
    "an SPSS file": rb"\$FL[23]@",
    "a PDF document": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a tar archive": rb"(?s).{257}ustar[\x00 ]",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a Zstandard (zstd) archive": rb"\x28\xb5\x2f\xfd",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
}
# Formats that are zip archives, by a member that they all have.
_ZIPPED = {"xlsx": r"xl/workbook\.xml", "npz": r"format\.npy"}
_FOREIGN_ZIPPED = {
    "a binary Excel workbook (.xlsb)": r"xl/workbook\.bin",
    "an OpenDocument file (.ods)": r"META-INF/manifest\.xml",
    "a Word document": r"word/document\.xml",
    "a PyTorch file (.pt)": r".*/data\.pkl",
    "an Apple Numbers file": r"Index/.*\.iwa",
}
_COMMENTS = r"(?:[#%].*\n|\s)*+"
_TEXT = {
    "mtx": r"(?i)%+MatrixMarket",
    "graphml": r"(?s)\s*(?=<).*<graphml[\s>]",
    "gexf": r"(?s)\s*(?=<).*<gexf[\s>]",
    "gml": _COMMENTS + r"((Creator|Version)\s.*\s+)*+graph\s*\[",
}
_FOREIGN_TEXT = {
    "an HTML page": r"(?i)\s*<(!doctype html|html)",
    "an XML file": r"\s*<\?xml",
    "a JSON file": r'\s*(\{\s*("[^"]*"\s*:|\})|\[\s*([\[{\]]|("[^"]*"|-?[\d.]+)\s*,))',
    "a Pajek file": _COMMENTS + r"(?i:\*(network|vertices)\s)",
    "a Graphviz (DOT) file": r'\s*(strict\s+)?(di)?graph(\s+[\w"]+)?\s*\{',
    "an ARFF file": _COMMENTS + r"(?i:@relation\s)",
    "an SQL dump": r"(?ims)(--|/\*|PRAGMA |BEGIN|CREATE |INSERT ).*(CREATE TABLE|T INTO) ",
    "an RTF document": r"\{\\rtf",
    "a Git LFS pointer, not the data": r"version https://git-lfs",
}


def sniff(source: Source) -> str:
    """A key of the tables above, or "text". Formats that we do not read are refused."""
    head = source.head()
    kind = _match(source, [head], _BINARY, _FOREIGN_BINARY)
    if kind == "zip":
        with source.parsing("zip file"):
            archive = ZipFile(source.rewound())
        if zipped := _match(source, archive.namelist(), _ZIPPED, _FOREIGN_ZIPPED):
            source.check_unpacked(sum(item.file_size for item in archive.infolist()))
            return zipped
    if kind:
        return kind
    text = source.opening
    controls = re.findall(r"[\x01-\x08\x0e-\x19\x1b-\x1f]", text)
    strays = len(controls) - controls.count(source.options.delimiter)
    if strays > 2 + len(text) / 50:
        raise _refusal(source, "not a text file, nor in another format that is known")
    # The first record may be long. Or it is the only one, and holds nothing nested.
    records = rb"[^{]*\{.*\}\s*\n\s*\{|[^{]*\{[^{\[\n]*\}\s*$"
    is_json = re.match(r'\s*\{\s*"', text)
    if is_json and re.match(records, source.head(limits.MAX_LINE).replace(b"\0", b"")):
        return "jsonl"
    return _match(source, [text], _TEXT, _FOREIGN_TEXT) or "text"


def _match(source: Source, signs: list, ours: dict, foreign: dict) -> str | None:
    for name, pattern in (ours | foreign).items():
        if any(re.match(pattern, sign) for sign in signs):
            if name in foreign:
                raise _refusal(source, name)
            return name
    return None


def _refusal(source: Source, what: str) -> FileError:
    return source.error(
        f"is {what}. Unpack or save it as CSV, Parquet, JSON Lines, .xlsx, .npy or GraphML."
    )
